"""`replan`, `live` and wider overrides, and how `status` and `history` show them."""

import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from config.errors import NonfirmError
from scheduler.daemon.store.database import sole_daemon
from scheduler.domain.inputs import Fallback
from scheduler.domain.live import Action, Lease, LiveState, Outcome, Trim
from scheduler.domain.standing import CaseName
from tests.support.plans import FULL_LINE, verdict
from tests.support.simulation import Simulation, limits
from tests.support.sites import write_site

FOR_A_WHILE = "--until", "2h", "--reason", "Storm"
CONTRACTS = {
    "PV": {"group": "east", "cap_hours": 0.01},
    "WIND": {"group": "east", "priority": 2},
    "STORE": {"import_capacity_mw": 5},
}


@pytest.fixture
def sim(tmp_path):
    """Running, a minute behind the commands' clock."""
    now = datetime.now(UTC) - timedelta(seconds=60)
    binding = replace(FULL_LINE, case=CaseName(("line 1 out",), "trafo 0"))
    plan = limits(
        *[{"PV": 4, "WIND": 3, "STORE": 2}] * 3,
        imports=[{"STORE": 4}] * 3,
        contracts=CONTRACTS,
        start=now.replace(minute=0, second=0, microsecond=0),
        verdicts=(verdict(binding=(binding,), cases=7, works=("line 1 out",)),) * 3,
    )
    sim = Simulation(tmp_path, plan, now=now, settings={"live": {"points": "points.csv"}}).start()
    with sole_daemon(sim.settings.store.path):
        yield sim


def test_a_group_and_the_site_are_capped_and_freed_apart(sim, nonfirm):
    assert (
        "Group east is capped at 5 MW in all"
        in nonfirm("override", sim.site, "--group", "east", "--limit-mw", 5, *FOR_A_WHILE).out
    )
    assert sim.advance(1).following == {"PV": 4, "WIND": 1, "STORE": 2}
    nonfirm("override", sim.site, "--all", "--limit-mw", 0, *FOR_A_WHILE)
    assert sim.advance(1).following == {"PV": 0, "WIND": 0, "STORE": 0}
    assert "Override: the site at most 0 MW in all" in nonfirm("status", sim.site).out
    assert "Other caps stay in force: group east and the site." in nonfirm("override", sim.site, "PV", "--clear").out
    assert "The cap on the site is lifted." in nonfirm("override", sim.site, "--all", "--clear").out
    assert sim.advance(1).following == {"PV": 4, "WIND": 1, "STORE": 2}
    shown = {der: nonfirm("history", sim.site, "--der", der).out for der in ("WIND", "STORE")}
    assert [("group east at most 5 MW" in text, "the site freed" in text) for text in shown.values()] == [
        (True, True),
        (False, True),
    ]


def test_a_cap_on_imports_leaves_one_on_exports_in_force(sim, nonfirm):
    nonfirm("override", sim.site, "STORE", "--limit-mw", 1, *FOR_A_WHILE)
    assert (
        "STORE is capped at 0.5 MW of imports"
        in nonfirm("override", sim.site, "STORE", "--import-limit-mw", 0.5, *FOR_A_WHILE).out
    )
    sim.advance(1)
    assert nonfirm("status", sim.site).out.splitlines()[-1].split()[:4] == ["STORE", "1.0000", "1.0000", "0.5000"]
    assert "with 1 MW, secure 1, import 0.5" in nonfirm("history", sim.site, "--der", "STORE").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--limit-mw", 1), "exactly one of"),
        (("PV", "--all", "--limit-mw", 1), "exactly one of"),
        (("--group", " ", "--limit-mw", 1), "needs a name"),
        (("--group", "Eest", "--limit-mw", 1), 'has no group "Eest"; did you mean "east"?'),
        (("PV", "--import-limit-mw", -1), "--import-limit-mw: must be a number, zero or more"),
    ],
)
def test_a_bad_target_or_cap_is_refused(tmp_path, nonfirm, arguments, cause):
    site = write_site(tmp_path, ders="id,bus,kind,capacity_mw,priority,group\nPV,2,pv,4,1,east\n")
    outcome = nonfirm("override", site, *arguments, *FOR_A_WHILE)
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_replan_starts_one_run_and_is_recorded(sim, nonfirm):
    assert nonfirm("replan", sim.site, "--reason", "New forecast").code == 0
    assert [job.reasons for job in sim.turn().turn().jobs[1:]] == [("request",)]
    assert "a run was asked for" in (text := nonfirm("history", sim.site).out) and "New forecast" in text


