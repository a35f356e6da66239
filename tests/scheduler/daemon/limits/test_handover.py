"""Gateways on one cable of 10 MW. Every test also checks, after each message, that they never exceed it together."""

import json
import random
from dataclasses import replace
from datetime import timedelta

import pytest

from config.errors import NonfirmError
from scheduler.domain.inputs import Fallback
from tests.support.simulation import NOON, Simulation, limits, within_the_cable

OLD = limits(*[{"A": 8, "B": 2}] * 3)
NEW = limits(*[{"A": 3, "B": 7}] * 3, id="plan-2")


@pytest.fixture
def site(tmp_path):
    def start(plan=OLD, require_ack=True, broker=True):
        sim = Simulation(tmp_path, plan, settings={"mqtt": {"require_ack": require_ack}})
        sim.judge = lambda: within_the_cable(sim)
        return sim.start(broker)

    return start


def history(sim, name):
    """The first interval's limit in each distinct revision."""
    return list({one["revision"]: one["intervals"][0]["limit_mw"] for one in sim.messages(name) if one}.values())


def test_the_first_plan_goes_out_at_once(site):
    sim = site()
    assert sim.following == {"A": 8, "B": 2}
    assert history(sim, "A") == [8]
    assert sim.messages("A")[0]["revision"] >= NOON.timestamp()
    assert sim.published[-1][1]["state"] == "online"
    assert sim.snapshot.ready


def test_raises_follow_the_acknowledgement_of_the_cuts(site):
    sim = site()
    sim.deaf.add("A")
    sim.replan(NEW).advance(20)
    assert (history(sim, "A"), history(sim, "B")) == ([8, 3], [2])
    assert sim.snapshot.handover.waiting_for == ("A",)
    sim.relink("A")
    assert sim.following == {"A": 3, "B": 7}
    assert sim.snapshot.handover.since is None


def test_without_require_ack_raises_follow_after_the_handover_time(site):
    sim = site(require_ack=False)
    sim.is_lost = lambda: True
    sim.replan(NEW).advance(29)
    assert history(sim, "B") == [2]
    assert history(sim.advance(1), "B") == [2, 7]


@pytest.mark.parametrize("fault", ["frozen", "denied", "disconnected"])
def test_the_handover_time_starts_when_the_broker_has_the_cuts(site, fault):
    sim = site(require_ack=False)
    sim.is_lost = lambda: True
    sim.frozen, sim.denied = fault == "frozen", {sim.topics.of("A", "schedule")} if fault == "denied" else set()
    sim.replan(NEW)
    if fault == "disconnected":
        sim.disconnect()
    sim.advance(119)
    assert not sim.snapshot.ready
    sim.frozen, sim.denied = False, set()
    if fault == "disconnected":
        sim.connect()
    assert history(sim.advance(1).advance(29), "B") == [2]
    assert history(sim.advance(1), "B") == [2, 7]
    assert sim.snapshot.ready


def test_only_the_intervals_with_cuts_wait(site):
    sim = site(limits({"A": 8, "B": 2}, {"A": 1, "B": 2}))
    sim.deaf.add("A")
    sim.replan(limits({"A": 3, "B": 7}, {"A": 1, "B": 9}, {"A": 5, "B": 5}))
    assert sim.schedule("B") == [2, 9, 5]


def test_a_cut_of_the_secure_tier_alone_holds_back_raises(site):
    sim = site(limits({"A": 5, "B": 5}, secure=[{"A": 5, "B": 1}]))
    sim.deaf.add("A")
    sim.replan(limits({"A": 5, "B": 5}, secure=[{"A": 1, "B": 5}]))
    assert (sim.schedule("A", "secure_mw"), sim.schedule("B", "secure_mw")) == ([1], [1])


def test_a_replan_that_changes_nothing_sends_nothing(site):
    sim = site().advance(3700, tick=100)
    sim.replan(limits(*[{"A": 8, "B": 2}] * 2, start=NOON + timedelta(hours=1), id="plan-2"))
    assert len(sim.messages("A")) == 1
    assert sim.snapshot.plan.id == "plan-2"


def test_a_step_added_at_the_end_is_sent_without_the_past(site):
    sim = site().advance(3700, tick=100)
    sim.replan(limits(*[{"A": 8, "B": 2}] * 3, start=NOON + timedelta(hours=1)))
    starts = [interval["start"] for interval in sim.messages("A")[-1]["intervals"]]
    assert starts == ["2026-07-25T11:00:00Z", "2026-07-25T12:00:00Z", "2026-07-25T13:00:00Z"]


