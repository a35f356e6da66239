"""Between the bytes of an ASDU and a `Station`, by way of hat-drivers' messages."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

from connectors.iec104.station import FULL_SCALE, Command, Request, Station

GENERAL = 20
"""The qualifier of an interrogation of the whole station."""
HAT_FULL_SCALE = 2**15 - 1
"""What hat-drivers divides a normalised value by, where the standard has 32,768."""
EVENTS = (iec104.DataResCause.SPONTANEOUS, iec104.DataResCause.REMOTE_COMMAND, iec104.DataResCause.LOCAL_COMMAND)
"""With any other cause a value is the present one, and its time tag that of its last change."""
HEADER_BYTES, ADDRESS_BYTES, SEQUENCE = 6, 3, 0x80
TAGGED_BYTES = {30: 8, 31: 8, 32: 9, 33: 12, 34: 10, 35: 10, 36: 12, 37: 12}
"""By type, a value with its quality and time tag."""
POSITIONS = {"OFF": 0.0, "ON": 1.0}
REFUSALS = {
    iec104.CommandResCause.UNKNOWN_TYPE: "the station does not take this type",
    iec104.CommandResCause.UNKNOWN_CAUSE: "the station does not know this cause",
    iec104.CommandResCause.UNKNOWN_ASDU_ADDRESS: "the station does not know this common address",
    iec104.CommandResCause.UNKNOWN_IO_ADDRESS: "the station does not know this address",
}

_encoder = Encoder()


def deliver(asdu: bytes, stations: Mapping[int, Station], now: datetime, zone: ZoneInfo) -> None:
    """`stations` are by common address. A garbled ASDU may raise anything."""
    try:
        messages = list(_encoder.decode(_one_address_each(asdu)))
    except iec104.AsduTypeError:  # a type of the vendor's own
        return
    for message in messages:
        if message.asdu_address in stations and not message.is_test:
            _apply(message, stations[message.asdu_address], now, zone)


def asdu_for(request: Request, station: Station, now: datetime, zone: ZoneInfo) -> bytes:
    return bytes(next(iter(_encoder.encode([_message_for(request, station, now, zone)]))))


def _one_address_each(asdu: bytes) -> bytes:
    """Some stations send a sequence with a time tag on each value. hat-drivers would read those tags as values."""
    size, count, start = TAGGED_BYTES.get(asdu[0]), asdu[1] & ~SEQUENCE, HEADER_BYTES + ADDRESS_BYTES
    if not (size and asdu[1] & SEQUENCE and len(asdu) == start + count * size):
        return asdu
    first = int.from_bytes(asdu[HEADER_BYTES:start], "little")
    objects = (
        (first + index).to_bytes(ADDRESS_BYTES, "little") + asdu[start + index * size :][:size]
        for index in range(count)
    )
    return bytes([asdu[0], count]) + asdu[2:HEADER_BYTES] + b"".join(objects)


def _apply(message: Any, station: Station, now: datetime, zone: ZoneInfo) -> None:
    if isinstance(message, iec104.DataMsg):
        happened = _moment(message.time, zone) if message.cause in EVENTS else None
        station.report(message.io_address, _number(message.data), now, happened)
    elif isinstance(message, iec104.InitializationMsg):
        station.restart()
    elif isinstance(message, iec104.InterrogationMsg) and message.request == GENERAL:
        if (refusal := _refusal(message)) or message.cause == iec104.CommandResCause.ACTIVATION_TERMINATION:
            station.end_interrogation(refusal)
    elif isinstance(message, iec104.CommandMsg):
        selected = getattr(message.command, "select", False)
        station.answer(message.io_address, selected=selected, refusal=_refusal(message))


def _message_for(request: Request, station: Station, now: datetime, zone: ZoneInfo) -> Any:
    head = {
        "is_test": False,
        "originator_address": 0,
        "asdu_address": station.address.common_address,
        "is_negative_confirm": False,
        "cause": iec104.CommandReqCause.ACTIVATION,
    }
    if not isinstance(request, Command):
        return iec104.InterrogationMsg(request=GENERAL, **head)
    time = _tag(now.astimezone(zone)) if request.time_tag else None
    return iec104.CommandMsg(io_address=request.ioa, command=_set_point(request), time=time, **head)


def _set_point(command: Command) -> Any:
    if command.kind == "scaled":
        return iec104.ScaledCommand(iec104.ScaledValue(int(command.number)), command.select)
    if command.kind == "normalised":
        value = iec104.NormalizedValue(command.number * FULL_SCALE / HAT_FULL_SCALE)
        return iec104.NormalizedCommand(value, command.select)
    return iec104.FloatingCommand(iec104.FloatingValue(command.number), command.select)


def _number(data: Any) -> float | None:
    """None if any quality bit is set: invalid, not topical, substituted, blocked or overflow."""
    if any(data.quality or ()):
        return None
    if isinstance(data, iec104.SingleData | iec104.DoubleData):
        return POSITIONS.get(data.value.name)
    if isinstance(data, iec104.StepPositionData):
        return None if data.value.transient else float(data.value.value)
    if isinstance(data, iec104.NormalizedData):
        return round(data.value.value * HAT_FULL_SCALE) / FULL_SCALE
    if isinstance(data, iec104.ScaledData | iec104.FloatingData) and math.isfinite(data.value.value):
        return float(data.value.value)
    return None


def _refusal(message: Any) -> str | None:
    return REFUSALS.get(message.cause, "the station refuses it" if message.is_negative_confirm else None)


def _moment(tag: Any, zone: ZoneInfo) -> datetime | None:
    """hat-drivers' own conversion uses the zone of this host, not of the station."""
    if tag is None or tag.invalid:
        return None
    try:
        local = datetime(2000 + tag.years, tag.months, tag.day_of_month, tag.hours, tag.minutes, tzinfo=zone)
    except ValueError:
        return None
    return local.replace(fold=int(not tag.summer_time)).astimezone(UTC) + timedelta(milliseconds=tag.milliseconds)


def _tag(local: datetime) -> Any:
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * local.second + local.microsecond // 1000,
        invalid=False,
        substituted=False,
        minutes=local.minute,
        summer_time=bool(local.dst()),
        hours=local.hour,
        day_of_week=local.isoweekday(),
        day_of_month=local.day,
        months=local.month,
        years=local.year % 100,
    )
