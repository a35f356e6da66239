"""The wire format between the daemon and its gateways: topics and JSON payloads.

Decoding is strict about the fields it knows and ignores the rest, so that fields can be added.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AwareDatetime, Field, PlainSerializer, TypeAdapter, ValidationError

from scheduler.domain.horizon import iso

HEARTBEAT_SECONDS = 30
"""How often the daemon repeats its status."""
SILENCE_SECONDS = 120
"""How long a gateway trusts an `online`."""

Channel = Literal["schedule", "limit", "ack", "telemetry"]
Instant = Annotated[AwareDatetime, Field(ge=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(3000, 1, 1, tzinfo=UTC))]
Stamp = Annotated[Instant, PlainSerializer(iso)]
"""Written in UTC, to the second."""
Revision = Annotated[int, Field(ge=0, lt=2**63)]
Megawatts = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class BadMessage(ValueError):
    """A payload that is to be counted and dropped. The text never quotes it."""

    def __init__(self, kind: Literal["oversized", "malformed"], cause: str) -> None:
        super().__init__(f"{kind}: {cause}")
        self.kind = kind


@dataclass(frozen=True)
class Topics:
    prefix: str
    site: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/{self.site}/status"

    def of(self, der: str, channel: Channel) -> str:
        """A DER's topic; with `+` for the DER, the filter for all of them."""
        return f"{self.prefix}/{self.site}/der/{der}/{channel}"

    def parse(self, topic: str) -> tuple[str, str] | None:
        """The DER and channel of one of this site's DER topics. The DER is whatever the sender wrote."""
        levels = topic.rsplit("/", 2)
        return (levels[1], levels[2]) if len(levels) == 3 and levels[0] == f"{self.prefix}/{self.site}/der" else None


@dataclass(frozen=True, slots=True)
class Interval:
    """Give it times in UTC: a schedule has too many to convert each."""

    start: Instant
    end: Instant
    limit_mw: Megawatts
    secure_mw: Megawatts


@dataclass(frozen=True, kw_only=True)
class Limit:
    """The interval in force, for simple gateways."""

    format: Literal[1] = 1
    revision: Revision
    limit_mw: Megawatts
    secure_mw: Megawatts
    firm_mw: Megawatts
    valid_until: Stamp


@dataclass(frozen=True, kw_only=True)
class Schedule:
    format: Literal[1] = 1
    site: str
    der: str
    revision: Revision
    plan: str
    issued: Stamp
    degraded: bool
    firm_mw: Megawatts
    intervals: tuple[Interval, ...]

    def interval_at(self, moment: datetime) -> Interval | None:
        return next((interval for interval in self.intervals if interval.start <= moment < interval.end), None)


@dataclass(frozen=True)
class Status:
    state: Literal["online", "offline"]
    time: Stamp


@dataclass(frozen=True)
class Ack:
    revision: Revision


@dataclass(frozen=True)
class Telemetry:
    time: Stamp
    export_mw: Annotated[float, Field(allow_inf_nan=False)]
    """Negative while the DER imports."""


Payload = Schedule | Limit | Status | Ack | Telemetry
P = TypeVar("P", bound=Payload)
ADAPTERS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in get_args(Payload)}


def encode(payload: Payload) -> bytes:
    return ADAPTERS[type(payload)].dump_json(payload)


def decode(kind: type[P], data: bytes) -> P:
    """Raises BadMessage, and nothing else, whatever the bytes."""
    max_bytes = 2**20 if kind is Schedule else 4096
    if len(data) > max_bytes:
        raise BadMessage("oversized", f"more than {max_bytes} bytes")
    try:
        payload = ADAPTERS[kind].validate_json(data, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        raise BadMessage("malformed", f"{'.'.join(map(str, first['loc'])) or 'payload'}: {first['msg']}") from None
    if contradiction := _contradiction(payload):
        raise BadMessage("malformed", contradiction)
    return payload


def _contradiction(payload: Payload) -> str | None:
    intervals = payload.intervals if isinstance(payload, Schedule) else ()
    if any(interval.end <= interval.start for interval in intervals):
        return "an interval does not end after its start"
    if any(earlier.end != later.start for earlier, later in pairwise(intervals)):
        return "the intervals have a gap or overlap"
    if any(tiers.secure_mw > tiers.limit_mw for tiers in ((payload,) if isinstance(payload, Limit) else intervals)):
        return "secure_mw is above limit_mw"
    return None
