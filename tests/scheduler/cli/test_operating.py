"""`status`, `history` and `override`, on a store that the daemon's core has written."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from scheduler.cli.operating import parse_time
from scheduler.daemon.store.database import sole_daemon
from scheduler.domain.horizon import iso
from tests.support.simulation import Simulation, limits
from tests.support.sites import write_site

CAP = ("--limit-mw", 1.5, "--until", "2h", "--reason", "Cable work")


@pytest.fixture
def sim(tmp_path):
    """In mid-handover: PV is silent after a cut from 8 to 3 MW."""
    now = datetime.now(UTC) - timedelta(seconds=40)
    old, new = (
        limits(*[mw] * 3, start=now.replace(minute=0, second=0, microsecond=0), id=name)
        for name, mw in {"abc1": {"PV": 8, "WIND": 2}, "abd2": {"PV": 3, "WIND": 7}}.items()
    )
    sim = Simulation(tmp_path, old, now=now, settings={"mqtt": {"require_ack": True}}).start()
    sim.deaf.add("PV")
    return sim.advance(1).replan(new).advance(35, tick=5)


def test_status_shows_what_was_sent_and_who_is_silent(sim, nonfirm):
    with sole_daemon(sim.settings.store.path):
        text, state = nonfirm("status", sim.site).out, json.loads(nonfirm("status", sim.site, "--json").out)
    assert "The daemon is running." in text and "! Silent: PV." in text
    assert [line.split()[:2] for line in text.splitlines()[-2:]] == [["PV", "3.0000"], ["WIND", "2.0000"]]
    assert (state["plan"]["id"], state["waiting_for"], state["revision"]) == ("abd2", ["PV"], sim.snapshot.revision)
    assert state["ders"]["PV"]["acknowledged"] < state["ders"]["PV"]["revision"]
    assert "! The daemon is not running" in nonfirm("status", sim.site).out


@pytest.mark.parametrize("command", ["status", "history"])
def test_before_the_first_serve_there_is_a_sentence_and_no_new_file(tmp_path, nonfirm, command):
    outcome = nonfirm(command, write_site(tmp_path))
    assert (outcome.code, list(tmp_path.glob("nonfirm.db*"))) == (1, [])
    assert "`nonfirm serve` has not run" in outcome.err


def test_history_says_what_was_sent_when_and_why(sim, nonfirm):
    events = json.loads(nonfirm("history", sim.site, "--json", "--der", "PV").out)["events"]
    revisions = [event for event in events if event["event"] == "revision"]
    assert [event["schedule"] for event in revisions] == sim.messages("PV")[:2]
    assert [(event["reason"], list(event["acknowledged"])) for event in revisions] == [
        ("start-up", ["PV"]),
        ("new plan; cuts first", []),
    ]
    assert "to PV (0 acknowledged): new plan; cuts first" in nonfirm("history", sim.site, "--last", 2).out
    assert json.loads(nonfirm("history", sim.site, "--json", "--since", "1s").out)["events"] == []
    assert 'did you mean "WIND"' in nonfirm("history", sim.site, "--der", "wind").err


def test_any_stored_plan_can_be_exported_and_explained(sim, nonfirm, tmp_path):
    assert nonfirm("history", sim.site, "--plan", "abc", "--out", tmp_path / "old.json").code == 0
    assert "Line 0 is at its loading limit" in nonfirm("explain", tmp_path / "old.json", "PV").out
    assert json.loads(nonfirm("history", sim.site, "--plan", "latest").out)["id"] == "abd2"
    assert "several plans" in nonfirm("history", sim.site, "--plan", "ab").err
    assert nonfirm("history", sim.site, "--plan", "%").code == 2
    assert nonfirm("history", sim.site, "--out", sim.settings.store.path).code == 2


def test_all_that_a_plan_was_made_from_can_be_exported(tmp_path, nonfirm):
    sim, folder = Simulation(tmp_path, gateways=("PV",)).start(), tmp_path / "proof"
    assert nonfirm("history", sim.site, "--files", folder).code == 0
    assert (folder / "ders.csv").read_bytes() == (tmp_path / "ders.csv").read_bytes()
    assert (folder / "inputs.csv").read_text().splitlines()[1] == "2026-07-25T10:00:00Z,20.0,20.0,,1.0,1.0,4.0,3.0,2.0"
    assert "pandapower" in json.loads((folder / "versions.json").read_text())
    assert "exists" in nonfirm("history", sim.site, "--files", folder).err


def test_an_override_is_applied_shown_and_lifted(sim, nonfirm):
    outcome = nonfirm("override", sim.site, "WIND", *CAP[:-1], "[red]Cable\x1b[2J'); DROP TABLE overrides")
    assert "WIND is capped at 1.5 MW" in outcome.out and "not running" in outcome.err
    assert sim.advance(1).following["WIND"] == 1.5
    assert "[red]Cable [2J'); DROP TABLE overrides" in nonfirm("status", sim.site).out
    assert "is lifted" in nonfirm("override", sim.site, "WIND", "--clear").out
    assert not sim.advance(1).snapshot.overrides
    assert "no cap to lift" in nonfirm("override", sim.site, "WIND", "--clear").out


def test_an_override_can_be_set_before_the_first_serve(tmp_path, nonfirm):
    sim = Simulation(tmp_path, limits({"PV": 8}))
    assert nonfirm("override", sim.site, "PV", *CAP).code == 0
    sim.now = sim.planner.plan.created
    assert sim.start().messages("PV")[0]["intervals"][0]["limit_mw"] == 1.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("WIDN", *CAP), 'has no DER "WIDN"; did you mean "WIND"?'),
        (("PV", *CAP[:4]), "--reason: is needed"),
        (("PV", *CAP[2:]), "--limit-mw: is needed"),
        (("PV", *CAP, "--limit-mw", -1), "zero or more"),
        (("PV", *CAP, "--limit-mw", "nan"), "zero or more"),
        (("PV", *CAP, "--until", "2020-01-01T00:00"), "has passed"),
        (("PV", *CAP, "--until", "teatime"), "is not a time"),
        (("PV", *CAP, "--until", "9" * 30 + "d"), "is not a time"),
        (("PV", *CAP, "--clear"), "takes neither"),
    ],
)
def test_a_bad_override_is_refused(tmp_path, nonfirm, arguments, cause):
    outcome = nonfirm("override", write_site(tmp_path), *arguments)
    assert outcome.code == 2
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("text", "ahead", "expected"),
    [
        ("90m", True, "2026-10-24T21:30:00Z"),
        ("1d", False, "2026-10-23T20:00:00Z"),
        ("23:00", True, "2026-10-24T21:00:00Z"),
        ("9:00", True, "2026-10-25T08:00:00Z"),
        ("23:00", False, "2026-10-23T21:00:00Z"),
        ("02:30", True, "2026-10-25T01:30:00Z"),  # the second of the two
        ("2026-12-01T12:00", True, "2026-12-01T11:00:00Z"),
        ("2026-12-01T12:00:00Z", True, "2026-12-01T12:00:00Z"),
    ],
)
def test_times_are_read_on_the_sites_clocks(text, ahead, expected):
    now = datetime(2026, 10, 24, 20, tzinfo=UTC)
    assert iso(parse_time(text, "--until", ZoneInfo("Europe/Amsterdam"), now, ahead=ahead)) == expected
