"""The gateway of a plant that has an RTU instead. It runs in the daemon, and has no socket or clock of its own.

A gateway holds a schedule, but an RTU only a number, which never expires. So cuts go out just before their time, and
a plant that is out of reach is reported with the number that it may be left at.
"""

import math
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from config.iec104 import PlantSettings
from connectors.iec104.station import Command, Pace, Station, is_within, representable
from scheduler.gateway.contract import Schedule, Telemetry, Topics, encode
from scheduler.gateway.rules import Gateway

LEAD = timedelta(seconds=2)
"""How early a scheduled cut goes out, so that it is there when the others' raises begin."""
MIRROR_WAIT = timedelta(seconds=2)
"""A mirror that has not come by then is asked for."""
RETRY, REFRESH = timedelta(seconds=10), timedelta(hours=1)
TELEMETRY_PAUSE = timedelta(seconds=1)


class Stuck(NamedTuple):
    """The most that an RTU may hold, whatever its schedule says. Infinite where nothing is known."""

    limit_mw: float
    import_limit_mw: float


class Limiter:
    """One set point and its mirror."""

    def __init__(self, plant: PlantSettings, station: Station, setpoint_ioa: int, mirror_ioa: int) -> None:
        self._plant, self._station, self._setpoint_ioa, self._mirror_ioa = plant, station, setpoint_ioa, mirror_ioa
        self._repeat = timedelta(seconds=plant.watchdog_seconds / 3) if plant.watchdog_seconds else REFRESH
        self._number: float | None = None
        self._connects = 0
        self._changed: datetime | None = None
        self._sent: datetime | None = None
        self._asked: datetime | None = None
        self._mirrored_mw, self._highest_sent_mw = math.inf, 0.0

    @property
    def may_hold_mw(self) -> float:
        return max(self._mirrored_mw, self._highest_sent_mw)

    @property
    def followed(self) -> bool:
        """Whether the mirror has shown the set point since it was sent. A command's confirmation proves nothing."""
        mirror = self._station.values.get(self._mirror_ioa)
        if mirror is None or mirror.number is None or self._number is None or self._changed is None:
            return False
        apart_mw = abs((mirror.number - self._number) * self._plant.setpoint_scale)
        return mirror.received >= self._changed and apart_mw <= self._plant.tolerance_mw

    @property
    def problem(self) -> str:
        """Why it is not followed."""
        if refusal := self._station.refusals.get(self._setpoint_ioa):
            return f"set point {self._setpoint_ioa}: {refusal}"
        if (mirror := self._station.number(self._mirror_ioa)) is None:
            return f"mirror {self._mirror_ioa} is missing or of bad quality"
        return f"mirror {self._mirror_ioa} shows {mirror:g} for a set point of {self._number or 0:g}"

    def watch(self) -> None:
        if (mirror := self._station.number(self._mirror_ioa)) is not None:
            self._mirrored_mw = abs(mirror * self._plant.setpoint_scale)
        if self.followed:
            self._highest_sent_mw = self._mirrored_mw

    def steer(self, limit_mw: float, now: datetime) -> None:
        plant, station = self._plant, self._station
        if not station.heard:
            return
        number = representable(limit_mw / plant.setpoint_scale, plant.setpoint_type)
        if (number, station.connects) != (self._number, self._connects) or (self._changed or now) > now:
            self._number, self._connects, self._changed, self._sent = number, station.connects, now, None
        followed = self.followed
        if not is_within(now, self._sent, self._repeat if followed else min(self._repeat, RETRY)):
            station.command(Command(self._setpoint_ioa, number, plant.setpoint_type, plant.select, plant.time_tag))
            self._sent, self._highest_sent_mw = now, max(self._highest_sent_mw, limit_mw)
        if not followed and not is_within(now, self._changed, MIRROR_WAIT) and not is_within(now, self._asked, RETRY):
            station.interrogate()
            self._asked = now


