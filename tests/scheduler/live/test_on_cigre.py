"""The example site at noon with its ten points, beside a plan that is made on the true load."""

from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import pytest

from config.live import LiveSettings
from config.load import load_settings
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.site_files import site_of
from scheduler.studies.day_plans import horizon_of, with_allocation
from tests.support.loop import Loop, sticking, with_points

EXAMPLE = Path(__file__).parents[3] / "config" / "example"
pytestmark = pytest.mark.soak


@cache
def noon(penalty_eur_per_h):
    live = LiveSettings(points=EXAMPLE / "points.csv")
    site = site_of(load_settings(EXAMPLE / "site.toml").model_copy(update={"live": live}))
    site = with_allocation(site, penalty_eur_per_h=penalty_eur_per_h)
    day = horizon_of(site, date(2026, 7, 25))
    return site, gather_inputs(site, replace(day, start=day.steps[12], count=1), day.start)


def loop_at(load, penalty_eur_per_h=200, seed=0):
    site, inputs = noon(penalty_eur_per_h)
    return Loop(site, inputs, load=load, start=inputs.horizon.start, seed=seed)


@pytest.mark.parametrize("has_telemetry", [True, False])
@pytest.mark.parametrize("penalty_eur_per_h", [200, 0])
@pytest.mark.parametrize("load", [0.3, 1.4])
def test_one_cycle_brings_95_per_cent_of_what_foresight_would_and_no_breach(load, penalty_eur_per_h, has_telemetry):
    loop = loop_at(load, penalty_eur_per_h)
    loop.has_telemetry = has_telemetry
    assert loop.truth.breaches or loop.export_mw < 0.9 * loop.best_mw()
    assert loop.run(3) == [()] * 3
    assert loop.export_mw >= 0.95 * loop.best_mw()


def test_an_unlucky_first_reading_neither_cuts_too_deep_nor_leaves_a_breach():
    best_mw = loop_at(0.3, 0).best_mw()
    for seed in (2, 14, 48, 51, 80):  # of the first hundred, those that read highest and lowest
        loop = loop_at(0.3, 0, seed)
        assert (loop.run(3)[-1], loop.export_mw >= 0.95 * best_mw) == ((), True), seed


@pytest.mark.parametrize("load", [0.3, 1.4])
@pytest.mark.parametrize("fault", [lambda _: 0.0, lambda value: -value], ids=["zero", "sign"])
def test_a_fault_at_the_feeder_head_brings_neither_a_breach_nor_a_shutdown(fault, load):
    loop = loop_at(load)
    loop.faults["feeder1.p"] = fault
    assert loop.run(2) == [()] * 2
    assert (loop.health(), loop.export_mw >= 0.95 * loop.best_mw()) == ({"feeder1.p": "contradicted"}, True)


def test_a_voltage_that_sits_out_a_small_cut_is_named_before_its_repeats_outweigh_the_others():
    site, inputs = noon(200)
    site = with_points(site, "line 0 p_mw", "line 0 i_ka", "line 1 i_ka", "bus 1 vm_pu", "bus 7 vm_pu", "bus 11 vm_pu")
    loop = Loop(site, inputs, load=0.6, start=inputs.horizon.start, noise=0.3)
    loop.has_telemetry, loop.faults["bus 7 vm_pu"] = False, sticking()
    assert loop.run(10) == [()] * 10
    assert (loop.health(), len(loop.actions)) == ({"bus 7 vm_pu": "stuck"}, 1)
