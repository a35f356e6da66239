from dataclasses import replace

import numpy as np
import pytest

from scheduler.domain.points import Point
from scheduler.domain.standing import Change, Regulator
from scheduler.grid.loads import file_loads
from scheduler.live.meters import usual_points
from scheduler.live.true_grid import TrueGrid
from tests.support.feeders import START, der, network, site_of
from tests.support.grids import tapped_with_gaps


def test_meters_read_the_flow_with_their_own_noise_and_scale():
    site = site_of(network((0, 1, 5), loads=[(1, 1)]), der("PV", 1, 9))
    site = replace(site, points=(Point("p", "line 0", "p_mw", scale=1e-3, accuracy_pct=2),))
    grid, loads = TrueGrid(site, seed=1), file_loads(site.net)
    runs = [grid.run(loads, np.array([7.0]), START) for _ in range(400)]
    sent_kw = [run.measurements["p"].value for run in runs]
    assert (np.mean(sent_kw), np.std(sent_kw)) == (pytest.approx(-6000, abs=20), pytest.approx(120, rel=0.15))
    assert [(each.element, round(each.value)) for each in runs[0].breaches] == [("line 0", 120)]
    dark = grid.run(loads, np.array([7.0]), START, (Change("line 0", "out"),))
    assert (dark.export_mw[0], dark.breaches) == (0, ())


def test_an_overload_by_the_loads_alone_is_inherited():
    site = site_of(network((0, 1, 5), loads=[(1, 7)]), der("PV", 1, 9))
    assert TrueGrid(site).run(file_loads(site.net), np.array([1.0]), START).breaches == ()


def test_a_regulator_brings_its_busbar_into_the_band():
    net = tapped_with_gaps()
    site = site_of(net, der("PV", 479, 3))
    site = replace(site, regulators=(Regulator(("trafo 0",), 493, 1.04, 1.06),), points=usual_points(site))
    read = TrueGrid(site, noise=0).run(file_loads(net), np.array([1.0]), START).measurements
    assert 1.04 <= read["bus493.v"].value <= 1.06
    assert read["bus416.v"].value < 1.03
    assert {name.split(".")[0] for name in read} == {"bus493", "bus416", "trafo0", "trafo1", "line90", "line60"}