class Plant:
    def __init__(
        self,
        settings: PlantSettings,
        station: Station,
        topics: Topics,
        *,
        now: Callable[[], datetime],
        publish: Callable[[str, bytes], object],
        patience: timedelta,
    ) -> None:
        """After `patience` without a mirror that agrees, the plant counts as stuck."""
        self.der, self.station = settings.der, station
        self._settings, self._topics = settings, topics
        self._now, self._publish, self._patience = now, publish, patience
        self._gateway = Gateway(
            topics, self.der, now=now, publish=publish, save=lambda _: None, enforced=self._enforced
        )
        self._steered_by: Schedule | None = None
        self._limiters = [Limiter(settings, station, settings.setpoint_ioa, settings.mirror_ioa)]
        if settings.import_setpoint_ioa and settings.import_mirror_ioa:
            self._limiters.append(Limiter(settings, station, settings.import_setpoint_ioa, settings.import_mirror_ioa))
        self._leaving = False
        self._astray_since: datetime | None = now()
        self._awaited_since: datetime | None = None
        self._pace = Pace(station, TELEMETRY_PAUSE)

    @property
    def followed(self) -> bool:
        return all(limiter.followed for limiter in self._limiters)

    @property
    def awaited(self) -> bool:
        """Whether a mirror is still to come."""
        return bool(self.station.heard and self._gateway.schedule and not self.followed)

    @property
    def stuck(self) -> Stuck | None:
        since, lost = self._astray_since, not self.station.heard
        if since is None or (lost and self._settings.watchdog_seconds):
            return None
        if is_within(self._now(), since, self._patience) and not (lost and self.station.connects):
            return None
        export, *imports = (limiter.may_hold_mw for limiter in self._limiters)
        return Stuck(export, sum(imports))

    @property
    def problem(self) -> str | None:
        """Why a plant that is within reach does not follow its schedule."""
        if self._awaited_since is None or is_within(self._now(), self._awaited_since, self._patience):
            return None
        return next((limiter.problem for limiter in self._limiters if not limiter.followed), None)

    def receive(self, topic: str, payload: bytes) -> None:
        """Without a watchdog it never hears that the daemon is online, and so keeps to `secure_mw`."""
        if topic != self._topics.status or self._settings.watchdog_seconds:
            self._gateway.receive(topic, payload)

    def leave(self) -> None:
        """Nobody will send the next step's limit, so from now on it is the firm capacity."""
        self._leaving = True

    def turn(self) -> None:
        """Until there is a schedule, the RTU keeps what it has: a restart must not shut the plant down."""
        now, schedule = self._now(), self._gateway.schedule
        for limiter in self._limiters:
            limiter.watch()
        if schedule:
            setpoints = [self._gateway.setpoint(now + ahead) for ahead in (timedelta(), LEAD)]
            limits_mw = [(each.mw, each.import_mw or 0.0) for each in setpoints]
            if self._leaving:
                limits_mw.append((schedule.firm_mw, schedule.firm_import_mw or 0.0))
            for limiter, limit_mw in zip(self._limiters, map(min, *limits_mw), strict=False):
                limiter.steer(limit_mw, now)
            self._steered_by = schedule if self.station.heard else None
        self._astray_since = None if self.followed else self._astray_since or now
        self._awaited_since = (self._awaited_since or now) if self.awaited else None
        self._gateway.release_ack()
        self._report()

    def _enforced(self) -> bool:
        return self._steered_by is self._gateway.schedule and self.followed

    def _report(self) -> None:
        settings = self._settings
        export, available = self.station.number(settings.export_ioa), self.station.number(settings.available_ioa)
        if export is not None and (heard := self._pace.due(self._now())):
            available_mw = None if available is None else abs(available * settings.export_scale)
            reading = Telemetry(heard, export * settings.export_scale, available_mw)
            self._publish(self._topics.of(self.der, "telemetry"), encode(reading))
