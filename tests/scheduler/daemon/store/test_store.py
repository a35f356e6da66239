import os
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from config.errors import InputError, NonfirmError
from scheduler.daemon.store import schema
from scheduler.daemon.store.database import Database, StoreError, daemon_is_running, sole_daemon
from scheduler.daemon.store.packing import unpack
from scheduler.daemon.store.review import history_of
from scheduler.domain.inputs import Fallback
from tests.support.programs import free_port
from tests.support.simulation import NOON, Simulation, limits

PLAN = limits(*[{"A": 10, "C": 4}] * 3, secure=[{"A": 6, "C": 4}] * 3, idle="C")
SPOIL_LIVE_STATE = """UPDATE state SET value = json_set(CAST(value AS TEXT), '$.live', json('{"state": "["}'))
    WHERE name = 'control'"""


@pytest.fixture
def sim(tmp_path):
    return Simulation(tmp_path, PLAN, settings={"mqtt": {"port": free_port()}, "http": {"port": 0}}).start()


@pytest.fixture
def store(sim):
    sim.crash()
    return sim.settings.store.path


def sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def overwrite(path, offset, length):
    content = bytearray(path.read_bytes())
    content[offset : offset + length] = b"\xa5" * length
    path.write_bytes(content)


def count(sim, table):
    return sim.database.rows(f"SELECT count(*) FROM {table}")[0][0]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("id,bus\n" * 100), "is damaged"),
        (lambda path: os.truncate(path, 10_000), "is damaged"),
        (lambda path: overwrite(path, 4096 * 3, 4096), "is damaged"),
        (lambda path: sql(path, "DROP TABLE revisions"), "is damaged"),
        (lambda path: sql(path, SPOIL_LIVE_STATE), "is damaged"),
        (lambda path: sql(path, "UPDATE documents SET body = x'00'"), "is damaged"),
        (lambda path: sql(path, "PRAGMA user_version = 99"), "is from a newer nonfirm"),
        (lambda path: sql(path, "PRAGMA application_id = 7"), "is another program's database"),
        (lambda path: sql(path, "UPDATE state SET value = 'south' WHERE name = 'site'"), "belongs to the site 'south'"),
    ],
)
def test_a_store_that_is_not_ours_to_use_is_refused_by_name_and_left_untouched(sim, store, nonfirm, spoil, cause):
    spoil(store)
    before = store.read_bytes()
    outcome = nonfirm("serve", sim.site)
    assert outcome.code == 2
    assert f"{store}: {cause}" in outcome.err
    assert store.read_bytes() == before
    assert not Path(f"{store}-wal").exists()


def test_a_second_daemon_is_refused_until_the_first_has_gone(store):
    with sole_daemon(store):
        assert daemon_is_running(store)
        with pytest.raises(NonfirmError, match="Another daemon is already running"), sole_daemon(store):
            pass
    assert not daemon_is_running(store)


def test_a_store_in_a_folder_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(InputError, match=r"the folder .*nowhere does not exist"):
        Database(tmp_path / "nowhere" / "nonfirm.db", "north", write=True)


def test_a_migration_keeps_the_records(sim, store, monkeypatch):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, ("ALTER TABLE runs ADD COLUMN host TEXT",)))
    sim.solving = True
    assert sim.start().snapshot.plan.id == PLAN.id
    assert sim.database.rows("SELECT host, user_version FROM runs, pragma_user_version") == [
        (None, len(schema.MIGRATIONS))
    ]


def test_a_migration_that_fails_halfway_changes_nothing(store, monkeypatch):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, ("DELETE FROM revisions", "NONSENSE")))
    with pytest.raises(StoreError):
        Database(store, "north", write=True)
    monkeypatch.undo()
    with Database(store, "north", write=False) as database:
        assert database.rows("SELECT count(*) FROM revisions") == [(1,)]


def test_a_store_of_the_first_release_opens_in_mid_handover(tmp_path, nonfirm):
    """A was cut from 8 to 3 MW and has not answered, B waits at 2 for its 7, and has a cap of 5."""
    sim = Simulation(tmp_path, limits({"A": 3, "B": 7}), settings={"mqtt": {"require_ack": True}})
    sql(sim.settings.store.path, (Path(__file__).parent / "version-1.sql").read_text())
    sim.solving, sim.deaf = True, {"A"}
    assert (sim.start().schedule("A"), sim.schedule("B")) == ([3], [2])
    sim.relink("A")
    assert sim.following == {"A": 3, "B": 5}
    assert "B at most 5 MW" in nonfirm("history", sim.site).out


def fill_disk(sim):
    sim.database.rows("PRAGMA max_page_count = 1")  # SQLite raises it to the present size


def test_on_a_full_disk_nothing_new_is_sent_and_gateways_fall_back_until_there_is_room(sim):
    fill_disk(sim)
    noise = np.random.default_rng(1).bytes(20_000).hex()
    sim.replan(limits(*[{"A": 9, "C": 1}] * 3, id="plan-2", warnings=(noise,))).advance(3700, tick=100)
    assert (sim.status, sim.following) == ("offline", {"A": 6, "C": 4})
    assert "disk is full" in sim.snapshot.unready
    assert (len(sim.messages("A")), len(sim.messages("A", "limit")), sim.snapshot.plan.id) == (1, 2, PLAN.id)
    assert [body["state"] for topic, body in sim.published if topic == sim.topics.status].count("online") == 1
    sim.database.rows("PRAGMA max_page_count = 1000000")
    assert sim.advance(40).following == {"A": 9, "C": 1}
    assert (sim.status, sim.snapshot.store_error) == ("online", None)


def test_a_guard_that_cannot_store_its_cuts_reports_offline_at_once(sim):
    sim.database.rows("PRAGMA query_only = ON")
    sim.solving = True
    assert sim.report("C", 3).following["A"] == 6
    assert (sim.status, len(sim.messages("A"))) == ("offline", 1)


def test_old_records_go_but_not_what_is_still_in_force(tmp_path):
    sim = Simulation(tmp_path, PLAN, settings={"store": {"keep_days": 2}, "schedule": {"replan_minutes": 1440}}).start()
    sim.override("A", 9, minutes=10**5).override("C", 1, minutes=10**5).override("C")
    sim.replan(limits({"A": 3, "C": 3}, id="plan-2", fallbacks=(Fallback("solver", (0,), "Timed out."),)))
    sim.solving = True
    assert (count(sim, "runs"), count(sim, "documents"), count(sim, "overrides")) == (2, 2, 3)
    sim.advance(timedelta(days=3).total_seconds(), tick=20_000).restart()
    tables = ("runs", "documents", "revisions", "confirmations", "overrides")
    assert [count(sim, table) for table in tables] == [1, 1, 1, 2, 1]
    assert (sim.snapshot.plan.id, [cap.der for cap in sim.snapshot.overrides]) == ("plan-2", ["A"])


def test_a_run_is_stored_without_secrets_and_shares_what_the_last_one_had(tmp_path):
    settings = {"mqtt": {"username": "daemon", "password": "hunter2"}}
    sim = Simulation(tmp_path, gateways=("PV",), settings=settings).start()
    before = count(sim, "documents")
    assert count(sim.advance(3600, tick=1800), "documents") == before + 2  # its plan and its time axis
    assert not any(b"hunter2" in unpack(body) for (body,) in sim.database.rows("SELECT body FROM documents"))
    assert b"hunter2" not in b"".join(path.read_bytes() for path in tmp_path.glob("nonfirm.db*"))
    events = history_of(sim.database, "north", der=None, since=NOON, last=None)["events"]
    assert [event["event"] for event in events] == ["run", "revision"] * 2