def test_the_limit_is_sent_again_at_each_boundary_and_ends_on_firm(site):
    sim = site(limits({"A": 8, "B": 2}, {"A": 6, "B": 2}, firm={"A": 1}))
    sim.planner.plan = NonfirmError("no solver")
    sim.advance(2 * 3600, tick=60)
    sent = sim.messages("A", "limit")
    assert [(one["limit_mw"], one["valid_until"][11:16]) for one in sent] == [(8, "11:00"), (6, "12:00"), (1, "13:00")]
    assert {one["revision"] for one in sent} == {sim.messages("A")[0]["revision"]}
    assert (sim.snapshot.runs.error, sim.snapshot.unready) == ("no solver", "No plan covers the present.")


def test_the_status_is_repeated_every_30_seconds(site):
    sim = site().advance(95, tick=5)
    times = [body["time"][14:19] for topic, body in sim.published if topic == sim.topics.status]
    assert times == ["00:00", "00:30", "01:00", "01:30"]


def test_a_degraded_plan_is_marked_even_where_no_limit_changes(site):
    sim = site().replan(replace(OLD, fallbacks=(Fallback("solver", (0,), "Timed out."),))).replan(OLD)
    assert [one["degraded"] for one in sim.messages("B")] == [False, True, False]


def test_a_second_plan_in_mid_handover_still_waits_for_the_first_cut(site):
    sim = site()
    sim.deaf.add("A")
    sim.replan(NEW).advance(10).replan(limits(*[{"A": 5, "B": 5}] * 3))
    assert (history(sim, "A"), history(sim, "B")) == ([8, 3], [2])
    sim.relink("A")
    assert sim.following == {"A": 5, "B": 5}


@pytest.mark.parametrize("require_ack", [True, False])
def test_a_restart_in_mid_handover_still_waits(site, require_ack):
    sim = site(require_ack=require_ack)
    sim.deaf.add("A")
    sim.replan(NEW).advance(20).restart().advance(20)
    assert history(sim, "B") == [2]
    sim.relink("A")
    assert history(sim, "B") == [2, 7]


def test_a_restart_republishes_the_same_revisions_before_any_run(site):
    sim = site()
    before = dict(sim.retained)
    sim.crash()
    sim.retained.clear()
    sim.solving = True
    assert sim.start().retained == before


def test_the_others_are_raised_around_a_silent_gateway_until_it_returns(site):
    sim = site(limits(*[{"A": 6, "B": 1}] * 3))
    sim.deaf.add("A")
    assert sim.replan(NEW).advance(20).following == {"A": 6, "B": 1}
    assert sim.advance(10).following == {"A": 6, "B": 4}
    assert dict(sim.snapshot.handover.silent) == {"A": NOON}
    assert history(sim.replan().restart().advance(60), "B") == [1, 4]
    sim.relink("A")
    assert sim.following == {"A": 3, "B": 7}
    assert not sim.snapshot.handover.silent


def test_the_others_are_raised_around_a_silent_gateway_just_as_a_step_ends(site):
    sim = site(limits(*[{"A": 6, "B": 1}] * 3)).advance(3570, tick=100)
    sim.deaf.add("A")
    assert sim.replan(NEW).advance(20).following == {"A": 6, "B": 1}
    assert sim.advance(10).following == {"A": 6, "B": 4}
    assert sim.schedule("B") == pytest.approx([4, 4])


@pytest.mark.parametrize(("recovery", "following"), [("retry", {"A": 6, "B": 4}), ("answer", {"A": 3, "B": 7})])
def test_raises_that_wait_because_planning_around_a_silent_gateway_failed_are_marked(site, recovery, following):
    sim = site(limits(*[{"A": 6, "B": 1}] * 3))
    sim.deaf.add("A")
    sim.replan(NEW).planner.plan = NonfirmError("The planner ran out of memory.")
    snapshot = sim.advance(30).snapshot
    assert sim.following == {"A": 6, "B": 1}
    assert snapshot.degraded and sim.messages("B")[-1]["degraded"]
    assert ["out of memory" in message for message in snapshot.handover.fallbacks] == [True]
    later = sim.advance(120).snapshot
    assert (later.revision, later.handover.fallbacks) == (snapshot.revision, snapshot.handover.fallbacks)
    if recovery == "retry":
        sim.planner.plan = NEW
        sim.advance(60)
    else:
        sim.relink("A")
    assert sim.following == following
    assert not (sim.snapshot.degraded or sim.messages("B")[-1]["degraded"])


