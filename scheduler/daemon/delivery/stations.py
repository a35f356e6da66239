"""IEC 60870-5-104 beside the broker: what the stations say is handed on as if it had come over MQTT."""

import asyncio
import logging
import queue
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from config.errors import NonfirmError
from config.settings import Settings
from connectors.iec104.station import Pace, Station
from connectors.mqtt import Message
from scheduler.daemon.delivery.stations_plant import Plant, Stuck
from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.logs import log_event
from scheduler.domain.points import Point
from scheduler.gateway.contract import Measurements, Topics, encode

TURN_SECONDS = 0.1
LONGEST_TEST_SECONDS = 5
LEAST_PATIENCE_SECONDS = 5
LEAVE_SECONDS = 3
"""How long a stop waits for the plants to take their firm capacity."""
VALUES_PER_MESSAGE = 1000


@dataclass(frozen=True)
class StationState:
    name: str
    """`HOST:PORT/COMMON_ADDRESS`."""
    connected: bool
    since: datetime
    """When `connected` last changed."""
    problem: str | None = None


class Stations:
    """`run` needs a thread of its own. The attributes and `overhear` are for any other."""

    def __init__(self, settings: Settings, receive: Callable[[Message], object]) -> None:
        """Raises NonfirmError if stations are declared and the extra is not installed."""
        self.points: Iterable[Point] = ()
        self.states: tuple[StationState, ...] = ()
        self.stuck: Mapping[str, Stuck] = {}
        self._receive, self._topics = receive, Topics(settings.mqtt.prefix, settings.name)
        self._overheard: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
        self._complaints: dict[str, str | None] = {}

        iec104, live = settings.iec104, settings.live
        addresses = filter(None, [iec104.front_end, *map(iec104.address_of, iec104.plants)])
        self._stations = {address: Station(address, iec104.interrogation_seconds) for address in addresses}
        self._plants = {
            self._topics.of(plant.der, "schedule"): Plant(
                plant,
                self._stations[iec104.address_of(plant)],
                self._topics,
                now=_now,
                publish=lambda topic, payload: receive(Message(topic, payload)),
                patience=timedelta(seconds=max(settings.mqtt.handover_seconds, LEAST_PATIENCE_SECONDS)),
            )
            for plant in iec104.plants
        }
        test_seconds = min(live.cycle_seconds / 2, live.stale_seconds / 4, LONGEST_TEST_SECONDS)
        self._links = _links(self._stations.values(), settings, max(test_seconds, TURN_SECONDS))
        self._front_end = self._stations[iec104.front_end] if iec104.front_end else None
        self._pace = self._front_end and Pace(self._front_end, timedelta(seconds=min(test_seconds / 2, 1)))

    def resume(self, ledger: Ledger) -> None:
        """Take the stored schedules, as a gateway would from its disk: the broker may be away for long."""
        for topic, plant in self._plants.items():
            if plant.der in ledger.accounts:
                self.overhear(topic, ledger.latest(plant.der).schedule_payload(self._topics.site, plant.der))

    def overhear(self, topic: str, payload: bytes) -> None:
        """Take whatever the daemon publishes."""
        if topic in self._plants or (self._plants and topic == self._topics.status):
            self._overheard.put((topic, payload))

    def run(self, stopping: threading.Event) -> None:
        if self._links:
            asyncio.run(self._run(stopping))

    async def _run(self, stopping: threading.Event) -> None:
        links = [asyncio.create_task(link.run()) for link in self._links]
        while not stopping.is_set():
            await self._turn()
        plants = self._plants.values()
        for plant in plants:
            plant.leave()
        for _ in range(round(LEAVE_SECONDS / TURN_SECONDS)):
            await self._turn()
            if not any(plant.awaited for plant in plants):
                break
        for link in links:
            link.cancel()

    async def _turn(self) -> None:
        while not self._overheard.empty():
            topic, payload = self._overheard.get()
            for plant in [self._plants[topic]] if topic in self._plants else self._plants.values():
                plant.receive(topic, payload)
        for plant in self._plants.values():
            plant.turn()
            self._complain(plant.der, plant.problem, "plant_not_following", "plant_following", der=plant.der)
        self.stuck = {plant.der: stuck for plant in self._plants.values() if (stuck := plant.stuck)}
        self._pass_on_measurements()
        self._note_states()
        await asyncio.sleep(TURN_SECONDS)

    def _pass_on_measurements(self) -> None:
        if not (self._front_end and self._pace and (time := self._pace.due(_now()))):
            return
        known = self._front_end.values
        values = [(point.id, known[point.ioa].number) for point in self.points if point.ioa in known]
        for first in range(0, len(values), VALUES_PER_MESSAGE):
            part = Measurements(time, dict(values[first : first + VALUES_PER_MESSAGE]))
            self._receive(Message(self._topics.measurements, encode(part)))

    def _note_states(self) -> None:
        before, states = {state.name: state for state in self.states}, []
        for address, station in self._stations.items():
            name, connected = str(address), station.heard is not None
            old = before.get(name)
            if connected and not (old and old.connected):
                log_event("station_connected", station=name)
            late = "time tags are late: check its clock, and iec104.timezone" if station.late else None
            self._complain(name, station.problem or late, "station_failing", "station_recovered", station=name)
            since = old.since if old and old.connected == connected else _now()
            plants = (plant for plant in self._plants.values() if plant.station is station)
            astray = (f"{plant.der}: {problem}" for plant in plants if (problem := self._complaints[plant.der]))
            states.append(StationState(name, connected, since, station.problem or next(astray, late)))
        self.states = tuple(states)

    def _complain(self, about: str, problem: str | None, began: str, ended: str, **fields: Any) -> None:
        """Once, however long it lasts."""
        if problem and not self._complaints.get(about):
            log_event(began, logging.WARNING, **fields, reason=problem)
        elif self._complaints.get(about) and not problem:
            log_event(ended, **fields)
        self._complaints[about] = problem


def _links(stations: Iterable[Station], settings: Settings, test_seconds: float) -> list[Any]:
    """Stations behind one host and port share a link."""
    by_peer = defaultdict(list)
    for station in stations:
        by_peer[station.address[:2]].append(station)
    if not by_peer:
        return []
    try:
        from connectors.iec104.link import Link
    except ImportError:
        raise NonfirmError("[iec104] needs the extra iec104. In the repository: pip install '.[iec104]'") from None
    return [Link(behind, settings.iec104, test_seconds) for behind in by_peer.values()]


def _now() -> datetime:
    return datetime.now(UTC)
