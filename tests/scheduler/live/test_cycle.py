"""One cable of 5 MVA without losses, with 2 MW of load forecast behind it: room for 5 MW plus the true load."""

import pickle
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from config.iec104 import Iec104Settings
from scheduler.domain.live import LiveState
from scheduler.domain.standing import Change, Outage
from scheduler.grid.judge import Judge
from scheduler.live.cycle import LiveControl
from tests.support.feeders import START, der, inputs_of, network, site_of
from tests.support.loop import Loop, with_points

POINTS = "line 0 p_mw", "line 0 i_ka", "line 1 p_mw"
HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


def cable_site(*ders, points=POINTS, cycle_seconds=10, **allocation):
    net = network((0, 1, 5), (1, 2, 5), (0, 3, 5), loads=[(2, 2)])
    ders = ders or (der("OLD", 2, 4, 1), der("NEW", 2, 6, 2, firm_mw=0.5), der("AWAY", 3, 2, 3, group="b"))
    site = site_of(net, *ders, **{"penalty_eur_per_h": 0, "priority": "lifo-strict"} | allocation)
    return with_points(site, *points, cycle_seconds=cycle_seconds)


SITE, LAGGING = cable_site(), cable_site(der("PV", 2, 15), cycle_seconds=1)


def loop_on(site=SITE, *arguments, steps=1, price=np.nan, **options):
    return Loop(site, inputs_of(site, [site.register.capacity_mw] * steps, price=price), *arguments, **options)


def kinds(loop):
    return [action.kind for action in loop.actions]


def near_below(mw):
    """Less a margin of at most 5%."""
    return pytest.approx(0.975 * mw, abs=0.025 * mw)


def test_with_less_load_one_cycle_trims_the_junior_and_nobody_else():
    loop = loop_on(SITE, "trim", load=0.4)
    assert loop.truth.breaches
    assert loop.run(3) == [()] * 3
    (trim,) = loop.state.trims
    assert (trim.der, trim.until, 4 + trim.limit_mw) == ("NEW", START + HOUR, near_below(5.8))
    assert trim.secure_mw == trim.limit_mw
    (action,) = loop.actions
    assert (action.kind, action.sent, action.limit_mw) == ("trim", True, {"NEW": trim.limit_mw})
    assert "at 12" in action.reason
    assert action.readings["line 0 p_mw"] == pytest.approx(-6.2, rel=0.04)


def test_equals_are_cut_equally():
    loop = loop_on(cable_site(der("A", 2, 5), der("B", 2, 5), priority="pro-rata"), load=0.4)
    loop.run()
    assert list(loop.limits.limit_mw) == [near_below(2.9)] * 2


def test_with_more_load_a_lease_raises_the_limit_but_not_the_secure_tier_and_is_renewed():
    loop = loop_on(load=1.5)
    assert loop.run(9) == [()] * 9
    (lease,) = loop.state.leases
    assert (lease.der, 4 + lease.limit_mw) == ("NEW", near_below(8))
    assert (lease.since, lease.until) == (START, START + timedelta(seconds=70 + 120))
    assert np.array_equal(loop.limits.secure_mw, loop.present.planned.secure_mw)
    assert set(kinds(loop)) == {"lease"}


def test_a_lease_is_renewed_only_if_pandapower_passes_it_again(monkeypatch):
    loop = loop_on(load=1.5)
    loop.run(7)
    assert [lease.until for lease in loop.state.leases] == [START + 2 * MINUTE]
    run = Judge.run

    def with_less_load(judge, loads, *more, **options):
        return run(judge, {**loads, "load": loads["load"] * 2 / 3}, *more, **options)

    monkeypatch.setattr(Judge, "run", with_less_load)  # the true grid is solved already, and does not see this
    assert not loop.control.cycle(replace(loop.question, now=loop.now, state=loop.state)).state.leases


def test_a_lease_ends_with_its_step_and_as_soon_as_the_room_is_gone():
    loop = loop_on(load=1.5, start=START + HOUR - MINUTE)
    loop.run()
    assert loop.state.leases[0].until == START + HOUR
    loop.load = 0.5
    assert loop.run() == [()]
    assert kinds(loop) == ["lease", "lease_end", "trim"]


