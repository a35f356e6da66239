"""Measured points, and what they and the DERs last said."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

PointQuantity = Literal["vm_pu", "vm_kv", "p_mw", "q_mvar", "i_ka", "tap_pos", "closed"]
Health = Literal["good", "missing", "stale", "bad_quality", "stuck", "contradicted"]

CLOCK_SKEW = timedelta(seconds=30)
"""How far a sender's clock may be ahead."""


@dataclass(frozen=True)
class Point:
    id: str
    element: str
    """As in a plan: `line 3`, `switch 193`."""
    quantity: PointQuantity
    scale: float = 1.0
    """The factor from the value that is sent to the quantity's unit and sign."""
    side: str = ""
    """`from`, `to`, `hv`, `mv` or `lv`; blank for the from or high-voltage side."""
    accuracy_pct: float | None = None
    """The meter's standard error, of its reading."""
    ioa: int | None = None
    """Its address in IEC 60870-5-104."""


class Measurement(NamedTuple):
    time: datetime
    value: float | None
    """As it was sent, before `Point.scale`. None means bad quality."""


class DerReading(NamedTuple):
    time: datetime
    export_mw: float
    available_mw: float | None = None


@dataclass(frozen=True)
class PointState:
    """A point as one cycle saw it. Values are in the quantity's unit."""

    id: str
    health: Health
    time: datetime | None = None
    measured: float | None = None
    estimated: float | None = None
    planned: float | None = None
    """At the forecast load, with the DERs exporting what the plan expects."""
    note: str = ""
    """Why it is set aside: `has the wrong sign`."""


def hear(
    latest: MutableMapping[str, Measurement], point_id: str, measurement: Measurement, now: datetime
) -> Literal["future", "repeated", "late"] | None:
    """Keep a point's newest measurement. Returns the reason, if this one is dropped."""
    if measurement.time > now + CLOCK_SKEW:
        return "future"  # it would shut out all that follow
    previous = latest.get(point_id)
    if measurement == previous:
        return "repeated"
    if previous and measurement.time < previous.time <= now + CLOCK_SKEW:
        return "late"
    latest[point_id] = measurement
    return None
