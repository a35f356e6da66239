"""C is idle in the plan, so A has been given its room. No test lets the planner answer unless it says so."""

from datetime import timedelta

import pytest

from scheduler.domain.horizon import iso
from tests.support.simulation import NOON, Simulation, limits

OVERBOOKED = limits(*[{"A": 10, "C": 4}] * 3, secure=[{"A": 6, "C": 4}] * 3, idle="C")
ALL_RUNNING = limits(*[{"A": 7, "C": 3}] * 3, id="plan-2")
IDLE_NEXT_HOUR = limits({"A": 6, "C": 4}, {"A": 10, "C": 4}, secure=[{"A": 6, "C": 4}] * 2, idle=[[0, 0], [0, 1]])


@pytest.fixture
def site(tmp_path):
    def start(plan=OVERBOOKED, require_telemetry=False, require_ack=True):
        settings = {"guard": {"require_telemetry": require_telemetry}, "mqtt": {"require_ack": require_ack}}
        sim = Simulation(tmp_path, plan, settings=settings).start()
        sim.solving = True
        return sim

    return start


def test_an_idle_der_running_drops_every_limit_during_a_solve(site):
    sim = site().replan().report("C", 2.5)
    assert sim.following == {"A": 6, "C": 4}
    assert sim.schedule("A") == [6, 6, 6]
    assert sim.messages("A")[-1]["degraded"] and sim.messages("C")[-1]["degraded"]
    assert (dict(sim.snapshot.guard.suspects), sim.snapshot.guard.trips) == ({"C": "running"}, 1)


def test_a_plan_begun_before_the_trip_does_not_release_it_and_the_next_does(site):
    sim = site().replan().report("C", 2.5)
    sim.solving = False
    assert sim.turn().following == {"A": 6, "C": 4}
    assert (sim.jobs[-1].reasons, sim.jobs[-1].distrusted) == (("guard",), {"C"})
    assert sim.replan(ALL_RUNNING).following == {"A": 7, "C": 3}
    assert not sim.snapshot.guard.tripped and not sim.messages("A")[-1]["degraded"]


def test_a_trip_survives_a_restart_and_the_der_stopping(site):
    assert site().report("C", 2.5).report("C", 0).restart().following["A"] == 6


def test_meter_noise_and_other_ders_trip_nothing(site):
    assert site().report("C", 0.04).report("C", -1).report("A", 9).following["A"] == 10


def test_running_just_before_an_idle_step_is_no_offence_but_in_it_is(site):
    sim = site(IDLE_NEXT_HOUR).advance(3595, tick=60).report("C", 4).advance(10)
    sim.tell("C", "telemetry", {"time": iso(NOON + timedelta(seconds=3599)), "export_mw": 4})
    assert sim.following["A"] == 10
    assert sim.report("C", 4).following["A"] == 6


def test_a_caught_der_counts_as_idle_again_after_an_hour_at_its_minimum(site):
    sim = site().report("C", 2.5)
    sim.exports = {"C": 0}
    assert sim.advance(1800, tick=60).report("C", 1).advance(3540, tick=60).snapshot.guard.running == ("C",)
    assert sim.advance(120, tick=60).snapshot.guard.running == ()


def test_no_telemetry_yet_means_not_idle_and_its_arrival_brings_a_replan(site):
    sim = site(require_telemetry=True)
    assert sim.following["A"] == 6
    sim.solving, sim.exports = False, {"C": 0}
    assert sim.advance(10).following["A"] == 10
    assert (sim.jobs[-1].reasons, sim.jobs[-1].distrusted) == (("telemetry",), set())


@pytest.mark.parametrize(("required", "limit_mw"), [(True, 6), (False, 10)])
def test_a_minute_without_telemetry_trips_only_where_it_is_required(site, required, limit_mw):
    sim = site(require_telemetry=required).report("C", 0).advance(59)
    assert sim.following["A"] == 10
    assert sim.advance(1).following["A"] == limit_mw


def test_missing_telemetry_trips_before_the_idle_step_begins(site):
    sim = site(IDLE_NEXT_HOUR, require_telemetry=True)
    sim.report("C", 4).advance(3400, tick=100)
    assert sim.schedule("A") == [6, 10]
    assert sim.advance(100).schedule("A") == [6, 6]


def test_a_der_that_old_limits_counted_idle_may_not_run_until_they_are_gone(site):
    sim = site()
    sim.solving = False
    sim.deaf.add("A")
    assert sim.replan(ALL_RUNNING).following == {"A": 10, "C": 0}
    sim.relink("A")
    assert sim.following == {"A": 7, "C": 3}


def test_without_acks_the_guard_watches_that_der_through_the_handover_and_a_restart(site):
    sim = site(require_ack=False)
    sim.solving = False
    sim.deaf.add("A")
    assert sim.replan(ALL_RUNNING).restart().following["C"] == 3
    assert sim.report("C", 3).schedule("A") == [6, 6, 6]
    assert sim.advance(30).schedule("A") == [7, 7, 7]


def test_if_the_broker_denies_the_guards_cuts_the_daemon_reports_offline(site):
    sim = site()
    sim.denied = {sim.topics.of("A", "schedule")}
    assert sim.report("C", 2.5).following["A"] == 6
    assert (sim.status, sim.snapshot.broker.denied) == ("offline", 1)


@pytest.mark.parametrize(
    ("name", "payload", "reason"),
    [
        ("C", b"\xff{", "malformed"),
        ("C", b"", "malformed"),
        ("C", b'{"time": "2026-07-25T10:00:00Z", "export_mw": NaN}', "malformed"),
        ("C", {"time": "2026-07-25T10:00:00Z", "export_mw": 3, "note": "x" * 5000}, "oversized"),
        ("C", {"time": "2026-07-25T09:58:00Z", "export_mw": 3}, "stale"),
        ("C", {"time": "2999-12-31T23:00:00-05:00", "export_mw": 3}, "malformed"),
        ("C", {"time": "2026-07-26T10:00:00Z", "export_mw": 3}, "stale"),
        ("Z", {"time": "2026-07-25T10:00:00Z", "export_mw": 3}, "unknown_der"),
    ],
)
def test_a_bad_message_is_counted_and_changes_nothing(site, name, payload, reason):
    sim = site().tell(name, "telemetry", payload)
    assert {why: count for why, count in sim.snapshot.dropped.items() if count} == {reason: 1}
    assert sim.following["A"] == 10


def test_a_flood_hides_neither_its_own_last_reading_nor_anothers(site):
    sim = site()
    for _ in range(1000):
        sim.gateways["C"].report(0)
    sim.gateways["C"].report(3)
    for _ in range(1000):
        sim.gateways["A"].report(1)
    assert sim.turn().following["A"] == 6
    assert sim.snapshot.dropped["flooding"] == 2001 - 2 * 4
