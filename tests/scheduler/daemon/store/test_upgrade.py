"""A store that release 1.0 wrote, from noon on 25 July, with 10 MW available throughout.

A had 8 MW for 72 hours, then 5 MW for 6 hours, in one of which the daemon was down and the secure 4 MW held: 175 MWh.
B was capped at 1 MW for an hour. The records of the first 48 hours have been pruned.
"""

import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from scheduler.daemon.store import backfill
from scheduler.daemon.store.database import Database, sole_daemon
from scheduler.daemon.store.upgrade import Past, counting_the_past
from tests.support.programs import eventually
from tests.support.simulation import NOON, Simulation, limits

STOPPED = NOON + timedelta(hours=78)
DERS = (
    "id,bus,kind,capacity_mw,priority,cap_mwh,excess_eur_per_mwh,contract_start\nA,1,pv,10,1,170,40,\nB,1,pv,10,2,,,\n"
)
KILL = """
import os, signal, sqlite3, sys
from pathlib import Path
from scheduler.daemon.store.database import Database

def connect(*arguments, real=sqlite3.connect, **options):
    connection = real(*arguments, **options)
    connection.execute("PRAGMA cache_size = 1")  # so that half of the migration is on disk
    connection.set_trace_callback(lambda text: "user_version =" in text and os.kill(os.getpid(), signal.SIGKILL))
    return connection

sqlite3.connect = connect
Database(Path(sys.argv[1]), "north", write=True)
"""


@pytest.fixture
def sim(tmp_path):
    plan = limits(*[{"A": 5, "B": 10}] * 3, start=STOPPED, id="new", contracts={"A": {"cap_mwh": 170}})
    sim = Simulation(tmp_path, plan, now=STOPPED, ders=DERS)
    with closing(sqlite3.connect(sim.settings.store.path)) as connection:
        connection.executescript((Path(__file__).parent / "version-1-pruned.sql").read_text())
        connection.execute("PRAGMA journal_mode = WAL")
    return sim


def old_records(path):
    tables = "runs", "documents", "run_documents", "revisions", "confirmations", "tallies"
    queries = [f"SELECT * FROM {table}" for table in tables]
    queries += ["SELECT id, der, limit_mw, until, reason, created, user FROM overrides"]
    queries += ["SELECT * FROM state WHERE name IN ('site', 'control', 'sent') ORDER BY name"]
    with closing(sqlite3.connect(path)) as connection:
        return [connection.execute(query).fetchall() for query in queries]


def statement(nonfirm, sim):
    return json.loads(nonfirm("statement", sim.site, "--from", "2026-01-01", "--to", "2026-07-28", "--json").out)


def energy_by_cause(account):
    return [(row["cause"], row["start"][5:16], row["curtailed_mwh"]) for row in account["rows"]]


EXPECTED = [
    ("carried", "12-31T23:00", 97),  # 48 hours of 2 MW, and the secure tier's 1 MW more for an hour
    ("limit", "07-27T10:00", 24),
    ("limit", "07-27T22:00", 54),
]


def test_what_the_old_store_still_shows_is_counted_and_the_rest_is_carried_over(sim, nonfirm):
    before = old_records(sim.settings.store.path)
    drawn = statement(nonfirm, sim)
    a, b = drawn["accounts"]
    assert (energy_by_cause(a), energy_by_cause(b)) == (EXPECTED, [("override", "07-28T12:00", 9)])
    assert (a["total"]["curtailed_hours"], a["total"]["compensation_eur"]) == (78, 5 * 40)
    assert drawn["complete_from"] == "2026-07-28T16:00:00Z"
    text = nonfirm("statement", sim.site, "--from", "2026-07-28", "--to", "2026-07-28").out
    assert "The counts are complete from 2026-07-28 18:00." in text and "175.0000 of 170 MWh" in text
    assert old_records(sim.settings.store.path) == before


