"""Which columns of a series hold its times, and in which zone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from connectors.tables.headings import plain
from connectors.tables.rows import Row, is_remark, tidy
from connectors.tables.stamps import is_stamp
from connectors.tables.table import Table

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "start", "from", "mtu", "zeit", "zeitstempel", "datum", "tijd"}
_START_WORDS = {"start", "from", "von", "van"}
_END_WORDS = {"end", "ending", "to", "until", "bis", "ende", "tot", "eind"}
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")
_ZONES = {"cet": "Europe/Brussels", "mez": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}


def series_header(cells: Sequence[str], following: Sequence[str]) -> int:
    """A header has a time below its first heading, or at least calls that column a time."""
    headed = [position for position, cell in enumerate(cells) if cell]
    if len(cells) < 2 or not headed or any(_is_spelt_out(cells[position]) for position in headed[:2]):
        return 0
    named = [position for position in headed if _TIME_WORDS & set(plain(cells[position]).split("_"))]
    if not any(char.isalnum() for cell in cells for char in cell):
        return 0
    above_time = any(is_stamp(cell) for cell in following[: (named or headed)[0] + 1])
    return 4 * above_time + 2 * (bool(named) and len(headed) > 1) + (above_time and len(cells) == len(following))


def _is_spelt_out(cell: str) -> bool:
    """A stamp that could not be a value or an id as well."""
    return not re.fullmatch(r"\d+([.,]\d+)?", cell) and is_stamp(cell)


@dataclass(frozen=True)
class TimeColumns:
    start: int
    clock: int | None
    """The time of day, where `start` holds only the date."""
    end: int | None
    zone: tzinfo

    @classmethod
    def of(cls, table: Table, zone: tzinfo) -> "TimeColumns":
        first_row = next((row for row in table.rows() if not is_remark(row)), None) or next(table.rows(), None)
        if first_row is None:
            raise table.findings.fatal("has a header but no rows", table.header_row)
        words = [set(plain(heading).split("_")) for heading in table.header[:100]]
        cells = [tidy(cell) for cell in first_row.cells[:100]]
        start, clock, end = _start_among(words, cells), None, None
        if words[start] & _END_WORDS and not words[start] & _START_WORDS:
            cause = "seems to hold the end of each interval; give its start, in a column called time"
            raise table.findings.fatal(cause, table.header_row, table.header[start])
        for position in range(start + 1, min(start + 3, len(cells))):
            if ":" not in cells[position] or not is_stamp(cells[position]):
                break
            if words[position] & _END_WORDS:
                end = position
            elif position == start + 1 and _CLOCK_ALONE.match(cells[position]) and not _CLOCK_ALONE.match(cells[start]):
                clock = position
        heading = " ".join(table.header[position] for position in (start, clock) if position is not None)
        return cls(start, clock, end, _zone_in(heading) or zone)

    @property
    def positions(self) -> set[int]:
        return {position for position in (self.start, self.clock, self.end) if position is not None}

    def text_of(self, row: Row) -> str:
        text = tidy(row.cells[self.start])
        if self.clock is not None:
            text = f"{re.sub('[T ]00:00(:00)?$', '', text)} {tidy(row.cells[self.clock])}".strip()
        if self.end is not None and (end := tidy(row.cells[self.end])):
            text = f"{text} - {end}"
        return text


def _start_among(words: Sequence[set[str]], cells: Sequence[str]) -> int:
    """Other columns may come first: a row count, or the time that a forecast was issued."""
    positions = range(len(cells))
    candidates = (
        *(at for at in positions if words[at] == {"time"} and not _CLOCK_ALONE.match(cells[at])),
        *(at for at in positions if words[at] & _TIME_WORDS or _is_spelt_out(cells[at])),
        *(at for at in positions if is_stamp(cells[at])),
    )
    return candidates[0] if candidates else 0


def _zone_in(heading: str) -> tzinfo | None:
    """The zone that a heading such as `time (UTC)` or `MTU (CET/CEST)` names."""
    if fixed := re.search(r"(?:UTC|GMT) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?\b", heading, re.IGNORECASE):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    for name in re.findall(r"[A-Z][a-z]+/[A-Z]\w+", heading):
        if name in available_timezones():
            return ZoneInfo(name)
    words = set(plain(heading).split("_"))
    if words & {"utc", "gmt"}:
        return UTC
    return next((ZoneInfo(name) for word, name in _ZONES.items() if word in words), None)
