import json
import math
from datetime import UTC, datetime, timedelta

from config.iec104 import PlantSettings, StationAddress
from connectors.iec104.station import Command, Station
from scheduler.daemon.delivery.stations_plant import Plant
from scheduler.gateway.contract import Topics
from tests.support.payloads import schedule, stamp

NOON = datetime(2026, 7, 25, 12, tzinfo=UTC)


class Bench:
    """A plant, and an RTU in memory that answers within the second."""

    def __init__(self, *, connected=True, **settings):
        self.now, self.obeys, self.mirrors_at_once, self.holds = NOON, True, True, 9.0
        self.commands, self.sent = [], []
        self.station = Station(StationAddress("rtu", 2404, 1), 300)
        self.plant = Plant(
            PlantSettings(der="PV1", setpoint_ioa=1, mirror_ioa=2, **settings),
            self.station,
            Topics("nonfirm", "north"),
            now=lambda: self.now,
            publish=lambda topic, payload: self.sent.append((topic.rpartition("/")[2], json.loads(payload))),
            patience=timedelta(seconds=30),
        )
        if connected:
            self.station.connect(self.now)

    def schedule(self, revision, *tiers, **changes):
        payload = schedule(revision, NOON, *[tiers] * bool(tiers), **changes)
        self.plant.receive("nonfirm/north/der/PV1/schedule", json.dumps(payload).encode())

    def status(self, state):
        self.plant.receive("nonfirm/north/status", json.dumps({"state": state, "time": stamp(self.now)}).encode())

    def after(self, seconds):
        for _ in range(seconds):
            self.now += timedelta(seconds=1)
            self.plant.turn()
            if self.station.heard:
                self._answer()
        return self.holds

    def _answer(self):
        self.station.heard = self.now
        for request in self.station.requests(self.now):
            if not isinstance(request, Command):
                self.station.report(2, self.holds, self.now)
                self.station.end_interrogation()
                continue
            self.commands.append(self.now)
            self.station.answer(1, selected=False, refusal=None if self.obeys else "the station refuses it")
            if self.obeys:
                self.holds = request.number
            if self.obeys and self.mirrors_at_once:
                self.station.report(2, self.holds, self.now)

    @property
    def acks(self):
        return [payload["revision"] for channel, payload in self.sent if channel == "ack"]


def test_without_a_schedule_the_rtu_keeps_what_it_has_and_is_reported_with_it():
    bench = Bench()
    assert (bench.after(30), bench.commands) == (9, [])
    assert bench.plant.stuck == (9, 0)
    bench.schedule(7)
    bench.plant.turn()
    assert (bench.plant.stuck, bench.plant.problem) == ((9, 0), None)


def test_without_a_watchdog_only_the_secure_limit_goes_out_and_only_once():
    bench = Bench()
    bench.schedule(7)
    bench.status("online")
    assert (bench.after(100), len(bench.commands), bench.acks, bench.plant.stuck) == (1.5, 1, [7], None)


def test_with_a_watchdog_the_limit_goes_out_three_times_a_period_while_the_daemon_is_online():
    bench = Bench(watchdog_seconds=30)
    bench.schedule(7)
    bench.status("online")
    assert (bench.after(60), len(bench.commands)) == (4, 6)
    bench.status("offline")
    assert bench.after(1) == 1.5


def test_a_cut_goes_out_two_seconds_before_its_step_and_a_raise_not_before_it():
    bench = Bench()
    bench.schedule(7, (3, 3), (1, 1), (2, 2))
    assert [bench.after(seconds) for seconds in (3597, 1, 3601, 1, 3598)] == [3, 1, 1, 2, 0.5]


def test_a_lease_lapses_without_a_message():
    bench = Bench(watchdog_seconds=30)
    times = [stamp(NOON + timedelta(seconds=seconds)) for seconds in (0, 60, 3600)]
    parts = zip(times, times[1:], (4, 2), strict=False)
    bench.schedule(7, intervals=[{"start": a, "end": b, "limit_mw": mw, "secure_mw": 1} for a, b, mw in parts])
    bench.status("online")
    assert [bench.after(57), bench.after(1)] == [4, 2]