@pytest.mark.parametrize("restarts", [False, True])
def test_the_daemon_starts_at_once_and_takes_the_past_in_when_it_has_been_counted(sim, nonfirm, restarts):
    sim.now += timedelta(hours=1)
    assert sim.start().advance(3600, tick=1800).snapshot.allowances[0].counters.curtailed_mwh == 6 + 5
    assert "still being counted" in nonfirm("status", sim.site).out
    with counting_the_past(sim.database, "north", sim.settings.zone):
        eventually(lambda: not Past.of(sim.database).pending)
    [allowance] = (sim.restart() if restarts else sim.advance(36, tick=36)).snapshot.allowances
    expected_mwh = pytest.approx(175 + 6 + 5 + (0 if restarts else 0.05))
    assert (allowance.counters.curtailed_mwh, sim.snapshot.ders["A"].curtailed_mwh) == (expected_mwh, expected_mwh)
    assert "! Cap on curtailment spent: A (109%)." in nonfirm("status", sim.site).out


def test_an_override_that_outlasts_the_upgrade_stays_the_cause(tmp_path, nonfirm):
    """In this store B waits at 2 MW for the plan's 7. Here it is capped at those 2."""
    sim = Simulation(tmp_path, limits({"A": 3, "B": 7}), now=NOON + timedelta(minutes=30), ders=DERS)
    with closing(sqlite3.connect(sim.settings.store.path)) as connection:
        connection.executescript(
            (Path(__file__).parent / "version-1.sql").read_text() + "UPDATE overrides SET limit_mw = 2;"
        )
    sim.start()
    assert statement(nonfirm, sim)["accounts"][1]["rows"][-1]["cause"] == "override"


def test_a_damaged_old_plan_costs_its_causes_but_no_energy(sim, nonfirm):
    with closing(sqlite3.connect(sim.settings.store.path)) as connection, connection:
        connection.execute(
            "UPDATE documents SET body = x'00' WHERE digest IN (SELECT digest FROM run_documents WHERE run = 5)"
        )
    rows = energy_by_cause(statement(nonfirm, sim)["accounts"][0])
    assert [(cause, mwh) for cause, _, mwh in rows] == [("carried", 145), ("limit", 30)]


def test_a_total_from_before_a_contract_year_began_is_left_out_and_named(sim, nonfirm, tmp_path):
    (tmp_path / "ders.csv").write_text(DERS.replace("170,40,", "170,40,2020-04-01"))
    text = nonfirm("statement", sim.site, "--from", "2026-07-01", "--to", "2026-07-31", "--der", "A").out
    assert "78.0000 of 170 MWh" in text and "another 97.0000 MWh" in text


def test_a_kill_in_mid_migration_loses_nothing(sim, nonfirm):
    path = sim.settings.store.path
    before = old_records(path)
    assert subprocess.run([sys.executable, "-c", KILL, path], check=False).returncode == -signal.SIGKILL
    assert Path(f"{path}-wal").stat().st_size > 0
    assert json.loads(nonfirm("status", sim.site, "--json").out)["ders"]["A"]["curtailed_mwh"] == 175
    assert old_records(path) == before
    assert energy_by_cause(statement(nonfirm, sim)["accounts"][0]) == EXPECTED


def test_counting_the_past_goes_on_where_it_was_interrupted(sim, nonfirm, monkeypatch):
    monkeypatch.setattr(backfill, "_carry_over", lambda *_: sys.exit("killed"))
    with Database(sim.settings.store.path, "north", write=True) as database:
        with pytest.raises(SystemExit):
            backfill.backfill(database, sim.settings.zone)
        assert database.rows("SELECT sum(curtailed_mwh) FROM spans") == [(48,)]
    monkeypatch.undo()
    rows = energy_by_cause(statement(nonfirm, sim)["accounts"][0])
    assert (rows[0], sum(mwh for *_, mwh in rows)) == (EXPECTED[0], 175)


def test_a_daemon_of_the_old_release_is_given_nothing_that_it_would_misread(sim, nonfirm):
    cap = "--until", "1h", "--reason", "Works"
    with sole_daemon(sim.settings.store.path):
        assert nonfirm("override", sim.site, "A", "--limit-mw", 1, *cap).code == 0
        refused = nonfirm("override", sim.site, "--all", "--limit-mw", 1, *cap), nonfirm("replan", sim.site)
    assert [(one.code, "earlier release" in one.err) for one in refused] == [(1, True)] * 2
