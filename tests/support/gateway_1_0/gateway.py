"""The gateway contract, without sockets: which limit a DER follows, and what it acknowledges."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from tests.support.gateway_1_0.messages import (
    SILENCE_SECONDS,
    Ack,
    BadMessage,
    Schedule,
    Status,
    Telemetry,
    Topics,
    decode,
    encode,
)

log = logging.getLogger(__name__)

SILENCE = timedelta(seconds=SILENCE_SECONDS)


class Setpoint(NamedTuple):
    """The most that the DER may export now, and where that figure comes from."""

    mw: float
    tier: Literal["limit", "secure", "firm"]
    revision: int | None


class Gateway:
    """One DER's gateway. It is not thread-safe."""

    def __init__(
        self,
        topics: Topics,
        der: str,
        *,
        now: Callable[[], datetime],
        publish: Callable[[str, bytes], object],
        save: Callable[[bytes], object],
        saved: Schedule | None = None,
    ) -> None:
        """`save` makes a schedule's payload outlast a power cut, or raises OSError. `saved` is the last one it took."""
        self.topics, self.der = topics, der
        self.schedule = saved
        """The highest revision seen."""
        self._now, self._publish, self._save = now, publish, save
        self._unsaved: bytes | None = None
        self._online = False
        self._last_stamp = self._heard = datetime.min.replace(tzinfo=UTC)

    @property
    def subscriptions(self) -> tuple[str, str]:
        """The schedule comes first, so that a returning gateway has the new limits before it hears `online`."""
        return self.topics.of(self.der, "schedule"), self.topics.status

    def setpoint(self) -> Setpoint:
        now, schedule = self._now(), self.schedule
        if schedule is None:
            return Setpoint(0.0, "firm", None)
        interval = schedule.interval_at(now)
        if interval is None:
            return Setpoint(schedule.firm_mw, "firm", schedule.revision)
        if self._online and abs(now - self._heard) < SILENCE:
            return Setpoint(interval.limit_mw, "limit", schedule.revision)
        return Setpoint(interval.secure_mw, "secure", schedule.revision)

    def receive(self, topic: str, payload: bytes, retained: bool = False) -> None:
        """Take any message. Other DERs' topics, cleared topics and bad payloads change nothing."""
        try:
            if payload and topic == self.topics.status:
                self._hear(decode(Status, payload), retained)
            elif payload and topic == self.topics.of(self.der, "schedule"):
                self._consider(decode(Schedule, payload), payload)
        except BadMessage as error:
            log.warning("Dropped a message on %s: %s", topic, error)

    def acknowledge(self) -> None:
        """Name the revision held, once it is on disk. Call this after every connect: an ack can get lost."""
        if self._unsaved:
            try:
                self._save(self._unsaved)
            except OSError as error:
                log.error("Cannot store the schedule of %s, so it is not acknowledged: %s", self.der, error)
                return
            self._unsaved = None
        if self.schedule:
            self._publish(self.topics.of(self.der, "ack"), encode(Ack(self.schedule.revision)))

    def report(self, export_mw: float) -> None:
        self._publish(self.topics.of(self.der, "telemetry"), encode(Telemetry(self._now(), export_mw)))

    def _consider(self, schedule: Schedule, payload: bytes) -> None:
        if (schedule.site, schedule.der) != (self.topics.site, self.der):
            raise BadMessage("malformed", "the schedule is for another DER")
        if self.schedule is None or schedule.revision > self.schedule.revision:
            self.schedule, self._unsaved = schedule, payload
        self.acknowledge()

    def _hear(self, status: Status, retained: bool) -> None:
        """An `online` is as old as its own time says: a broker that crashed still has one from before."""
        now = self._now()
        if status.state == "offline":
            self._online = False  # whatever its time, because a last will is written in advance
        elif status.time - now < SILENCE and not (retained and status.time <= self._last_stamp):
            self._online, self._last_stamp, self._heard = True, status.time, min(status.time, now)
        if self._unsaved:
            self.acknowledge()