def test_a_revision_that_leaves_the_present_alone_is_acknowledged_without_a_command():
    bench = Bench()
    bench.schedule(7, (3, 3), (3, 3))
    bench.after(5)
    bench.schedule(8, (3, 3), (1, 1))
    bench.after(1)
    assert (bench.acks, len(bench.commands)) == ([7, 8], 1)


def test_a_mirror_that_only_answers_interrogations_is_asked():
    bench = Bench()
    bench.mirrors_at_once = False
    bench.after(10)
    bench.schedule(7)
    bench.after(4)
    assert bench.acks == [7]


def test_a_mirror_from_before_the_command_acknowledges_nothing():
    bench = Bench()
    bench.schedule(7, (1, 1))
    bench.after(10)
    bench.mirrors_at_once = False
    bench.schedule(8, (5, 5))
    bench.after(1)
    bench.obeys = False
    bench.schedule(9, (1, 1))
    assert (bench.after(40), bench.acks, bench.plant.stuck.limit_mw) == (5, [7], 5)


def test_a_refused_cut_is_repeated_and_after_the_handover_time_reported_with_its_cause():
    bench = Bench()
    bench.schedule(7, (3, 3))
    bench.after(5)
    bench.obeys = False
    bench.schedule(8, (1, 1))
    bench.after(30)
    assert (bench.plant.stuck, bench.plant.problem, len(bench.commands)) == (None, None, 4)
    bench.after(1)
    assert (bench.plant.stuck.limit_mw, bench.plant.problem) == (3, "set point 1: the station refuses it")
    bench.obeys = True
    assert (bench.after(11), bench.acks, bench.plant.stuck) == (1, [7, 8], None)


def test_a_plant_out_of_reach_may_hold_a_raise_that_was_never_mirrored():
    bench = Bench()
    bench.schedule(7, (1, 1))
    bench.after(5)
    bench.mirrors_at_once = False
    bench.schedule(8, (3, 3))
    bench.after(1)
    bench.station.disconnect("lost")
    bench.after(1)
    assert bench.plant.stuck.limit_mw == 3


def test_a_false_zero_of_the_mirror_does_not_lower_what_a_plant_may_hold():
    bench = Bench()
    bench.schedule(7, (3, 3))
    bench.after(5)
    bench.station.report(2, 0.0, bench.now)
    bench.plant.turn()
    bench.station.disconnect("lost")
    bench.after(1)
    assert bench.plant.stuck.limit_mw == 3


def test_a_plant_that_was_never_reached_may_hold_anything_unless_it_has_a_watchdog():
    benches = Bench(connected=False), Bench(connected=False, watchdog_seconds=60)
    for bench in benches:
        bench.after(30)
    assert [bench.plant.stuck for bench in benches] == [(math.inf, 0), None]


def test_a_station_that_restarts_gets_its_set_point_again():
    bench = Bench()
    bench.schedule(7)
    bench.after(5)
    bench.holds = 9.0
    bench.station.restart()
    assert bench.after(1) == 1.5


def test_a_clock_that_is_set_back_silences_no_watchdog():
    bench = Bench(watchdog_seconds=30)
    bench.schedule(7)
    bench.after(600)
    bench.now -= timedelta(seconds=500)
    bench.commands.clear()
    bench.after(30)
    assert (len(bench.commands), bench.plant.followed) == (3, True)


def test_telemetry_pauses_while_the_export_is_of_bad_quality():
    bench = Bench(export_ioa=3, available_ioa=4, export_scale=-0.001)
    bench.after(1)
    bench.station.report(3, -1500.0, bench.now)
    bench.station.report(4, -2000.0, bench.now)
    bench.after(1)
    bench.station.report(3, None, bench.now)
    bench.after(20)
    assert bench.sent == [("telemetry", {"time": "2026-07-25T12:00:01Z", "export_mw": 1.5, "available_mw": 2})]
