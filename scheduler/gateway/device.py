"""A gateway at work: its rules, with a broker, a state file, a meter and perhaps an inverter."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self

from config.errors import InputError, Problem
from config.mqtt import MqttSettings
from connectors.mqtt import Connection, Message
from scheduler.gateway.contract import BadMessage, Schedule, Topics, decode
from scheduler.gateway.rules import Gateway, Setpoint

if TYPE_CHECKING:
    from scheduler.gateway.driver import InverterDriver

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
REPORT_SECONDS = 10
"""Between two equal readings."""
MIN_REPORT_SECONDS = 0.5
"""Between two that differ."""
METER_MAX_AGE_SECONDS = 30

Meter = Callable[[], float | None]
"""The export in MW, or None while it is not known."""


class GatewayDevice:
    """Connected while it is open. Call `poll` every `POLL_SECONDS`."""

    def __init__(
        self,
        settings: MqttSettings,
        site: str,
        der: str,
        state: Path,
        meter: Meter | None = None,
        driver: "InverterDriver | None" = None,
    ) -> None:
        self._meter, self._driver = meter, driver
        self._reported_mw: float | None = None
        self._reported_at = -math.inf
        self._complaint: str | None = None
        self._lock = threading.RLock()
        self._gateway: Gateway = Gateway(
            Topics(settings.prefix, site),
            der,
            now=lambda: datetime.now(UTC),
            publish=self._publish,
            save=lambda payload: _write_durably(state, payload),
            saved=_read_state(state, site, der),
            enforced=lambda: driver is None or driver.enforced == self._gateway.setpoint(),
        )
        self.connection = Connection(
            settings,
            f"{settings.prefix.replace('/', ':')}:{site}:gateway:{der}",
            subscriptions=self._gateway.subscriptions,
            on_connect=self._connected,
            on_message=self._received,
            on_disconnect=lambda problem: self._complain(f"No connection to {problem}"),
        )

    @property
    def schedule(self) -> Schedule | None:
        return self._gateway.schedule

    def poll(self) -> Setpoint:
        """Report the meter's reading if one is due, and say what the DER may do now."""
        export_mw = self._meter() if self._meter else None
        pause = REPORT_SECONDS if export_mw == self._reported_mw else MIN_REPORT_SECONDS
        with self._lock:
            if export_mw is not None and self.connection.connected and time.monotonic() - self._reported_at >= pause:
                self._gateway.report(export_mw)
                self._reported_mw, self._reported_at = export_mw, time.monotonic()
            setpoint = self._gateway.setpoint()
            if self._driver:
                self._driver.steer(setpoint, self.schedule)
                self._gateway.release_ack()
            return setpoint

    def __enter__(self) -> Self:
        self.connection.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.stop()

    def _connected(self) -> None:
        log.info("Connected to the broker")
        with self._lock:
            self._complaint, self._reported_at = None, -math.inf
            self._gateway.acknowledge()

    def _received(self, message: Message) -> None:
        with self._lock:
            self._gateway.receive(*message)

    def _publish(self, topic: str, payload: bytes) -> None:
        def check(accepted: bool, reason: str) -> None:
            if not accepted and self.connection.connected:
                self._complain(f"The broker refuses this gateway's messages: {reason}")

        self.connection.publish(topic, payload).add_done_callback(lambda answer: check(*answer.result()))

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint


class FileMeter:
    """A number in a file that another program keeps rewriting. An old one must not vouch for an idle DER."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._working = True

    def __call__(self) -> float | None:
        export_mw = self._read()
        if export_mw is None and self._working:
            log.warning("No telemetry while %s lacks a number under %d s old", self._path, METER_MAX_AGE_SECONDS)
        self._working = export_mw is not None
        return export_mw

    def _read(self) -> float | None:
        try:
            if not self._path.is_file() or time.time() - self._path.stat().st_mtime > METER_MAX_AGE_SECONDS:
                return None
            with self._path.open("rb") as file:
                export_mw = float(file.read(64))
        except (OSError, ValueError):
            return None
        return export_mw if math.isfinite(export_mw) else None


def _read_state(path: Path, site: str, der: str) -> Schedule | None:
    try:
        schedule = decode(Schedule, path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(Problem(str(path), f"cannot be read: {error.strerror}")) from None
    except BadMessage as error:
        raise InputError(Problem(str(path), f"is not a gateway's state ({error}); move it to start afresh")) from None
    if (schedule.site, schedule.der) != (site, der):
        raise InputError(Problem(str(path), f"belongs to DER {schedule.der!r} of site {schedule.site!r}"))
    return schedule


def _write_durably(path: Path, payload: bytes) -> None:
    """After a power cut the file is whole, and no older than the last call that returned."""
    draft = path.with_name(f".{path.name}.new")
    with draft.open("wb") as file:
        file.write(payload)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
