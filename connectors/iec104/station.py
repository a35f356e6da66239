"""What is known of one controlled station, and what is to be sent to it. There is no socket or clock here.

A station reports by exception. So a value stays current for as long as the link is proven alive, and no longer.
"""

import math
import struct
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from config.iec104 import SetpointType, StationAddress

LATE = timedelta(seconds=30)
"""An event with an older time tag comes from a buffer, and says nothing about the present."""
INTERROGATION_PAUSE = timedelta(seconds=5)
INTERROGATION_TIMEOUT = timedelta(seconds=60)
MAX_VALUES = 200_000
FULL_SCALE = 2**15


class Value(NamedTuple):
    number: float | None
    """None means bad quality."""
    received: datetime


class Command(NamedTuple):
    ioa: int
    number: float
    kind: SetpointType
    select: bool = False
    time_tag: bool = False


Request = Command | Literal["interrogation"]


def representable(number: float, kind: SetpointType) -> float:
    """The nearest number towards zero that a set point can carry, so that rounding never raises a limit."""
    if kind == "float":
        bits = struct.unpack("<I", struct.pack("<f", min(max(number, -1e38), 1e38)))[0]
        near, nearer_zero = (struct.unpack("<f", struct.pack("<I", each))[0] for each in (bits, max(bits - 1, 0)))
        return float(near if abs(near) <= abs(number) else nearer_zero)
    units = FULL_SCALE if kind == "normalised" else 1
    whole = math.trunc(round(number * units, 6))  # 0.3 / 0.1 is 3, though not in binary
    return min(max(whole, -FULL_SCALE), FULL_SCALE - 1) / units


def is_within(now: datetime, start: datetime | None, period: timedelta) -> bool:
    """False too once the clock has been set back."""
    return start is not None and start <= now < start + period


class Station:
    def __init__(self, address: StationAddress, interrogation_seconds: float) -> None:
        self.address = address
        self.values: dict[int, Value] = {}
        """By address. Each was current at `heard`."""
        self.heard: datetime | None = None
        """When the last frame came. None without a link."""
        self.connects = 0
        self.problem: str | None = None
        """Why there is no link, or no answer to the last interrogation."""
        self.refusals: dict[int, str] = {}
        """Why the last command to an address was refused."""
        self.late = False
        """Whether the last event with a time tag was."""
        self._period = timedelta(seconds=interrogation_seconds)
        self._commands: dict[int, Command] = {}
        self._sent: dict[int, Command] = {}
        self._asked: datetime | None = None
        self._asking = self._wanted = False

    def number(self, ioa: int | None) -> float | None:
        return self.values[ioa].number if ioa in self.values else None

    def command(self, command: Command) -> None:
        """It replaces one that is still waiting, and does not outlast the link."""
        if self.heard:
            self._commands[command.ioa] = command

    def interrogate(self) -> None:
        self._wanted = True

    def requests(self, now: datetime) -> list[Request]:
        """What is to be sent now."""
        requests: list[Request] = list(self._commands.values())
        self._sent |= self._commands
        self._commands.clear()
        if self._asking and not is_within(now, self._asked, INTERROGATION_TIMEOUT):
            answered = any(self._is_answer(value) for value in self.values.values())  # some never say that it ended
            self.end_interrogation(None if answered else "no answer")
        pause = INTERROGATION_PAUSE if self._wanted else self._period
        if not self._asking and not is_within(now, self._asked, pause):
            self._asked, self._asking, self._wanted = now, True, False
            requests.append("interrogation")
        return requests

    def connect(self, now: datetime) -> None:
        self.heard, self.problem = now, None
        self.connects += 1
        self._asked, self._asking = None, False

    def disconnect(self, problem: str) -> None:
        self.heard, self.problem = None, problem
        for record in (self.values, self.refusals, self._commands, self._sent):
            record.clear()

    def restart(self) -> None:
        """The station has started afresh behind a link that lasted, and may have lost its set points."""
        self.values.clear()
        self.connects += 1
        self._asking, self._wanted = False, True

    def report(self, ioa: int, number: float | None, now: datetime, happened: datetime | None = None) -> None:
        if happened:
            self.late = now - happened > LATE
        if happened and self.late:
            self.values.pop(ioa, None)
            self.interrogate()
        elif ioa in self.values or len(self.values) < MAX_VALUES:
            self.values[ioa] = Value(number, now)

    def end_interrogation(self, refusal: str | None = None) -> None:
        """What the station has not named since it was asked, it no longer vouches for."""
        if self._asking:
            self.values = {ioa: value for ioa, value in self.values.items() if self._is_answer(value)}
            self.problem = refusal and f"general interrogation: {refusal}; check the common address"
            self._asking, self._wanted = False, self._wanted or bool(refusal)

    def answer(self, ioa: int, *, selected: bool, refusal: str | None) -> None:
        """To a command."""
        if (command := self._sent.get(ioa)) is None:
            return
        if refusal:
            self.refusals[ioa] = refusal
        elif not selected:
            self.refusals.pop(ioa, None)
        elif command.select:
            self._commands.setdefault(ioa, command._replace(select=False))

    def _is_answer(self, value: Value) -> bool:
        return self._asked is not None and value.received >= self._asked


class Pace:
    """When to pass on a station's values: after each sign of life, with a pause between."""

    def __init__(self, station: Station, pause: timedelta) -> None:
        self._station, self._pause = station, pause
        self._heard: datetime | None = None
        self._passed: datetime | None = None

    def due(self, now: datetime) -> datetime | None:
        """The time that the values are to carry, if they are due."""
        if self._station.heard in (None, self._heard) or is_within(now, self._passed, self._pause):
            return None
        self._heard, self._passed = self._station.heard, now
        return self._heard
