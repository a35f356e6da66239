"""What the daemon makes of a cycle's answer. The cycles are scripted; A and B share a cable, and D has a firm 1 MW."""

from dataclasses import replace
from datetime import timedelta

import pytest

from config.errors import NonfirmError
from scheduler.domain.live import Action, Lease, LiveState, Outcome, Trim
from scheduler.domain.standing import Change
from tests.support.simulation import NOON, Simulation, limits

PLAN = limits(*[{"A": 4, "B": 2, "D": 2}] * 3, firm={"D": 1})
ONE = NOON + timedelta(hours=1)


def after(seconds):
    return NOON + timedelta(seconds=seconds)


def trim(der, mw, until=ONE):
    return Trim(der, mw, mw, None, NOON, until, "line 0 at 120%")


def lease(der, mw, until=None):
    return Lease(der, mw, None, NOON, until or after(120))


def renewing(**leased_mw):
    """As the real cycle does: when half of the lease has passed."""

    def answer(question):
        leases = question.state.leases
        if leases and leases[0].until - question.now > timedelta(seconds=60):
            return question.state
        until = min(question.now + timedelta(seconds=120), question.present.inputs.horizon.end)
        return LiveState(leases=tuple(lease(der, mw, until) for der, mw in leased_mw.items()))

    return answer


@pytest.fixture
def site(tmp_path):
    def start(plan=PLAN, mode="release", **settings):
        settings = {"live": {"points": "points.csv", "mode": mode}, "mqtt": {"require_ack": True}} | settings
        return Simulation(tmp_path, plan, settings=settings).start()

    return start


def answering(sim, *adjustments):
    """The next cycle gives these, and those after it change nothing."""
    trims, leases = (tuple(one for one in adjustments if isinstance(one, kind)) for kind in (Trim, Lease))
    sim.cycles.answer = lambda _: LiveState(trims, leases=leases)
    sim.advance(10).cycles.answer = lambda question: question.state
    return sim


def intervals(sim, der):
    return [(one["end"][11:19], one["limit_mw"], one["secure_mw"]) for one in sim.messages(der)[-1]["intervals"]]


def reasons(sim):
    return [reason for (reason,) in sim.database.rows("SELECT reason FROM revisions")]


def test_a_trim_lowers_both_tiers_while_the_planner_is_busy_and_touches_nobody_else(site):
    sim = site()
    sim.solving = True
    answering(sim.replan(), trim("B", 0.5))
    assert intervals(sim, "B") == [("11:00:00", 0.5, 0.5), ("12:00:00", 2, 2), ("13:00:00", 2, 2)]
    assert (len(sim.messages("A")), reasons(sim)[-1]) == (1, "trim on B")


def test_a_trim_outlasts_a_replan_a_restart_and_its_step_and_ends_with_no_cycle(site):
    sim = answering(site(), trim("B", 0.5, after(3800)))
    sim.cycling = True
    assert sim.replan().restart().advance(3789, tick=900).following["B"] == 0.5
    assert sim.advance(1).following["B"] == sim.messages("B", "limit")[-1]["limit_mw"] == 2
    assert len({message["revision"] for message in sim.messages("B")}) == 2


def test_a_trim_stops_at_the_floor_and_an_override_does_not(site):
    sim = answering(site(), trim("D", 0))
    assert sim.following["D"] == 1
    assert sim.override("D", 0.2).following["D"] == 0.2


def test_during_a_trim_a_new_plan_s_raises_for_this_step_wait_for_a_cycle(site):
    sim = answering(site(), trim("B", 0.5))
    sim.cycling = True
    assert sim.replan(limits(*[{"A": 6, "B": 2, "D": 2}] * 3, id="plan-2")).schedule("A") == [4, 6, 6]
    sim.cycling = False
    assert sim.advance(1).following["A"] == 6


def test_a_lease_splits_the_present_interval_of_its_der_alone(site):
    sim = answering(site(), lease("B", 3))
    assert intervals(sim, "B") == [("10:02:00", 3, 2), ("11:00:00", 2, 2), ("12:00:00", 2, 2), ("13:00:00", 2, 2)]
    assert sim.messages("B", "limit")[-1]["valid_until"] == "2026-07-25T10:02:00Z"
    sim.replan(limits(*[{"A": 4, "B": 2, "D": 2}] * 4, firm={"D": 1}, id="plan-2"))
    assert (sim.schedule("A"), sim.schedule("B")) == ([4] * 4, [3, 2, 2, 2, 2])


def test_a_lease_lapses_by_itself_when_cycles_stop(site):
    sim = answering(site(), lease("B", 3))
    sim.cycling, sent = True, len(sim.messages("B"))
    assert sim.advance(109).following["B"] == 3
    assert sim.advance(1).following["B"] == sim.messages("B", "limit")[-1]["limit_mw"] == 2
    assert len(sim.messages("B")) == sent


def test_a_lease_waits_for_the_trim_that_makes_its_room_and_does_not_outlast_it(site):
    sim = site()
    sim.deaf.add("B")
    assert answering(sim, trim("B", 0, after(100)), lease("A", 7)).following["A"] == 4
    sim.relink("B")
    assert intervals(sim, "A")[0] == ("10:01:40", 7, 4)


def test_room_moves_from_one_lease_to_another_cut_first_and_without_a_dip(site):
    sim = answering(site(), lease("A", 7), lease("B", 3))
    sim.deaf.add("A")
    answering(sim, lease("A", 5, after(140)), lease("B", 5, after(140)))
    assert (sim.schedule("A")[0], sim.following["B"]) == (5, 3)
    sim.relink("A")
    assert (intervals(sim, "A")[0], intervals(sim, "B")[0]) == (("10:02:20", 5, 4), ("10:02:20", 5, 2))