@pytest.mark.parametrize(
    ("mode", "load", "would"), [("shadow", 0.4, "trim"), ("shadow", 1.5, "lease"), ("trim", 1.5, "lease")]
)
def test_a_lower_mode_only_records_what_a_higher_one_would_do(mode, load, would):
    loop = loop_on(SITE, mode, load=load)
    loop.run(6)
    assert np.array_equal(loop.limits, loop.present.planned)
    assert {(action.kind, action.sent) for action in loop.actions} == {(would, False)}
    assert 4 + loop.actions[-1].limit_mw["NEW"] == near_below(5 + 2 * load)


def test_a_change_of_mode_takes_effect_in_the_next_cycle():
    loop, sent = loop_on(SITE, "shadow", load=0.4), []
    for loop.mode in ("shadow", "trim", "shadow"):
        loop.run(2)
        sent.append(len(loop.state.trims))
    assert sent == [0, 1, 0]


def test_a_trim_is_lifted_only_after_the_hold_time_of_room():
    loop = loop_on(load=0.4)
    loop.run()
    trimmed_mw, loop.load = loop.limits.limit_mw, 1.5
    loop.run(5, seconds=60)
    assert np.array_equal(loop.limits.limit_mw, trimmed_mw)
    loop.run()
    assert (kinds(loop), loop.state.trims) == (["trim", "lift", "lease"], ())


def test_a_gap_in_the_readings_starts_the_hold_time_again():
    loop = loop_on(load=0.4)
    loop.run()
    loop.load = 1.5
    for loop.silent, minutes in ((False, 3), (True, 3), (False, 4)):
        loop.run(minutes, seconds=60)
    assert kinds(loop) == ["trim"]


@pytest.mark.parametrize(("at", "lasts"), [(10, 50), (58, 5)])
def test_without_readings_a_trim_outlasts_a_restart_the_step_and_the_hold_time(at, lasts):
    loop = loop_on(steps=2, load=0.4, start=START + at * MINUTE)
    loop.run(seconds=60 * lasts - 1)
    loop.state, loop.silent = LiveState.from_json(loop.state.to_json()), True
    loop.run(seconds=180)
    assert (len(loop.state.trims), loop.outcome.estimated) == (1, False)
    assert "held" in loop.outcome.fallbacks[0]
    loop.run()
    assert (loop.state.trims, loop.outcome.fallbacks) == ((), ())


def test_a_trim_that_is_still_needed_reaches_into_the_next_step():
    loop = loop_on(steps=2, load=0.4, start=START + 50 * MINUTE)
    assert loop.run(13, seconds=60) == [()] * 13
    assert loop.state.trims[0].until == START + 2 * HOUR


def test_without_readings_a_lease_is_not_renewed():
    loop = loop_on(load=1.5)
    loop.run()
    loop.silent = True
    loop.run(3, seconds=50)
    assert loop.state.leases[0].until == START + 2 * MINUTE
    loop.run()
    assert loop.state.leases == loop.state.trims == ()
    assert set(loop.health().values()) == {"stale"}


@pytest.mark.soak
@pytest.mark.parametrize(("load", "noise"), [(0.4, 1), (1.5, 1), (1.5, 2)])
def test_a_steady_grid_gets_steady_limits(load, noise):
    loop = loop_on(load=load, noise=noise)
    loop.run(10, seconds=20)
    before = len(loop.actions)
    assert loop.run(20, seconds=30) == [()] * 20
    assert len(loop.actions) <= before + 1


@pytest.mark.parametrize("has_telemetry", [True, False])
@pytest.mark.parametrize("load", [0.4, 1.5])
def test_gateways_that_lag_are_not_moved_twice(load, has_telemetry):
    loop = loop_on(LAGGING, load=load, lag=3)
    loop.has_telemetry = has_telemetry
    loop.run(7)
    assert (loop.export_mw, loop.health(), loop.outcome.ignoring) == (near_below(5 + 2 * load), {}, ())


@pytest.mark.parametrize("has_telemetry", [True, False])
def test_a_der_that_ignores_its_cut_is_named_and_planned_around(has_telemetry):
    loop = loop_on(load=0.4)
    loop.deaf, loop.has_telemetry = {"NEW": 3}, has_telemetry
    assert loop.run(10)[-2:] == [(), ()]
    assert (loop.outcome.ignoring, 3 + loop.limits.limit_mw[0]) == (("NEW",), near_below(5.8))


