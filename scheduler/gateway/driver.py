"""Holding an inverter at the gateway's set point, in a thread of its own, because Modbus can keep a caller waiting."""

import logging
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Self

from connectors.sunspec.inverter import REVERT_SECONDS, Inverter
from connectors.sunspec.registers import InverterError
from scheduler.gateway.contract import Schedule
from scheduler.gateway.rules import Setpoint

log = logging.getLogger(__name__)

TURN_SECONDS = 1
RENEW_SECONDS = REVERT_SECONDS / 4
READING_MAX_AGE_SECONDS = 5


class _Order(NamedTuple):
    setpoint: Setpoint
    firm: Setpoint
    imports: bool
    """Whether the schedule allows any import, and so must be a battery's or a load's."""


class InverterDriver:
    """Every turn it reads the limits back, so it also mends what a restart or another master has changed."""

    def __init__(self, inverter: Inverter) -> None:
        self.enforced: Setpoint | None = None
        """What the inverter was last seen to hold."""
        self._inverter = inverter
        self._order: _Order | None = None
        self._reading: tuple[float, float] | None = None
        self._renewed_at = -float("inf")
        self._complaints: dict[str, str] = {}
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="inverter", daemon=True)

    def steer(self, setpoint: Setpoint, schedule: Schedule | None) -> None:
        if self._order and self._order.setpoint == setpoint:
            return
        firm_mw, firm_import_mw = (schedule.firm_mw, schedule.firm_import_mw or 0.0) if schedule else (0.0, 0.0)
        import_mw = setpoint.import_mw and min(setpoint.import_mw, firm_import_mw)
        firm = Setpoint(min(setpoint.mw, firm_mw), "firm", setpoint.revision, import_mw)
        imports = bool(schedule and any(interval.import_limit_mw for interval in schedule.intervals))
        self._order = _Order(setpoint, firm, imports)
        self._wake.set()

    def export_mw(self) -> float | None:
        reading = self._reading
        return reading[1] if reading and time.monotonic() - reading[0] < READING_MAX_AGE_SECONDS else None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            if not self._attempt("The inverter does not hold its limit", self._enforce):
                self.enforced = None
            if not self._attempt("No telemetry from the inverter", self._measure):
                self._reading = None
            if not self._stopping.is_set():
                self._wake.wait(TURN_SECONDS)
        if order := self._order:  # nobody will give it the next interval's limit
            self._order = order._replace(setpoint=order.firm)
            self._attempt("The inverter was not left at its firm capacity", self._enforce)
        self._inverter.close()

    def _enforce(self) -> None:
        if (order := self._order) is None:
            return
        renew = time.monotonic() - self._renewed_at >= RENEW_SECONDS
        self._inverter.limit_export(order.setpoint.mw, order.firm.mw, renew=renew)
        if renew:
            self._renewed_at = time.monotonic()
        import_mw = order.setpoint.import_mw
        if import_mw is not None and not self._inverter.limit_import(import_mw) and order.imports:
            raise InverterError("the schedule limits imports, but it has no limit on charging in model 124 or 702")
        self.enforced = order.setpoint

    def _measure(self) -> None:
        export_mw = self._inverter.export_mw()
        self._reading = time.monotonic(), export_mw

    def _attempt(self, failure: str, work: Callable[[], None]) -> bool:
        try:
            work()
        except InverterError as error:
            if self._complaints.get(failure) != str(error):
                log.warning("%s: %s", failure, error)
            self._complaints[failure] = str(error)
            return False
        if self._complaints.pop(failure, None) and not self._complaints:
            log.info("The inverter is back")
        return True