def test_renewals_never_dip_and_leave_no_rows_behind(site):
    sim = site()
    sim.cycles.answer = renewing(B=3)
    sim.advance(10)

    def steady():
        assert sim.following["B"] == 3

    sim.judge = steady
    sim.advance(1800)
    assert len(sim.messages("B")) > 30
    assert reasons(sim)[:2] == ["start-up", "lease to B"] and len(reasons(sim)) <= 4
    assert sim.database.rows("SELECT count(*) FROM confirmations")[0][0] <= 6


def test_a_silent_gateway_s_lease_is_left_to_lapse_and_not_planned_around(site):
    sim = answering(site(), lease("B", 6))
    sim.deaf.add("B")
    answering(sim, lease("B", 5)).advance(200)
    assert sim.following == {"A": 4, "B": 2, "D": 2}
    assert (len(sim.jobs), len(sim.messages("A"))) == (1, 1)
    assert any(question.silent_mw == {"B": 6} for question in sim.cycles.questions)


def test_lifting_an_override_ends_the_lease_that_had_its_room_first(site):
    sim = answering(site().override("A", 0), lease("B", 8))
    assert (sim.following["B"], sim.cycles.questions[-1].caps_mw) == (8, {"A": 0})
    sim.deaf.add("B")
    assert (sim.override("A").following["A"], sim.schedule("B")[0]) == (0, 2)
    sim.relink("B")
    assert sim.following == {"A": 4, "B": 2, "D": 2}


def test_an_override_caps_a_lease(site):
    assert answering(site().override("B", 2.5), lease("B", 8)).following["B"] == 2.5


def test_the_guard_ends_leases_and_none_is_asked_for_while_it_is_tripped(site):
    sim = site(limits(*[{"A": 8, "C": 4}] * 3, secure=[{"A": 6, "C": 4}] * 3, idle="C"))
    answering(sim, lease("A", 9)).solving = True
    assert sim.report("C", 4).following["A"] == 6
    question = sim.advance(1).cycles.questions[-1]
    assert (question.mode, question.running, question.present.planned.limit_mw.tolist()) == ("trim", {"C"}, [6, 4])


@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda sim: sim.replan(limits(*[{"A": 6, "B": 2, "D": 2}] * 3, id="plan-2")),
        lambda sim: sim.override("A", 1),
        lambda sim: sim.request("mode", "trim"),
        lambda sim: sim.advance(121),
        lambda sim: sim.advance(3600, tick=1200),
    ],
)
def test_an_answer_that_events_have_overtaken_is_not_applied(site, meanwhile):
    sim = site()
    sim.cycling, asked = True, after(10)
    meanwhile(sim.advance(10))
    until = sim.now + timedelta(seconds=60)
    sim.cycles.answer = lambda q: LiveState(leases=(lease("B", 3, until),)) if q.now == asked else q.state
    sim.cycling = False
    assert sim.advance(10).cycles.questions[1].now == asked
    assert {message["intervals"][0]["limit_mw"] for message in sim.messages("B")} == {2}


def test_a_restart_ends_leases(site):
    assert answering(site(), lease("B", 3)).restart().following["B"] == 2


def test_cycles_that_fail_keep_the_trims_and_mark_the_limits_degraded(site):
    sim = answering(site(), trim("B", 0.5))
    sim.cycles.answer = lambda _: NonfirmError("out of memory")
    sim.advance(600)
    assert (sim.following["B"], sim.messages("A")[-1]["degraded"], sim.snapshot.degraded) == (0.5, True, True)
    sim.cycles.answer = lambda question: question.state
    assert not sim.advance(10).messages("A")[-1]["degraded"]


def test_shadow_records_and_sends_nothing_whatever_it_sees(site):
    sim = site(mode="shadow")
    sent = len(sim.messages("B"))
    action = Action(after(10), "trim", False, {"B": 0.5}, {}, "line 0 at 120%", {"cable": -12.0})
    state = LiveState(shadow_trims=(trim("B", 0.5),), switching=(Change("switch 0", "closed"),))
    sim.cycles.answer = lambda q: Outcome(q.now, q.mode, state, actions=(action,), fallbacks=("No data.",))
    sim.advance(15, tick=5)
    assert (len(sim.messages("B")), len(sim.jobs)) == (sent, 1)
    assert sim.database.rows("SELECT mode, kind, ders, cause FROM live_records") == [
        ("shadow", "trim", '{"B": {"limit_mw": 0.5}}', "line 0 at 120%")
    ]


def test_a_change_of_mode_acts_at_once(site):
    sim = answering(site(), trim("B", 0.5), lease("A", 5))
    sim.cycling = True
    assert sim.request("mode", "trim").following == {"A": 4, "B": 0.5, "D": 2}
    assert sim.request("mode", "shadow").restart().following["B"] == 2
    assert sim.snapshot.live.mode == "shadow"


def test_a_switch_that_moves_starts_a_cycle_and_a_run_at_once_and_outlasts_a_restart(site):
    sim = site().advance(2)
    closed = (Change("switch 0", "closed"),)
    sim.cycles.answer = lambda question: replace(question.state, switching=closed)
    sim.measure({"tie": 1}).turn()
    assert (sim.jobs[-1].now, sim.jobs[-1].reasons, sim.jobs[-1].switching) == (after(2), ("switching",), closed)
    sim.cycling = True
    assert sim.restart().jobs[-1].switching == closed


def test_a_cycle_is_told_when_the_limits_in_force_last_changed(site):
    sim = site().advance(14, tick=2)
    assert sim.cycles.questions[-1].in_force_since == NOON
    assert sim.override("A", 1).advance(30).cycles.questions[-1].in_force_since == after(14)
