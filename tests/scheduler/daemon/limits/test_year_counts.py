"""The counters of the contracts' caps, from what was in force. Unless a test says otherwise, 10 MW are available."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from scheduler.daemon.store.counts import read_spans
from scheduler.daemon.store.memory import Memory
from scheduler.domain.horizon import iso
from scheduler.domain.live import Lease, LiveState
from tests.support.counted_day import at, counted_day
from tests.support.plans import verdict
from tests.support.simulation import NOON, Simulation, limits

CAPPED = {"A": {"cap_mwh": 5}}
PLAN = limits(*[{"A": 8, "B": 2}] * 3, secure=[{"A": 6, "B": 2}] * 3, firm={"A": 3}, contracts=CAPPED)


def spans(sim, der="A", direction="export"):
    """The cause, minutes and curtailed MWh of each."""
    sim.core.stop(sim.now)
    found = read_spans(sim.database, [der], datetime(2000, 1, 1, tzinfo=UTC), sim.now)[der, direction]
    return [(one.why.kind, (one.end - one.start).seconds / 60, round(one.counters.curtailed_mwh, 6)) for one in found]


def stored_tally(sim):
    return Memory.restore(sim.database, sim.settings).tally


@pytest.mark.parametrize(
    ("counter", "hours", "spent_at", "excess_mwh"),
    [("curtailed", 6, 3.5, 7.25), ("limited", 8, 3.5, 7.25), ("weighted", 3.9375, 5.625, 0.75)],
)
def test_a_day_with_a_trim_an_override_a_restart_and_a_clock_change(tmp_path, counter, hours, spent_at, excess_mwh):
    sim = counted_day(tmp_path, counter=counter, cap_hours=3.5)
    [allowance] = sim.snapshot.allowances
    assert allowance.counters == pytest.approx((48, 18.25, 6, 8, 3.9375, 0, 0))
    assert (allowance.caps[0].used, allowance.excess_mwh) == pytest.approx((hours, excess_mwh))
    assert stored_tally(sim).spent(sim.now) == {"A": (at(spent_at), datetime(2026, 12, 31, 23, tzinfo=UTC))}
    assert sum(minutes for _, minutes, _ in spans(sim)) == 25 * 60


def test_the_guard_a_lost_broker_and_a_waiting_raise_are_told_apart(tmp_path):
    plan = limits(*[{"A": 8, "C": 4}] * 3, secure=[{"A": 6, "C": 4}] * 3, idle="C")
    sim = Simulation(tmp_path, plan, settings={"mqtt": {"require_ack": True, "handover_seconds": 3600}}).start()
    sim.advance(600, tick=600).disconnect()
    sim.turn().advance(1200, tick=600).connect()
    sim.turn().solving = True
    sim.report("C", 3).advance(900, tick=900).deaf.add("C")
    sim.solving = False
    sim.replan(limits(*[{"A": 9, "C": 1}] * 3)).advance(300, tick=300)
    expected = [("limit", 10, 1 / 3), ("offline", 20, 4 / 3), ("guard", 15, 1), ("handover", 5, 1 / 3)]
    assert spans(sim) == [(kind, minutes, round(mwh, 6)) for kind, minutes, mwh in expected]


def test_a_lease_counts_until_it_lapses(tmp_path):
    sim = Simulation(tmp_path, PLAN, settings={"live": {"points": "points.csv", "mode": "release"}}).start()
    lease = Lease("A", 10, None, NOON, NOON + timedelta(seconds=120))
    sim.cycles.answer = lambda question: LiveState(leases=(lease,) * (question.now < lease.until))
    assert spans(sim.advance(30, tick=30).advance(270, tick=270)) == [
        ("limit", 0.5, round(1 / 60, 6)),
        ("free", 1.5, 0),
        ("limit", 3, 0.1),
    ]


def test_what_a_plant_reports_as_available_counts_for_a_minute_and_up_to_its_capacity(tmp_path):
    sim = Simulation(tmp_path, PLAN).start()
    for available_mw, seconds in ((2, 30), (5, 30), (500, 30), (0, 90)):
        sim.tell("B", "telemetry", {"time": iso(sim.now), "export_mw": 0, "available_mw": available_mw})
        sim.advance(seconds, tick=45)
    assert spans(sim, "B") == [("limit", 3, round((3 * 30 + 8 * 30 + 8 * 30) / 3600, 6))]
    assert sim.snapshot.ders["B"].curtailed_hours == pytest.approx(90 / 3600)


def test_imports_are_counted_by_themselves_and_time_without_supply_apart(tmp_path):
    battery = {"A": {"import_capacity_mw": 5, "firm_import_mw": 1, "cap_hours": 1.5}}
    verdicts = verdict(), verdict(unsupplied=("A",)), verdict()
    plan = limits({"A": 10}, {"A": 0}, {"A": 10}, imports=[{"A": 3}, {"A": 1}, {"A": 5}], contracts=battery)
    sim = Simulation(tmp_path, replace(plan, verdicts=verdicts)).start().advance(7200, tick=1800)
    exports, imports = sim.override("A", import_limit_mw=0).advance(3600, tick=1800).snapshot.allowances
    assert (exports.counters, exports.spent) == ((20, 0, 0, 0, 0, 1, 0), False)
    assert (imports.counters, imports.excess_mwh) == ((10, 7, 2, 2, 1.5, 1, 0), 2.5)
    assert set(stored_tally(sim).spent(sim.now)) == {"A"}


def test_a_cap_on_a_group_is_the_cause_for_those_that_it_cuts(tmp_path):
    plan = limits(*[{"A": 8, "B": 2}] * 3, contracts={"A": {"group": "east"}, "B": {"group": "east", "priority": 2}})
    sim = Simulation(tmp_path, plan).start().override("east", 9, scope="group").advance(3600, tick=1800)
    assert (spans(sim), spans(sim, "B")) == ([("limit", 60, 2)], [("override", 60, 9)])


def test_after_the_schedule_has_run_out_the_firm_power_limits_but_no_energy_is_guessed(tmp_path):
    sim = Simulation(tmp_path, PLAN).start()
    sim.crash()
    sim.now, sim.solving = NOON + timedelta(hours=5), True
    assert spans(sim.start()) == [("offline", 180, 12), ("expired", 120, 0)]
    assert sim.snapshot.allowances[0].counters.limited_hours == 5


def test_a_cap_that_is_added_later_counts_the_year_so_far_even_after_pruning(tmp_path):
    settings = {"store": {"keep_days": 2}, "schedule": {"replan_minutes": 1440}}
    sim = Simulation(tmp_path, limits(*[{"A": 8}] * 3), settings=settings).start()
    sim.advance(3 * 86400, tick=43200)
    sim.replan(limits({"A": 8}, start=sim.now, contracts=CAPPED, id="plan-2")).advance(1800, tick=900)
    assert sim.database.rows("SELECT count(*) FROM revisions WHERE plan = 'plan-1'") == [(0,)]
    assert sim.snapshot.allowances[0].caps == (("cap_mwh", 5, 7),)


def test_a_spent_cap_starts_afresh_with_its_contract_year(tmp_path):
    eve = datetime(2026, 9, 30, 19, tzinfo=UTC)
    plan = limits(*[{"A": 8}] * 5, start=eve, contracts={"A": {"cap_mwh": 5, "contract_start": date(2020, 10, 1)}})
    sim = Simulation(tmp_path, plan, now=eve).start().advance(9000, tick=1800)
    assert list(stored_tally(sim).spent(sim.now).values()) == [(sim.now, eve + timedelta(hours=3))]
    sim.advance(5400, tick=5400)
    assert (sim.snapshot.allowances[0].counters.curtailed_mwh, stored_tally(sim).spent(sim.now)) == (2, {})


@pytest.mark.parametrize("seed", range(3))
def test_the_counts_equal_what_the_gateway_followed(tmp_path, seed):
    """The reference gateway is asked minute by minute, through random replans, overrides and outages."""
    random = np.random.default_rng(seed)

    def any_plan():
        limit, secure = np.sort(random.integers(0, 11, (2, 3)), axis=0)[::-1].tolist()
        return limits(*({"A": mw} for mw in limit), secure=[{"A": mw} for mw in secure], contracts=CAPPED)

    sim, followed, running = Simulation(tmp_path, any_plan()).start(), [], True
    for event in random.integers(12, size=170):
        if event == 0:
            sim.crash() if running else sim.start()
            running = not running
        elif running and event == 1:
            sim.replan(any_plan())
        elif running and event == 2:
            sim.override("A", int(random.integers(10)), minutes=int(random.integers(1, 20)))
        followed.append(sim.following["A"])
        if running:
            sim.advance(60, tick=60)
        else:
            sim.now += timedelta(seconds=60)
    counters = (sim.restart() if running else sim.start()).snapshot.allowances[0].counters
    short_mw = 10 - np.array(followed)
    assert counters[1:5] == pytest.approx(np.sum([short_mw, short_mw > 0, short_mw > 0, short_mw / 10], axis=1) / 60)
