import json
from datetime import timedelta

import pytest

from scheduler.daemon.live import measurements
from tests.support.simulation import NOON, Simulation, limits


@pytest.fixture
def sim(tmp_path):
    return Simulation(tmp_path, limits({"A": 4}), settings={"live": {"points": "points.csv"}}).start()


def put(sim, payload, times=1):
    for _ in range(times):
        sim.core.inbox.put(sim.topics.measurements, payload)


def dropped(sim):
    return {reason: count for reason, count in sim.turn().snapshot.live.dropped.items() if count}


def next_cycle_sees(sim):
    question = sim.advance(10, tick=0.25).cycles.questions[-1]
    return {point: one.value for point, one in question.measurements.items()}


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "malformed"),
        (b"\xff\xfe", "malformed"),
        (b'{"values": {"cable": 1}}', "malformed"),
        (b'{"time": "2026-07-25T10:00:00Z", "values": {"cable": NaN}}', "malformed"),
        (b"[" * 100_000, "malformed"),
        (b" " * 300_000, "oversized"),
        (b'{"time": "2026-07-25T10:00:00Z", "values": {"x": 1, "y": 2}}', "unknown_point"),
        (b'{"time": "2026-07-25T11:00:00Z", "values": {"cable": 1}}', "future"),
    ],
    ids=range(8),
)
def test_a_bad_message_is_counted_and_changes_nothing(sim, payload, reason):
    put(sim, payload)
    assert (dropped(sim), next_cycle_sees(sim)) == ({reason: 1}, {})


def test_a_late_or_repeated_value_never_replaces_the_newest(sim):
    sim.measure({"cable": -4, "tie": None}).measure({"cable": -4}).measure({"cable": 0}, NOON - timedelta(seconds=9))
    assert (dropped(sim), next_cycle_sees(sim)) == ({"repeated": 1, "late": 1}, {"cable": -4, "tie": None})


def test_of_a_flood_of_values_the_newest_counts(sim):
    for count in range(1, 101):
        sim.measure({"cable": count}, NOON + timedelta(milliseconds=count))
    assert (dropped(sim), next_cycle_sees(sim)) == ({"flooding": 90}, {"cable": 100})


def message(time, **values):
    return json.dumps({"time": time.isoformat(), "values": values}).encode()


@pytest.mark.parametrize(
    "flood",
    [
        lambda n: b"%050d" % n,
        lambda n: b"{%0100d" % n,
        lambda n: message(NOON, **{"x" * 20_000: n}),
        lambda n: message(NOON - timedelta(hours=1), cable=n, tie=1),
        lambda n: message(NOON + timedelta(hours=1), cable=n, tie=1),
        lambda n: message(NOON - timedelta(seconds=1), cable=123.456, tie=1),
        lambda n: message(NOON, x=n),
    ],
    ids=["text", "broken", "large", "old", "future", "copies", "another point"],
)
def test_a_flood_is_counted_in_full_and_pushes_out_no_good_message(sim, flood):
    count = min(12_000, 2_000_000 // len(flood(0)))
    put(sim, message(NOON, cable=-4.000001, tie=0))
    for number in range(count):
        put(sim, flood(number))
    assert next_cycle_sees(sim) == {"cable": -4.000001, "tie": 0}
    assert sum(dropped(sim).values()) == count


def test_a_flood_takes_bounded_memory(sim):
    for number in range(1000):
        put(sim, b"{%0250000d" % number)
    assert dropped(sim.advance(1, tick=0.25)) == {"flooding": 996, "malformed": 4}  # four fit into a mebibyte


def test_of_two_values_with_one_time_the_last_counts_whatever_their_size(sim):
    first, second = message(NOON, cable=1) + b" " * 1000, message(NOON, cable=2)
    for payload in (second, first, second):
        put(sim, payload)
    assert next_cycle_sees(sim) == {"cable": 2}


def test_a_cut_goes_out_before_any_of_a_flood_is_read(sim, monkeypatch):
    put(sim, b"{", times=50_000)
    cut_was_out = []
    decode = measurements.decode

    def watched(*arguments):
        cut_was_out.append(sim.core.snapshot(sim.now).sent.at(sim.now).limit_mw[0] == 1)
        return decode(*arguments)

    monkeypatch.setattr(measurements, "decode", lambda *a: decode(*a) if cut_was_out else watched(*a))
    assert sim.override("A", 1).following == {"A": 1}
    assert cut_was_out == [True]


def test_a_site_without_points_ignores_measurements(tmp_path):
    sim = Simulation(tmp_path, limits({"A": 4})).start()
    assert sim.measure({"cable": 1}).turn().snapshot.live is None