def test_a_silent_gateway_may_hold_a_raise_that_it_never_acknowledged(site):
    sim = site(limits({"A": 2, "B": 1}))
    sim.deaf.add("A")
    sim.replan(limits({"A": 7, "B": 1})).replan(limits({"A": 1, "B": 9})).advance(30)
    assert sim.schedule("B") == [pytest.approx(3)]


def test_acknowledging_an_earlier_revision_releases_only_what_came_before_it(site):
    sim = site()
    sim.deaf.add("A")
    sim.replan(limits(*[{"A": 6, "B": 4}] * 3)).replan(NEW)
    sim.tell("A", "ack", {"revision": sim.messages("A")[1]["revision"]})
    sim.gateways["A"].schedule = None  # the ack was made up for it
    assert sim.advance(30).schedule("B") == pytest.approx([4, 4, 4])


def test_a_missed_schedule_is_sent_again(site):
    sim = site()
    sim.deaf.add("A")
    sim.replan(NEW).deaf.clear()
    assert sim.advance(30).following == {"A": 3, "B": 7}


@pytest.mark.parametrize("offset", [1, 10**9, -5])
def test_an_ack_of_a_revision_never_sent_releases_nothing(site, offset):
    sim = site()
    sim.deaf.add("A")
    cut = sim.replan(NEW).messages("A")[-1]["revision"]
    sim.tell("A", "ack", {"revision": cut + offset})
    assert history(sim, "B") == [2]
    assert sum(sim.snapshot.dropped.values()) == 1
    assert sim.snapshot.revision < cut + 10


def test_firm_power_is_handed_over_like_any_interval(site):
    sim = site(limits({"A": 6, "B": 4}, firm={"A": 6}))
    sim.deaf.add("A")
    sim.replan(limits(*[{"A": 4, "B": 6}] * 2, firm={"B": 6}))
    assert (sim.schedule("B"), sim.messages("B")[-1]["firm_mw"]) == ([4, 0], 0)
    sim.relink("A")
    assert (sim.schedule("B"), sim.messages("B")[-1]["firm_mw"]) == ([6, 6], 6)


def test_a_new_step_length_cuts_to_the_lowest_and_waits_for_the_highest(site):
    quarters = [{"A": 1, "B": 0}, {"A": 2, "B": 3}, {"A": 8, "B": 2}, {"A": 2, "B": 4}]
    sim = site(limits(*quarters, step_minutes=15)).advance(1000, tick=100)
    sim.deaf.add("A")
    sim.replan(limits({"A": 3, "B": 7}))
    assert (sim.schedule("A"), sim.schedule("B")) == ([2], [2])
    sim.relink("A")
    assert sim.following == {"A": 3, "B": 7}


def test_an_added_der_waits_for_the_room_it_needs(site):
    sim = site()
    sim.add_gateway("D")
    sim.deaf.add("A")
    assert sim.replan(limits(*[{"A": 3, "B": 2, "D": 5}] * 3, firm={"D": 1})).following["D"] == 0
    sim.relink("A")
    assert sim.following == {"A": 3, "B": 2, "D": 5}


def test_a_removed_der_is_cut_to_zero_and_only_then_cleared(site):
    sim = site(limits(*[{"A": 8, "B": 1}] * 3, firm={"A": 1}))
    sim.deaf.add("A")
    sim.replan(limits(*[{"B": 10}] * 3)).restart().advance(100)
    assert (sim.schedule("A"), sim.messages("A")[-1]["firm_mw"]) == ([0, 0, 0], 0)
    assert sim.following == {"A": 8, "B": 2}
    sim.relink("A")
    assert sim.following == {"A": 0, "B": 10}
    assert not [topic for topic in sim.retained if "/A/" in topic]
    assert list(sim.restart().snapshot.ders) == ["B"]


def test_clearing_a_removed_ders_topics_outlasts_a_restart(site):
    sim = site(require_ack=False)
    sim.is_lost = lambda: True
    sim.replan(limits(*[{"B": 2}] * 3))
    sim.frozen = True
    sim.advance(40).frozen = False
    assert sim.topics.of("A", "limit") in sim.retained
    assert sim.topics.of("A", "limit") not in sim.restart().retained


