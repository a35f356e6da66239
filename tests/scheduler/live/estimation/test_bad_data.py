from datetime import timedelta

import pytest

from scheduler.domain.points import Point
from tests.scheduler.live.test_cycle import SITE, cable_site, loop_on, near_below
from tests.support.feeders import der
from tests.support.loop import sticking

FAULTS = {
    "a false zero": (lambda: lambda _: 0.0, "contradicted"),
    "a wrong sign": (lambda: lambda value: -value, "contradicted"),
    "half the scale": (lambda: lambda value: value / 2, "contradicted"),
    "kW for MW": (lambda: lambda value: value * 1000, "contradicted"),
    "twice the scale": (lambda: lambda value: value * 2, "contradicted"),
    "a stuck value": (sticking, "stuck"),
    "bad quality": (lambda: lambda _: None, "bad_quality"),
    "infinity": (lambda: lambda _: float("inf"), "bad_quality"),
}
ALONE = cable_site(points=["line 0 p_mw"])


@pytest.mark.parametrize("load", [0.4, pytest.param(1.5, marks=pytest.mark.soak)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_meter_is_named_and_the_others_do_its_work(fault, load):
    loop, (make, health) = loop_on(load=load), FAULTS[fault]
    loop.faults["line 0 p_mw"] = make()
    assert loop.run(3) == [()] * 3
    assert (loop.health(), loop.export_mw - 2) == ({"line 0 p_mw": health}, near_below(5 + 2 * load))
    loop.faults.clear()
    loop.run(2)
    assert loop.health() == {}


@pytest.mark.parametrize("fault", ["a false zero", "a wrong sign", "kW for MW", "bad quality"])
def test_the_only_meter_failing_leaves_the_plan(fault):
    loop = loop_on(ALONE, load=1.5)
    loop.run(2)
    loop.faults["line 0 p_mw"] = FAULTS[fault][0]()
    assert loop.run(2) == [()] * 2
    assert (loop.state.leases, loop.export_mw - 2) == ((), near_below(7.01))


@pytest.mark.parametrize("has_telemetry", [True, False])
def test_the_only_meter_sticking_starts_no_run_of_raises(has_telemetry):
    loop = loop_on(cable_site(der("PV", 2, 15), points=["line 0 p_mw"]), load=1.5)
    loop.faults["line 0 p_mw"], loop.has_telemetry = sticking(), has_telemetry
    assert loop.run(7) == [()] * 7
    assert (loop.health(), loop.state.leases) == ({"line 0 p_mw": "stuck"}, ())


def test_the_only_meter_sticking_past_its_limit_starts_no_run_of_cuts():
    loop = loop_on(ALONE, load=0.4)
    loop.faults["line 0 p_mw"] = sticking()
    loop.run(8)
    assert (loop.health(), loop.export_mw - 2) == ({"line 0 p_mw": "stuck"}, near_below(5.8))


def test_a_reading_past_a_limit_is_believed_against_the_forecast_alone():
    loop = loop_on(ALONE, load=-3)  # 6 MW of generation that nobody knew of
    loop.run(3)
    assert (loop.health(), list(loop.limits.limit_mw[:2])) == ({}, [pytest.approx(0, abs=0.02), 0.5])


def test_a_meter_that_flickered_and_then_freezes_carries_no_lease():
    loop = loop_on(ALONE, load=1.5)
    loop.run(12)
    loop.faults["line 0 p_mw"] = sticking()
    loop.run(5)
    assert (loop.health(), loop.state.leases) == ({"line 0 p_mw": "stuck"}, ())


@pytest.mark.parametrize(("site", "noise"), [(SITE, 0), (cable_site(points=[Point("p", "line 0", "p_mw", ioa=1)]), 1)])
def test_a_value_may_repeat_if_it_has_no_noise_or_a_dead_band(site, noise):
    loop = loop_on(site, load=1.5, noise=noise)
    loop.run(12)
    loop.faults = {point.id: sticking() for point in site.points}
    loop.run(6)
    assert (loop.health(), loop.export_mw - 2) == ({}, near_below(8))


def test_a_meter_that_leaps_alone_is_set_aside_although_its_value_is_credible():
    loop = loop_on(cable_site(points=["line 0 p_mw", "line 1 p_mw", "line 1 i_ka"]), load=1.5)
    loop.run(5)
    before = len(loop.actions)
    loop.faults["line 1 p_mw"] = lambda value: value + 0.8
    loop.run(4)
    assert (loop.health(), len(loop.actions)) == ({"line 1 p_mw": "contradicted"}, before)


def test_readings_that_come_a_minute_late_do_not_repeat_a_cut():
    loop = loop_on(load=0.4)
    loop.delay = timedelta(seconds=60)
    loop.run(16)
    assert (loop.export_mw - 2, loop.health()) == (near_below(5.8), {})


def test_a_current_that_may_flow_either_way_raises_nothing():
    site = cable_site(points=["line 0 i_ka"])
    loop = loop_on(site, load=0.5)
    loop.deaf = {"OLD": 1.5, "NEW": 0.5}  # 1 MW flows out; with 1 MW more load than forecast, 1 MW would flow in
    loop.run(2)
    assert loop.state.leases == ()


def test_a_false_zero_in_telemetry_cuts_nobody():
    loop = loop_on(load=1.5)
    loop.run(3)
    loop.faults["OLD"] = lambda reading: reading._replace(export_mw=0.0)
    assert loop.run(7) == [()] * 7
    assert loop.export_mw - 2 == near_below(8)
