"""Which columns of a series hold its times, and in which zone."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import filterfalse, islice
from zoneinfo import ZoneInfo, available_timezones

from connectors.tables.headings import plain
from connectors.tables.periods import JOINT, NUMBER, heads_periods
from connectors.tables.rows import Row, is_remark, tidy
from connectors.tables.stamps import is_stamp
from connectors.tables.table import Table

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "start", "from", "mtu", "zeit", "zeitstempel", "datum", "tijd"}
_COUNT_WORDS = {"nr", "no", "number", "nummer", "step"}
_START_WORDS = {"start", "starting", "begin", "beginning", "beginn", "starttime", "from", "von", "van", "début"}
_END_WORDS = {"end", "ending", "ended", "endtime", "to", "until", "he", "fin", "tot", "eind", "einde", "eindtijd"}
_END_WORDS |= {"bis", "ende", "endzeit", "intervallende"}
_ISSUE_WORDS = {"issued", "issue", "created", "updated", "modified", "published", "run", "erstellt"}
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")
_MIDNIGHT = re.compile(r"[T ]00:00(:00)?$")
_ZONES = {"cet": "Europe/Brussels", "mez": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}


def series_header(cells: Sequence[str], following: Sequence[str]) -> int:
    """A header has a time below its first heading, or at least calls that column a time."""
    headed = [position for position, cell in enumerate(cells) if cell]
    if len(cells) < 2 or not headed or any(is_spelt_out(cells[position]) for position in headed[:2]):
        return 0
    named = [position for position in headed if names_a_time(cells[position])]
    if not any(char.isalnum() for cell in cells for char in cell):
        return 0
    named = named or [
        at for at in headed[1:6] if _says_end(cells[at]) and any(map(is_spelt_out, following[at : at + 1]))
    ]
    above_time = any(is_stamp(cell) for cell in following[: (named or headed)[0] + 1])
    score = 4 * above_time + 2 * (bool(named) and len(headed) > 1) + (above_time and len(cells) == len(following))
    # A database may put other columns first, and call the time anything.
    return score or (
        len(headed) > 2 and any(map(is_spelt_out, following[:6])) and not any(map(is_spelt_out, cells[:6]))
    )


def names_a_time(heading: str) -> bool:
    return plain(heading) == "ts" or not _TIME_WORDS.isdisjoint(plain(heading).split("_"))


def _says_end(heading: str) -> bool:
    return not _END_WORDS.isdisjoint(plain(heading).split("_"))


def is_spelt_out(cell: str) -> bool:
    """A stamp that could not be a value or an id as well."""
    return not re.fullmatch(r"\d+([.,]\d+)?", cell) and is_stamp(cell)


@dataclass(frozen=True)
class TimeColumns:
    start: int
    clock: int | None
    """The time of day, where `start` holds only the date."""
    end: int | None
    period: int | None
    """The number of a period in that date."""
    zone: tzinfo
    ending: bool | None
    """Whether the headings name rows by their end or by their start, if they say."""
    heading: str
    period_heading: str

    @classmethod
    def of(cls, table: Table, zone: tzinfo, is_ours: Callable[[str], bool] | None = None) -> "TimeColumns":
        rows = list(islice(filterfalse(is_remark, table.rows()), 2)) or list(islice(table.rows(), 1))
        if not rows:
            raise table.findings.fatal("has a header but no rows", table.header_row)
        header = table.header[:100]
        words = [set(plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)).split("_")) for heading in header]
        cells = [tidy(cell) for cell in rows[0].cells[:100]]
        start = _start_among(words, cells)
        dates_alone = all(":" not in _MIDNIGHT.sub("", tidy(row.cells[start])) for row in rows)  # as in a workbook
        clock, end = _clock_and_end(words, cells, start, dates_alone)
        numbered = (at for at in range(min(len(cells), start + 6)) if at != start and NUMBER.fullmatch(cells[at]))
        one_date = len(rows) > 1 and rows[0].cells[start] == rows[1].cells[start]
        headed = (at for at in numbered if heads_periods(header[at]) or (one_date and words[at] <= _COUNT_WORDS))
        periods = (at for at in headed if not (is_ours and is_ours(header[at])))
        has_times = not dates_alone or clock or end is not None or (len(rows) == 1 and ":" in cells[start])
        period = None if has_times else next(periods, None)
        own = [position for position in (start, clock, period) if position is not None]
        said = words[own[-1]] if words[own[-1]] & (_START_WORDS | _END_WORDS) or period is not None else words[start]
        ending = False if said & _START_WORDS else True if said & _END_WORDS else None
        zone = _zone_in(" ".join(header[position] for position in own)) or zone
        return cls(start, clock, end, period, zone, ending, header[start], "" if period is None else header[period])

    @property
    def positions(self) -> set[int]:
        return {position for position in (self.start, self.clock, self.end, self.period) if position is not None}

    def text_of(self, row: Row) -> str:
        text = tidy(row.cells[self.start])
        if self.period is not None and text:
            return f"{text}{JOINT}{tidy(row.cells[self.period])}"
        if self.clock is not None:
            text = f"{_MIDNIGHT.sub('', text)} {tidy(row.cells[self.clock])}".strip()
        if self.end is not None and (end := tidy(row.cells[self.end])):
            text = f"{text} - {end}"
        return text


def _start_among(words: Sequence[set[str]], cells: Sequence[str]) -> int:
    """Other columns may come first: a row count, a DER, the end, or the time that a forecast was issued."""
    positions = range(len(cells))
    timed = [at for at in positions if words[at] & _TIME_WORDS or words[at] == {"ts"} or is_spelt_out(cells[at])]
    stamped = [at for at in timed if is_stamp(cells[at]) and not words[at] & _ISSUE_WORDS]
    dated = [at for at in stamped if not _CLOCK_ALONE.match(cells[at])]
    candidates = (
        *(at for at in positions if words[at] == {"time"} and not _CLOCK_ALONE.match(cells[at])),
        *(at for at in dated[1:2] if words[dated[0]] & _END_WORDS and words[at] & _START_WORDS),
        *stamped,
        *timed,
        *(at for at in positions if is_stamp(cells[at])),
    )
    return candidates[0] if candidates else 0


def _clock_and_end(
    words: Sequence[set[str]], cells: Sequence[str], start: int, dates_alone: bool
) -> tuple[int | None, int | None]:
    clock = end = None
    if start and words[start - 1] & _END_WORDS and ":" in cells[start - 1] and is_stamp(cells[start - 1]):
        return None, start - 1
    for position in range(start + 1, min(start + 3, len(cells))):
        if ":" not in cells[position] or not is_stamp(cells[position]):
            break
        after_date = position == start + 1 and _CLOCK_ALONE.match(cells[position]) and dates_alone
        dated_start = words[start] & _START_WORDS and _MIDNIGHT.search(cells[start])
        if words[position] & _END_WORDS and not words[position] & _START_WORDS and (dated_start or not after_date):
            end = position
        elif position == start + 1 and _CLOCK_ALONE.match(cells[position]) and not _CLOCK_ALONE.match(cells[start]):
            clock = position
    return clock, end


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