def test_with_an_empty_store_the_retained_schedules_count_as_held(site):
    sim = site()
    for _ in range(50):  # revisions run ahead of the clock
        sim.replan(NEW).replan(OLD)
    before = sim.snapshot.revision
    sim.lose_store()
    sim.planner.plan = NEW
    sim.deaf.add("A")
    sim.start()
    assert (sim.schedule("A"), sim.schedule("B")) == ([3, 3, 3], [2, 2, 2])
    assert sim.messages("B")[-1]["revision"] > before > NOON.timestamp() + 100
    sim.relink("A")
    assert sim.following == {"A": 3, "B": 7}


def test_a_store_restored_from_a_backup_hands_over_from_what_the_broker_retains(site, tmp_path):
    sim = site()
    sim.database.rows("VACUUM INTO ?", str(tmp_path / "backup.db"))
    sim.replan(NEW).lose_store()
    (tmp_path / "backup.db").rename(sim.settings.store.path)
    sim.solving, sim.deaf = True, {"B"}
    assert sim.start().following == {"A": 3, "B": 7}
    sim.relink("B")
    assert sim.following == {"A": 8, "B": 2}


def test_a_gateway_ahead_of_a_lost_store_and_broker_gets_a_higher_revision(site):
    sim = site().replan(NEW).replan(OLD)
    sim.lose_store()
    sim.retained.clear()
    sim.planner.plan = limits({"A": 1, "B": 1})
    assert sim.start().following == {"A": 1, "B": 1}


def test_a_broker_restored_with_older_messages_is_put_right(site):
    sim = site()
    older = dict(sim.retained)
    sim.replan(NEW).disconnect()
    sim.retained = older
    sim.connect()
    assert json.loads(sim.turn().retained[sim.topics.of("A", "limit")])["limit_mw"] == 3


def test_a_gateway_that_stays_silent_costs_no_growing_memory(site):
    sim = site(limits(*[{"A": 5, "B": 5}] * 3, firm={"A": 1}))
    sim.deaf.add("A")
    for hour in range(1, 30):
        sim.planner.plan = limits(*[{"A": 2, "B": 8}] * 3, start=NOON + timedelta(hours=hour))
        sim.advance(3600, tick=1800)
    assert len(json.loads(sim.database.state("control"))["accounts"]["A"][0]) <= 5
    assert sim.following["B"] == 8


@pytest.mark.parametrize("seed", range(5))
def test_any_sequence_of_events_keeps_within_the_cable_and_ends_on_the_plan(site, seed):
    chance = random.Random(seed)

    def random_plan():
        names, step_minutes = sorted(chance.sample("ABDE", chance.choice([3, 4, 4]))), chance.choice([15, 60, 60])
        firm = {name: chance.choice([0, 0, 1]) for name in names}
        rows = []
        for _ in range(chance.randint(2, 6)):
            weights = {name: chance.random() for name in names}
            rows.append({name: firm[name] + int(600 * weights[name] / sum(weights.values())) / 100 for name in names})
        start = sim.now.replace(minute=sim.now.minute // step_minutes * step_minutes, second=0)
        return limits(*rows, start=start, step_minutes=step_minutes, firm=firm, id=str(chance.random()))

    sim = site(limits({"A": 4, "B": 3, "D": 2, "E": 1}))
    sim.is_lost = lambda: chance.random() < 0.2
    for _ in range(80):
        name = chance.choice("ABDE")
        chance.choice(
            [
                lambda: sim.replan(random_plan()),
                lambda: sim.replan(random_plan()),
                lambda: sim.advance(chance.choice([10, 40, 900]), tick=150),
                lambda: sim.advance(35),
                lambda name=name: sim.deaf.add(name),
                lambda name=name: sim.relink(name),
                lambda name=name: sim.override(name, chance.choice([None, 0.5]), minutes=10),
                lambda: (sim.disconnect(), sim.advance(40), sim.connect()),
                sim.restart,
            ]
        )()
    sim.is_lost = lambda: False
    sim.deaf.clear()
    plan = sim.advance(700, tick=100).replan(random_plan()).advance(60).snapshot.plan
    planned = dict(zip(plan.register.ids, plan.limit_mw[plan.horizon.index_of(sim.now)], strict=True))
    assert sim.following == pytest.approx(dict.fromkeys("ABDE", 0) | planned)
    for name in "ABDE":
        revisions = [one["revision"] for one in sim.messages(name) if one]
        assert revisions == sorted(revisions)
