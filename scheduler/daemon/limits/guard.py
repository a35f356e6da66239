"""Which DERs cannot be counted on to stay idle, going by their telemetry."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal

from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.register import Der, Register
from scheduler.gateway.contract import Telemetry

FRESH = timedelta(seconds=60)
"""How old telemetry may be."""
Suspicion = Literal["running", "no_telemetry"]

PROBATION = timedelta(hours=1)
"""How long a DER that was caught running must report its minimum before it counts as idle again."""
METER_TOLERANCE = 0.005
"""Of the capacity: what a meter may show above the true export."""


def is_above(reading: Telemetry, bound_mw: float, der: Der) -> bool:
    return reading.export_mw > bound_mw + METER_TOLERANCE * (der.capacity_mw or der.import_capacity_mw)


def imports_above(reading: Telemetry, bound_mw: float, der: Der) -> bool:
    """A plant without an import contract draws its own consumption at night, which is no offence."""
    return der.import_capacity_mw > 0 and -reading.export_mw > bound_mw + METER_TOLERANCE * der.import_capacity_mw


class Guard:
    def __init__(self, require_telemetry: bool, caught: Iterable[str] = ()) -> None:
        self.readings: dict[str, Telemetry] = {}
        """The latest per DER."""
        self.caught: dict[str, datetime | None] = dict.fromkeys(caught)
        """The DERs that ran while counted idle, and since when they have been reporting their minimum."""
        self._require_telemetry = require_telemetry

    def hear(self, der: Der, reading: Telemetry, in_force: Sequence[Timetable]) -> None:
        """A reading counts against the step it was taken in: running just before an idle step is no offence."""
        previous, self.readings[der.id] = self.readings.get(der.id), reading
        if is_above(reading, der.min_mw, der):
            if der.id in self.caught or any(_counts_idle(limits, der.id, reading.time) for limits in in_force):
                self.caught[der.id] = None
        elif der.id in self.caught:
            quiet_since = self.caught[der.id]
            if quiet_since is None or previous is None or reading.time - previous.time > PROBATION / 4:
                self.caught[der.id] = reading.time
            elif reading.time - quiet_since >= PROBATION:
                del self.caught[der.id]

    def distrusted(self, register: Register, now: datetime) -> dict[str, Suspicion]:
        """Of the DERs that a price could make idle."""
        found: dict[str, Suspicion] = {}
        for der in register:
            if der.id in self.caught:
                found[der.id] = "running"
            elif self._require_telemetry and der.marginal_cost_eur_per_mwh is not None and not self.fresh(der.id, now):
                found[der.id] = "no_telemetry"
        return found

    def fresh(self, der: str, now: datetime) -> Telemetry | None:
        reading = self.readings.get(der)
        return reading if reading and now - reading.time < FRESH else None

    def seen_running(self, register: Register) -> dict[str, datetime]:
        """The DERs whose latest reading is above their minimum, and when it was taken."""
        readings = ((der, self.readings.get(der.id)) for der in register)
        return {der.id: reading.time for der, reading in readings if reading and is_above(reading, der.min_mw, der)}

    def keep_only(self, register: Register) -> None:
        self.readings = {der: reading for der, reading in self.readings.items() if der in register.column}
        self.caught = {der: since for der, since in self.caught.items() if der in register.column}


def _counts_idle(limits: Timetable, der: str, moment: datetime) -> bool:
    index = limits.index_of(moment)
    return index is not None and der in limits.column and bool(limits.counted_idle[index, limits.column[der]])