def test_a_silent_gateway_is_planned_around_and_gets_no_lease():
    loop = loop_on(load=0.4)
    loop.extra = {"silent_mw": {"NEW": 3.0}}
    loop.run()
    assert 3 + loop.limits.limit_mw[0] == near_below(5.8)


def test_no_trim_goes_below_a_floor():
    loop = loop_on(cable_site(der("OLD", 2, 4, 1), der("NEW", 2, 6, 2, firm_mw=2.5)), load=0.4)
    loop.run()
    assert (loop.limits.limit_mw[1], loop.limits.limit_mw.sum()) == (2.5, near_below(5.8))


def test_no_lease_passes_an_override_and_no_trim_repeats_one():
    loop = loop_on(load=1.5)
    loop.extra = {"caps_mw": {"NEW": 3.4}}
    loop.run()
    assert loop.limits.limit_mw[1] == pytest.approx(3.4)
    loop = loop_on(load=0.4)
    loop.extra, loop.deaf = {"caps_mw": {"NEW": 1.0}}, {"NEW": 1.0}
    loop.run(2)
    assert not loop.actions


def test_room_that_a_plant_without_a_watchdog_cannot_use_goes_to_the_next():
    site = cable_site(der("OLD", 2, 8, 1), der("NEW", 2, 6, 2))
    iec104 = Iec104Settings(host="127.0.0.1", plants=[{"der": "OLD", "setpoint_ioa": 1, "mirror_ioa": 2}])
    loop = loop_on(replace(site, settings=site.settings.model_copy(update={"iec104": iec104})), load=1.5)
    loop.run()
    assert [(lease.der, 7 + lease.limit_mw) for lease in loop.state.leases] == [("NEW", near_below(8))]


def test_a_plant_that_has_more_than_its_forecast_gets_it_if_it_says_so():
    site = cable_site(der("A", 2, 4, 1), der("B", 2, 6, 2), release_spare=False)
    loop = Loop(site, inputs_of(site, [2, 2]))
    loop.available_mw, loop.has_available = [4, 2], True
    loop.run()
    assert list(loop.limits.limit_mw) == [4, 2]


def test_an_idle_plant_keeps_its_limit_and_loses_what_is_not_secure():
    loop = loop_on(
        cable_site(der("PV", 2, 4, 1), der("CHP", 2, 6, 2, marginal_cost_eur_per_mwh=50)), price=10, load=0.4
    )
    loop.run()
    assert (list(loop.limits.limit_mw), loop.limits.secure_mw.sum()) == ([4, 6], near_below(5.8))


@pytest.mark.parametrize(("load", "import_mw", "export_mw"), [(1.5, 2, 8), (0.4, 4.2, 5.8)])
def test_a_battery_is_trimmed_one_way_and_leased_the_other(load, import_mw, export_mw):
    loop = loop_on(cable_site(der("BESS", 2, 10, import_capacity_mw=10)), load=load)
    loop.importing = True
    assert loop.run(3) == [()] * 3
    assert import_mw - 0.3 < loop.limits.import_limit_mw[0] < import_mw
    assert loop.limits.limit_mw[0] == near_below(export_mw)
    assert loop.limits.secure_mw[0] <= loop.present.planned.secure_mw[0]


def test_a_lease_holds_for_a_rating_that_begins_later_in_the_step_but_not_for_one_that_has_ended():
    works = (Outage(START + 20 * MINUTE, START + 40 * MINUTE, Change("line 1", 0.8)),)
    for minutes, room_mw in ((10, 7), (45, 8)):
        loop = Loop(SITE, replace(inputs_of(SITE), outages=works), load=1.5, start=START + minutes * MINUTE)
        loop.run()
        assert loop.export_mw - 2 == near_below(room_mw)


@cache
def twin_cables(*points, contingencies=()):
    net = network((0, 1, 5), (0, 1, 5), loads=[(1, 2)])
    pp.create_switch(net, 0, 1, "l")
    site = with_points(site_of(net, der("PV", 1, 15), penalty_eur_per_h=0), *points)
    return replace(site, contingencies=contingencies)