@pytest.mark.parametrize(
    ("result", "code", "said"),
    [
        ({}, 0, "Plan second is stored."),
        ({"fallbacks": (Fallback("load", (0,), "No load."),)}, 3, "No load."),
        (NonfirmError("No grid."), 1, "No grid."),
    ],
)
def test_replan_can_wait_for_the_outcome(sim, nonfirm, monkeypatch, result, code, said):
    sim.planner.plan = replace(sim.planner.plan, id="second", **result) if isinstance(result, dict) else result

    def daemon_turns(_):
        sim.now = datetime.now(UTC)
        sim.turn()

    monkeypatch.setattr("scheduler.cli.replan.time.sleep", daemon_turns)
    outcome = nonfirm("replan", sim.site, "--wait")
    assert (outcome.code, said in outcome.out + outcome.err) == (code, True)


def test_without_a_daemon_or_points_the_commands_say_so_and_create_nothing(tmp_path, nonfirm):
    site = write_site(tmp_path)
    outcomes = nonfirm("replan", site), nonfirm("live", site, "--mode", "trim"), nonfirm("live", site)
    assert [outcome.code for outcome in outcomes] == [1, 2, 0]
    assert "not running" in outcomes[0].err and "`points`" in outcomes[1].err and "no live control" in outcomes[2].out
    assert not list(tmp_path.glob("nonfirm.db*"))


def test_live_warns_while_the_daemon_runs_without_the_points_that_were_added_since(tmp_path, nonfirm):
    sim = Simulation(tmp_path, limits({"PV": 4})).start()
    write_site(tmp_path, settings={"live": {"points": "points.csv"}})
    with sole_daemon(sim.settings.store.path):
        assert "need a restart" in nonfirm("live", sim.site, "--mode", "trim").err


def test_the_mode_changes_without_a_restart_and_what_live_control_does_is_shown(sim, nonfirm):
    assert "in mode shadow" in nonfirm("live", sim.site).out
    assert nonfirm("live", sim.site, "--mode", "auto").code == 2
    assert "in mode release" in nonfirm("live", sim.site, "--mode", "release", "--reason", "Trial over").out
    until = sim.planner.plan.horizon.end

    def answer(asked):
        trims, lease = (Trim("WIND", 1, 1, None, asked.now, until, ""),), Lease("PV", 5, None, asked.now, until)
        action = Action(asked.now, "trim", True, {"WIND": 1}, {}, "line 0 at 120%", {"cable": 6.1})
        return Outcome(asked.now, asked.mode, LiveState(trims, leases=(lease,)), actions=(action,), ignoring=("STORE",))

    sim.cycles.answer = answer
    assert sim.advance(25, tick=5).snapshot.live.mode == "release"
    for command in ("live", "status"):
        text = nonfirm(command, sim.site).out
        assert all(part in text for part in ("Trial over", "Trimmed: WIND to 1 MW.", "! Ignoring a cut: STORE."))
    assert "Leased: PV to 5 MW." in text
    text = nonfirm("history", sim.site).out
    assert "live control set to release" in text and "WIND to 1 MW: line 0 at 120%" in text
    events = json.loads(nonfirm("history", sim.site, "--json", "--der", "WIND").out)["events"]
    assert next(event["readings"] for event in events if event["event"] == "trim") == {"cable": 6.1}


def test_status_names_the_works_the_case_that_binds_and_who_is_near_a_cap(sim, nonfirm):
    sim.advance(30, tick=30)
    text = nonfirm("status", sim.site).out
    assert "Works in this step: line 1 out." in text and "hold in 7 cases" in text
    assert "Binding: line 0 at 100.0% (limit 100.0%) if trafo 0 trips, with line 1 out." in text
    assert "! Near a cap on curtailment: PV (83%)." in text  # 30 of 36 seconds
    sim.advance(30, tick=30)
    assert "! Cap on curtailment spent: PV (167%)." in nonfirm("status", sim.site).out
    assert "Planned with works: line 1 out." in nonfirm("history", sim.site).out


HEAVY = {"pandas", "scipy", "pandapower", "pyomo", "matplotlib", "httpx", "openpyxl", "jinja2", "apscheduler"}
RUN_AND_LIST = """
import sys
from scheduler.cli.main import main
for command in sys.argv[2:]:
    try:
        main([part.replace("SITE", sys.argv[1]) for part in command.split()])
    except SystemExit as stop:
        assert not stop.code
print(*sys.modules)
"""


def test_the_control_rooms_commands_load_no_heavy_library_and_no_other_command(sim):
    commands = "status SITE", "override SITE PV --limit-mw 1 --until 1h --reason x", "replan SITE", "gateway --help"
    line = [sys.executable, "-c", RUN_AND_LIST, sim.site, *commands]
    loaded = subprocess.run(line, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    assert {*HEAVY, "scheduler.cli.plan"}.intersection(loaded) == set()
