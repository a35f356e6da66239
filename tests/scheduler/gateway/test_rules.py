import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduler.gateway.contract import Schedule, Topics, decode
from scheduler.gateway.rules import Gateway
from tests.support.payloads import schedule, stamp

NOON = datetime(2026, 7, 25, 12, tzinfo=UTC)
SCHEDULE_TOPIC = "nonfirm/north/der/PV1/schedule"


class Bench:
    """A gateway with a clock, a disk and a wire in memory."""

    def __init__(self):
        self.now, self.disk, self.disk_full, self.sent = NOON, None, False, []
        self.restart()

    def restart(self):
        self.gateway = Gateway(
            Topics("nonfirm", "north"),
            "PV1",
            now=lambda: self.now,
            publish=lambda topic, payload: self.sent.append((topic, json.loads(payload))),
            save=self._save,
            saved=self.disk and decode(Schedule, self.disk),
        )

    def schedule(self, revision, topic=SCHEDULE_TOPIC, **changes):
        self.gateway.receive(topic, json.dumps(schedule(revision, NOON, **changes)).encode())

    def status(self, state, age=0, retained=False):
        payload = {"state": state, "time": stamp(self.now - timedelta(seconds=age))}
        self.gateway.receive("nonfirm/north/status", json.dumps(payload).encode(), retained)

    def after(self, seconds=0):
        self.now += timedelta(seconds=seconds)
        return self.gateway.setpoint()

    @property
    def acks(self):
        return [payload["revision"] for topic, payload in self.sent if topic == "nonfirm/north/der/PV1/ack"]

    def _save(self, payload):
        if self.disk_full:
            raise OSError("No space left on device")
        self.disk = payload


@pytest.fixture
def bench():
    bench = Bench()
    bench.schedule(7)
    return bench


def test_without_a_schedule_nothing_is_exported_or_imported():
    bench = Bench()
    bench.status("online")
    assert bench.after() == (0, "firm", None, 0)


def test_the_limit_is_followed_until_120_seconds_of_silence(bench):
    assert bench.after() == (1.5, "secure", 7, None)
    bench.status("online")
    assert bench.after(119) == (4.0, "limit", 7, None)
    assert bench.after(1) == (1.5, "secure", 7, None)


def test_the_next_interval_and_then_the_firm_capacity_follow_without_a_message(bench):
    assert bench.after(3600) == (2.5, "secure", 7, None)
    assert bench.after(3600) == (0.5, "firm", 7, None)


@pytest.mark.parametrize(("firm", "firm_import_mw"), [({"firm_import_mw": 0.25}, 0.25), ({}, 0)])
def test_an_import_limit_holds_in_both_tiers_and_ends_with_the_schedule(bench, firm, firm_import_mw):
    bench.schedule(8, imports=(2.0, 1.0), **firm)
    bench.status("online")
    assert bench.after() == (4.0, "limit", 8, 2.0)
    assert bench.after(3600) == (2.5, "secure", 8, 1.0)
    assert bench.after(3600) == (0.5, "firm", 8, firm_import_mw)


def test_a_last_will_counts_although_it_is_older_than_the_heartbeat(bench):
    bench.status("online")
    bench.status("offline", age=5000)
    assert bench.after().tier == "secure"
    bench.status("online")
    assert bench.after().tier == "limit"


def test_a_retained_online_lasts_from_its_own_time(bench):
    bench.status("online", age=100, retained=True)
    assert bench.after(19).tier == "limit"
    assert bench.after(1).tier == "secure"


@pytest.mark.parametrize("age", [0, -10])
def test_a_restored_broker_cannot_bring_back_an_online_from_before_the_offline(bench, age):
    bench.status("online", age=age)
    bench.status("offline")
    bench.after(5)
    bench.status("online", age=age + 5, retained=True)
    assert bench.after().tier == "secure"


def test_a_daemon_clock_that_is_ahead_buys_no_time(bench):
    bench.status("online", age=-3600, retained=True)
    assert bench.after().tier == "secure"
    bench.status("online", age=-60)
    assert bench.after(119).tier == "limit"
    assert bench.after(1).tier == "secure"


@given(st.lists(st.integers(1, 9) | st.just("restart"), max_size=20))
def test_the_highest_revision_is_held_and_acknowledged_in_any_order_and_across_restarts(events):
    bench, highest = Bench(), []
    for event in events:
        if event == "restart":
            bench.restart()
        else:
            bench.schedule(event, tiers=[(event, event)])
            highest.append(max([event, *highest]))
        assert bench.after().mw == max(highest, default=0)
    assert bench.acks == highest


def test_a_schedule_that_cannot_be_stored_is_followed_but_acknowledged_only_once_it_is(bench):
    bench.disk_full = True
    bench.schedule(8, tiers=[(1, 1)])
    bench.gateway.acknowledge()
    assert (bench.after(), bench.acks) == ((1, "secure", 8, None), [7])
    bench.disk_full = False
    bench.status("online")
    assert (json.loads(bench.disk)["revision"], bench.acks) == (8, [7, 8])


@pytest.mark.parametrize(
    "changes",
    [{"der": "PV2"}, {"site": "south"}, {"topic": "nonfirm/north/der/PV2/schedule"}, {"format": 2}, {"firm_mw": -1}],
)
def test_a_foreign_or_bad_schedule_changes_nothing(bench, changes):
    bench.schedule(8, **changes)
    assert (bench.after().revision, bench.acks) == (7, [7])


def test_a_cleared_topic_leaves_the_schedule_in_force(bench):
    bench.gateway.receive(SCHEDULE_TOPIC, b"")
    assert bench.after() == (1.5, "secure", 7, None)


def test_telemetry_carries_the_present_time(bench):
    bench.gateway.report(2.25)
    assert bench.sent[-1] == ("nonfirm/north/der/PV1/telemetry", {"time": "2026-07-25T12:00:00Z", "export_mw": 2.25})
