"""The gateway contract, without sockets: which limit a DER follows, and what it acknowledges."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from scheduler.gateway.contract import (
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
    """The most that the DER may export and import now, and where those figures come from."""

    mw: float
    tier: Literal["limit", "secure", "firm"]
    revision: int | None
    import_mw: float | None = None
    """None under a schedule that says nothing about imports."""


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
        enforced: Callable[[], bool] = lambda: True,
    ) -> None:
        """`save` makes a schedule's payload outlast a power cut, or raises OSError. `saved` is the last one it took.

        `enforced` says whether the plant holds the present set point. Until it does, acknowledgements are held back.
        """
        self.topics, self.der = topics, der
        self.schedule = saved
        """The highest revision seen."""
        self._now, self._publish, self._save = now, publish, save
        self._enforced = enforced
        self._unsaved: bytes | None = None
        self._online = self._held_back = False
        self._last_stamp = self._heard = datetime.min.replace(tzinfo=UTC)

    @property
    def subscriptions(self) -> tuple[str, str]:
        """The schedule comes first, so that a returning gateway has the new limits before it hears `online`."""
        return self.topics.of(self.der, "schedule"), self.topics.status

    def setpoint(self, moment: datetime | None = None) -> Setpoint:
        """For now, or for a `moment` to come if no message does."""
        now, schedule = moment or self._now(), self.schedule
        if schedule is None:
            return Setpoint(0.0, "firm", None, 0.0)
        interval = schedule.interval_at(now)
        if interval is None:
            limits_imports = any(each.import_limit_mw is not None for each in schedule.intervals[-1:])
            import_mw = 0.0 if limits_imports and schedule.firm_import_mw is None else schedule.firm_import_mw
            return Setpoint(schedule.firm_mw, "firm", schedule.revision, import_mw)
        if self._online and abs(now - self._heard) < SILENCE:
            return Setpoint(interval.limit_mw, "limit", schedule.revision, interval.import_limit_mw)
        return Setpoint(interval.secure_mw, "secure", schedule.revision, interval.import_limit_mw)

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
        self._held_back = True
        self.release_ack()

    def release_ack(self) -> None:
        """Send the acknowledgement that was held back, if the plant has caught up."""
        if self._held_back and self.schedule and not self._unsaved and self._enforced():
            self._held_back = False
            self._publish(self.topics.of(self.der, "ack"), encode(Ack(self.schedule.revision)))

    def report(self, export_mw: float, available_mw: float | None = None) -> None:
        self._publish(self.topics.of(self.der, "telemetry"), encode(Telemetry(self._now(), export_mw, available_mw)))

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
