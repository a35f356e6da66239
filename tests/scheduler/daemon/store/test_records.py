"""What schema 2 added: overrides in both directions, modes, live records, outages and past forecasts."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from config.load import load_settings
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.forecasts import past_forecast
from scheduler.daemon.store.live_records import LiveRecord, add_live_record
from scheduler.daemon.store.memory import Memory
from scheduler.daemon.store.overrides import add_override, clear_override, overrides_in_force
from scheduler.daemon.store.packing import run_documents, unpack_inputs
from scheduler.daemon.store.records import RunRecord, add_run, prune
from scheduler.daemon.store.review import history_of
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Demand, Inputs, LoadColumn
from scheduler.domain.live import Lease, LiveState
from scheduler.domain.standing import Change, Outage
from tests.support.plans import MIDNIGHT, plan_of
from tests.support.simulation import NOON, Simulation, limits
from tests.support.sites import write_site

HOUR = timedelta(hours=1)
LIVE = {"points": "points.csv", "mode": "shadow"}
HOUSES, MILL = LoadColumn("load", 0, "p_mw"), LoadColumn("load", 1, "p_mw")


@pytest.fixture
def settings(tmp_path):
    return load_settings(write_site(tmp_path))


@pytest.fixture
def database(settings):
    with Database(settings.store.path, "north", write=True) as opened:
        yield opened


def cap(limit_mw=None, import_limit_mw=None, hours=100, scope="der"):
    return Override("A", limit_mw, NOON + hours * HOUR, "works", NOON, "operator", import_limit_mw, scope)


def test_a_cap_on_one_direction_or_scope_leaves_the_others_in_force_even_after_pruning(database):
    for override in (cap(1, 2), cap(9, scope="group")):
        add_override(database, override)
    assert overrides_in_force(database, NOON) == (cap(1, 2), cap(9, scope="group"))
    add_override(database, cap(5, hours=1))
    assert overrides_in_force(database, NOON) == (cap(None, 2), cap(5, hours=1), cap(9, scope="group"))
    prune(database, NOON + 2 * HOUR, ())
    assert overrides_in_force(database, NOON + 50 * HOUR) == (cap(None, 2), cap(9, scope="group"))
    clear_override(database, "A", "", NOON, "operator")
    assert overrides_in_force(database, NOON) == (cap(9, scope="group"),)


def test_a_mode_outlasts_restarts_and_pruning_until_the_sites_file_is_given_another(tmp_path):
    def restarted(mode):
        sim.settings = load_settings(write_site(tmp_path, settings={"live": LIVE | {"mode": mode}}))
        return sim.restart().advance(2).snapshot.live.mode

    sim = Simulation(tmp_path, limits({"A": 8}), settings={"live": LIVE}).start().request("mode", "release")
    prune(sim.database, NOON + HOUR, [sim.snapshot.revision])
    assert [restarted(mode) for mode in ("shadow", "trim", "trim", "shadow")] == ["release", "trim", "trim", "shadow"]
    events = history_of(sim.database, "north", der=None, since=None, last=None)["events"]
    assert [(event["mode"], event["user"]) for event in events if event["event"] == "mode"] == [
        ("release", "operator"),
        ("trim", "the site's file"),
        ("shadow", "the site's file"),
    ]


def test_a_mode_that_is_asked_for_after_an_edit_is_not_undone_by_the_restart(tmp_path):
    sim = Simulation(tmp_path, limits({"A": 8}), settings={"live": LIVE}).start()
    sim.settings = load_settings(write_site(tmp_path, settings={"live": LIVE | {"mode": "release"}}))
    assert sim.request("mode", "trim").restart().snapshot.live.mode == "trim"


def test_the_same_limits_again_extend_a_live_record_which_is_pruned_by_its_end(database):
    for hours, limit_mw in enumerate((3, 3, 3, 2)):
        readings = {"cable": 6.0 + hours, "busbar": float("nan")}
        add_live_record(
            database, LiveRecord(NOON + hours * HOUR, "trim", "trim", {"A": {"limit_mw": limit_mw}}, "", readings)
        )

    def kept(hours):
        prune(database, NOON + hours * HOUR, ())
        events = history_of(database, "north", der="A", since=None, last=None)["events"]
        return [(event["time"][11:13], event["last"][11:13], event["readings"]) for event in events]

    assert kept(1) == [("10", "12", {"cable": 6, "busbar": None}), ("13", "13", {"cable": 9, "busbar": None})]
    assert len(kept(2.5)) == 1


def test_renewals_of_a_lease_do_not_swell_the_store(tmp_path):
    sim = Simulation(tmp_path, limits({"A": 8}), settings={"live": LIVE | {"mode": "release"}}).start()
    sim.cycles.answer = lambda asked: LiveState(leases=(Lease("A", 9, None, NOON, asked.now + timedelta(seconds=120)),))

    def rows():
        tables = "revisions", "confirmations", "spans", "live_records"
        return [sim.database.rows(f"SELECT count(*) FROM {table}") for table in tables]

    before = sim.advance(300, tick=60) and rows()
    assert (sim.advance(1800, tick=60).following, rows()) == ({"A": 9}, before)
    assert len(sim.messages("A")) > 30
    assert Memory.restore(sim.database, sim.settings).ledger.revision == sim.snapshot.revision


def run_of(start, load_mw, columns=(HOUSES,), **more):
    """48 hours in which each column's load is `load_mw` and its element's index."""
    plan, ones = plan_of([[1]] * 48, start=start), np.ones(48)
    values = np.tile([load_mw + column.element for column in columns], (48, 1))
    inputs = Inputs(plan.horizon, ones, ones, plan.available_mw, Demand(columns, values, ones, ones > 0), ones, **more)
    return RunRecord(start, ("test",), plan=plan, documents=run_documents(plan, inputs))


@pytest.mark.parametrize(
    "outages",
    [None, (), (Outage(NOON, None, Change("line 3", 0.85), "Hot"), Outage(NOON, NOON + HOUR, Change("bus 1", "out")))],
)
def test_a_runs_list_of_works_is_read_back(outages):
    assert unpack_inputs(run_of(NOON, 1, outages=outages).documents).outages == outages


def test_past_load_is_what_was_forecast_before_each_day_began(settings, database):
    both = HOUSES, MILL
    runs = (-30, 10, (MILL,)), (-10, 20, both), (-1, 30, both[::-1]), (0, 40, both), (23, 50, both), (30, 60, both)
    for hours, load_mw, columns in runs:
        add_run(database, run_of(MIDNIGHT + hours * HOUR, load_mw, columns))
    demand = past_forecast(settings, Horizon(MIDNIGHT - 48 * HOUR, 96, 60))
    assert (demand.columns, demand.known.tolist()) == (both, [False] * 48 + [True] * 48)
    assert demand.values[48:].tolist() == [[30, 31]] * 24 + [[50, 51]] * 24


def test_without_a_store_no_past_load_is_known(settings):
    assert not past_forecast(settings, Horizon(MIDNIGHT, 24, 60)).known.any()
    assert not settings.store.path.exists()


def test_a_removed_ders_contract_survives_a_restart(tmp_path):
    plan = limits({"A": 5, "B": 5}, contracts={"B": {"contract_start": date(2024, 2, 29)}})
    sim = Simulation(tmp_path, plan, settings={"mqtt": {"require_ack": True}}).start()
    sim.deaf.add("B")
    sim.replan(replace(limits({"A": 5}), id="plan-2"))
    assert Memory.restore(sim.database, sim.settings).removed == {"B": plan.register.ders[1]}
