"""When the daemon plans, and with what. These use the real planner on the small site, whose cable takes 5.02 MW."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from config.errors import NonfirmError
from config.load import load_settings
from scheduler.daemon.planning.agenda import Agenda, horizon_at
from scheduler.daemon.store.database import sole_daemon
from tests.support.simulation import NOON, Simulation, limits
from tests.support.sites import DERS, PRICES, write_site

NAMES = ("PV", "WIND", "CHP")
CLOUDY, SUNNY = "time,PV,WIND,CHP\n00:00,1,3,0\n", "time,PV,WIND,CHP\n00:00,4,3,0\n"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("now", "start", "end"),
    [
        ("2026-07-25T08:10", "2026-07-25T08:00", "2026-07-26T09:00"),
        ("2026-07-25T11:29", "2026-07-25T11:00", "2026-07-26T12:00"),
        ("2026-07-25T11:30", "2026-07-25T11:00", "2026-07-26T22:00"),
        ("2026-10-24T11:30", "2026-10-24T11:00", "2026-10-25T23:00"),  # tomorrow has 25 hours
        ("2026-03-28T22:30", "2026-03-28T22:00", "2026-03-29T23:00"),  # tomorrow's 23 are not enough
    ],
)
def test_the_horizon_is_24_hours_and_after_day_ahead_all_of_tomorrow(tmp_path, now, start, end):
    horizon = horizon_at(load_settings(write_site(tmp_path)), utc(now))
    assert (horizon.start, horizon.end) == (utc(start), utc(end))


def test_a_day_ahead_run_that_the_trigger_skipped_is_made_up_for(tmp_path):
    agenda = Agenda(load_settings(write_site(tmp_path)), NOON)
    times = [NOON + timedelta(minutes=minutes) for minutes in (0, 89, 91, 92, 13 * 60)]
    assert [agenda.take(time) for time in times] == [("start-up",), (), ("day-ahead",), (), ()]


def test_a_failed_run_leaves_the_plan_in_force_and_is_retried(tmp_path):
    sim = Simulation(tmp_path, limits({"A": 8})).start()
    sim.replan(NonfirmError("out of memory"))
    assert (sim.following, sim.snapshot.runs.error, sim.snapshot.ready) == ({"A": 8}, "out of memory", True)
    sim.planner.plan = limits({"A": 5})
    assert sim.advance(5).following == {"A": 5}
    assert (dict(sim.snapshot.runs.counts), sim.snapshot.runs.error) == ({"ok": 2, "degraded": 0, "failed": 1}, None)


@pytest.mark.parametrize("keep_promises", [True, False])
def test_a_fixed_day_keeps_its_limits_and_an_open_one_does_not(tmp_path, keep_promises):
    settings = {"schedule": {"keep_promises": keep_promises}}
    sim = Simulation(tmp_path, gateways=NAMES, generation=CLOUDY, settings=settings).start()
    before = sim.schedule("WIND")
    (tmp_path / "generation.csv").write_text(SUNNY)
    lowered = np.array(sim.replan().schedule("WIND")) < np.array(before) - 0.1
    assert lowered.tolist() == [not keep_promises] * 12 + [True] * 12


def test_a_promise_gives_way_to_safety_and_the_history_says_why(tmp_path, nonfirm):
    sim = Simulation(tmp_path, gateways=NAMES, generation=SUNNY).start()
    network = tmp_path / "network.json"
    network.write_text(network.read_text().replace("0.145", "0.08"))
    assert sum(sim.replan().following.values()) < 0.08 * 20 * 3**0.5 * 1.01
    assert "'s promised limit at 2026-07-25T10:00:00Z fell from" in nonfirm("history", sim.site).out


def test_a_feed_is_retried_without_planning_until_it_is_back(tmp_path):
    sim = Simulation(tmp_path, gateways=NAMES, now=NOON + timedelta(minutes=1)).start()
    assert len(sim.replan().messages("PV")) == 1
    (tmp_path / "prices.csv").unlink()
    assert sim.replan().advance(120).messages("PV")[-1]["degraded"]
    assert sim.snapshot.runs.counts["degraded"] == 1 < sim.snapshot.feeds["prices"].errors
    (tmp_path / "prices.csv").write_text(PRICES)
    assert not sim.advance(60).messages("PV")[-1]["degraded"]


def test_after_a_restart_the_stored_load_forecast_stands_in_for_a_lost_file(tmp_path):
    sim = Simulation(tmp_path, gateways=NAMES, settings={"schedule": {"keep_promises": False}}).start()
    before = sim.following
    (tmp_path / "load.csv").unlink()
    assert sim.restart().following == before
    assert sim.snapshot.plan.degraded


def test_a_broken_edit_leaves_the_last_good_site_and_a_good_one_is_picked_up(tmp_path):
    sim = Simulation(tmp_path, gateways=(*NAMES, "NEW"), generation=None).start()
    (tmp_path / "ders.csv").write_text(DERS + "NEW,99,pv,1,0,\n")
    assert "row 5" in sim.replan().snapshot.runs.site_error
    assert (sim.snapshot.plan.register.ids, sim.snapshot.runs.error) == (NAMES, None)
    (tmp_path / "ders.csv").write_text(DERS + "NEW,1,pv,1,0,\n")
    assert sim.replan().following["NEW"] == 1
    assert sim.snapshot.runs.site_error is None


def test_the_others_are_planned_around_a_removed_der_that_stays_silent(tmp_path):
    ders = "id,bus,kind,capacity_mw,priority,firm_mw\nOLD,2,pv,3,1,3\nWIND,2,wind,6,2,0\n"
    settings = {"mqtt": {"require_ack": True}, "allocation": {"penalty_eur_per_h": 0}}
    sim = Simulation(tmp_path, gateways=("OLD", "WIND"), ders=ders, generation=None, settings=settings).start()
    sim.cut_off.add("OLD")
    (tmp_path / "ders.csv").write_text(ders.replace("OLD,2,pv,3,1,3\n", ""))
    sim.now += timedelta(hours=2)
    assert sim.restart().schedule("WIND")[-1] == 0
    assert sim.advance(30).schedule("WIND") == pytest.approx([2.03] * len(sim.schedule("WIND")), abs=0.02)
    sim.relink("OLD")
    assert sim.following == pytest.approx({"OLD": 0, "WIND": 5.03}, abs=0.02)


def test_a_silent_gateway_that_holds_too_much_is_marked_everywhere_and_replans_send_nothing(tmp_path, nonfirm):
    settings = {"mqtt": {"require_ack": True}, "allocation": {"penalty_eur_per_h": 0}}
    ders, load = "id,bus,kind,capacity_mw,priority\nWIND,1,wind,9,1\n", "time,load.scale\n00:00,{}\n"
    sim = Simulation(tmp_path, gateways=["WIND"], ders=ders, generation=None, load=load.format(3), settings=settings)
    sim.start().advance(10).deaf.add("WIND")  # from here on, replans have the same horizon
    (tmp_path / "load.csv").write_text(load.format(0))
    snapshot = sim.replan().advance(30).snapshot
    assert "alone takes line" in snapshot.handover.fallbacks[0]
    assert snapshot.degraded and sim.messages("WIND")[-1]["degraded"]
    assert sim.replan().advance(1).snapshot.revision == snapshot.revision
    with sole_daemon(sim.settings.store.path):
        assert "alone takes line" in nonfirm("status", sim.site).out
    sim.relink("WIND")
    assert not (sim.snapshot.degraded or sim.messages("WIND")[-1]["degraded"])


def test_the_guards_replan_treats_the_der_as_running(tmp_path):
    sim = Simulation(tmp_path, gateways=NAMES, settings={"mqtt": {"require_ack": True}}).start()
    assert sum(sim.following.values()) > 6
    assert not sim.report("CHP", 2).snapshot.plan.idle.any()
    assert sum(sim.following.values()) < 5.05
    assert (sim.snapshot.guard.trips, sim.snapshot.guard.tripped) == (1, False)


def test_a_der_that_is_running_is_not_counted_idle_in_the_present_step(tmp_path):
    sim = Simulation(tmp_path, gateways=NAMES, prices="time,price_eur_per_mwh\n00:00,80\n").start().report("CHP", 0.5)
    (tmp_path / "prices.csv").write_text(PRICES)
    assert sim.replan().snapshot.plan.idle[:2, 2].tolist() == [False, True]
    assert sim.snapshot.guard.trips == 0