@pytest.mark.parametrize("points", [("switch 0 closed",), ("switch 0 closed", "line 0 p_mw", "line 1 i_ka")])
def test_a_switch_that_opens_brings_safe_limits_and_asks_for_a_replan(points):
    loop = loop_on(twin_cables(*points))
    loop.run(2)
    loop.switching = (Change("switch 0", "open"),)
    assert loop.truth.breaches
    assert loop.run() == [()]
    assert (loop.outcome.switched, loop.state.switching) == (True, loop.switching)
    assert 6.4 < loop.export_mw < 7
    loop.run()
    assert (loop.outcome.switched, loop.health()) == (False, {})


def test_a_switch_is_not_believed_while_its_cable_carries_load():
    loop = loop_on(twin_cables("switch 0 closed", "line 0 p_mw", "line 1 i_ka"))
    loop.faults = {"switch 0 closed": lambda _: 0}
    loop.run(3)
    assert (loop.health(), loop.state.switching) == ({"switch 0 closed": "contradicted"}, ())
    assert loop.export_mw == near_below(12)


def test_a_lease_allows_for_a_contingency():
    loop = loop_on(twin_cables("line 0 p_mw", "line 1 p_mw", contingencies=("line 1",)), load=1.5)
    loop.run(2)
    assert loop.export_mw == near_below(8)


def test_a_measured_breach_is_cut_until_it_is_gone_although_the_network_file_denies_it():
    def site(ohm):
        net = network((0, 1, 20, ohm, 1), loads=[(1, 0.5)])
        site = site_of(net, der("PV", 1, 10), grid={"vm_max_pu": 1.05}, penalty_eur_per_h=0)
        return with_points(site, "line 0 p_mw", "line 0 q_mvar", "bus 1 vm_pu")

    loop = loop_on(site(3), truth=site(4))
    assert loop.truth.breaches[0].value > 1.06
    assert loop.run(12)[-5:] == [()] * 5
    assert loop.export_mw > 0.75 * (0.05 * 1.05 * 20**2 / 4 + 0.5)


def test_a_surprise_far_beyond_the_forecast_is_not_put_down_to_a_der_that_keeps_its_limit():
    net = network((0, 1, 5), loads=[(1, 0.1, 0.05)])
    site = with_points(
        site_of(net, der("PV", 1, 9), penalty_eur_per_h=0), "line 0 p_mw", "line 0 q_mvar", "line 0 i_ka"
    )
    truth = replace(site, net=network((0, 1, 5), loads=[(1, 0.1, 0.05)]))
    pp.create_ward(truth.net, 1, -1.5, 0, 0, 0)
    loop = loop_on(site, truth=truth)
    assert loop.run(5) == [()] * 5
    assert (loop.export_mw, loop.outcome.ignoring) == (near_below(3.6), ())


@pytest.mark.parametrize("has_telemetry", [True, False])
def test_nor_is_one_put_down_to_an_idle_plant_and_then_forgotten(has_telemetry):
    net = network((0, 1, 5), loads=[(1, 0.1, 0.05)])
    ders = der("PV", 1, 9), der("CHP", 1, 5, marginal_cost_eur_per_mwh=50)
    site = with_points(site_of(net, *ders, penalty_eur_per_h=0), "line 0 p_mw", "line 0 q_mvar", "line 0 i_ka")
    loop = loop_on(site, price=10)
    loop.deaf, loop.has_telemetry = {"CHP": 1.5}, has_telemetry
    loop.faults["CHP"] = lambda reading: reading._replace(export_mw=0.0)
    assert loop.truth.breaches
    assert loop.run(3) == [()] * 3


def test_points_that_tell_nothing_leave_a_plan_that_is_right_at_its_limit():
    loop = loop_on(cable_site(points=["bus 0 vm_pu"]))
    loop.run(2)
    assert (loop.outcome.estimated, loop.actions) == (True, [])


def test_a_cycle_depends_on_its_question_alone():
    loop = loop_on(load=0.4)
    loop.run(3)
    loop.load = 0.1
    loop.run()
    again = LiveControl(SITE).cycle(pickle.loads(pickle.dumps(loop.question)))
    assert again.state.trims == loop.control.cycle(loop.question).state.trims == loop.state.trims
    assert pickle.loads(pickle.dumps(again)).points == loop.outcome.points
