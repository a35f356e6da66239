"""Grids on which a voltage is far from linear in the exports. pandapower tries every corner of the limits."""

import pandapower.networks as pn
import pytest
from pytest import approx

from scheduler.allocation.planner import make_plan
from tests.support.audit import PlainFlow, assert_promise
from tests.support.feeders import START, der, inputs_of, site_of

# The grid, its load factor, and each DER's bus, MW and tan_phi.
CASES = {
    "load turns the slopes that the empty grid has": (
        pn.create_cigre_network_hv,
        0.997,
        [(3, 58, 0), (2, 31, 0.2), (10, 45, -0.33), (10, 54, 0), (6, 120, 0), (1, 321, 0.2)],
    ),
    "the highest voltage lies between no use and full use": (
        pn.create_cigre_network_hv,
        0.927,
        [(7, 141, 0), (5, 272, -0.33), (4, 125, 0), (4, 16, 0.2), (4, 198, -0.33), (3, 104, -0.33)],
    ),
    "the way to the lowest voltage starts uphill from both ends": (pn.case57, 0.847, [(41, 53, 0), (25, 159, 0.2)]),
    "a voltage rises above its own tangent": (pn.case118, 0.868, [(50, 1693, 0), (46, 1087, 0.2)]),
}


@pytest.mark.parametrize("name", CASES)
def test_no_use_of_the_limits_leaves_the_band(name):
    grid, load_scale, plants = CASES[name]
    ders = [der(f"D{n}", bus, mw, n, tan_phi=tan_phi) for n, (bus, mw, tan_phi) in enumerate(plants)]
    site = site_of(grid(), *ders, priority="none", penalty_eur_per_h=0)
    inputs = inputs_of(site, load_scale=load_scale)
    plan = make_plan(site, inputs, created=START)
    assert not plan.degraded
    assert plan.limit_mw.sum() > 0.3 * site.register.capacity_mw.sum()
    assert_promise(site, inputs, plan, samples=64)


def test_a_request_beyond_the_crest_of_a_voltage_gets_all_that_fits_before_it():
    # At 10 MW the end of this feeder is past its highest voltage, so less export would raise it further.
    site = site_of(pn.case33bw(), der("A", 16, 10, tan_phi=-0.33), grid={"vm_max_pu": 1.06}, penalty_eur_per_h=0)
    plan = make_plan(site, inputs := inputs_of(site, load_scale=0.33), created=START)
    assert plan.warnings == ()
    assert PlainFlow(site)(plan.limit_mw[0], 0.33).max() == approx(1.06, abs=1e-4)
    assert_promise(site, inputs, plan)
