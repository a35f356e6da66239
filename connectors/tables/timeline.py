"""Putting a series' rows on the time axis."""

import re
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.findings import Findings, quoted
from connectors.series.values import DAY_SECONDS, Seconds
from connectors.tables.clock import offsets_at, to_utc
from connectors.tables.durations import daily_ends, dated_ends
from connectors.tables.stamps import Ambiguous, Stamp, parse_span, shows_day_first

_NAMED_BY_END = "is the end of a day, so the rows seem to be named by their end; name them by their start, from 00:00"


class Timeline(NamedTuple):
    starts: Seconds
    ends: Seconds
    entries: NDArray[np.intp]
    """For each interval, which of the file's rows of values it has."""
    daily: bool


class Entry(NamedTuple):
    row: int
    time: str


class Placing:
    """Orders the entries of one file. `values_of(index)` is asked only about those that collide."""

    def __init__(
        self,
        entries: Sequence[Entry],
        values_of: Callable[[int], NDArray[np.float64]],
        findings: Findings,
        heading: str,
    ) -> None:
        self._entries, self._values_of, self._findings, self._heading = entries, values_of, findings, heading

    def timeline(self, zone: tzinfo, day_first: bool | None) -> Timeline:
        spans = self._spans(day_first)
        daily = not spans[0][0].has_date
        if daily:
            instants = [self._time_of_day(index, start) for index, (start, _) in enumerate(spans)]
        else:
            instants = self._instants([start for start, _ in spans], zone)
        order = self._without_repeats(instants)
        self._findings.raise_errors()
        if not order:
            raise self._findings.fatal("has no row with a time that exists")
        starts = np.array([instants[index] for index in order], dtype=np.int64)
        ends = daily_ends(starts) if daily else dated_ends(starts, zone)
        for place, index in enumerate(order):
            start, end = spans[index]
            if end is not None:
                ends[place] = _stated_end(int(starts[place]), start, end, zone)
                if ends[place] <= starts[place] or (place + 1 < len(order) and ends[place] > starts[place + 1]):
                    self._error(index, "ends before it starts, or overlaps the next row")
        self._findings.raise_errors()
        if daily and ends[-1] > DAY_SECONDS and starts[0] > 0:  # the last row goes on into the next morning
            morning_end = min(ends[-1] - DAY_SECONDS, starts[0])
            starts, ends, order = np.append(0, starts), np.append(morning_end, ends), [order[-1], *order]
        return Timeline(starts, np.minimum(ends, DAY_SECONDS) if daily else ends, np.array(order), daily)

    def _spans(self, setting: bool | None) -> list[tuple[Stamp, Stamp | None]]:
        orders = (shows_day_first(entry.time) for entry in self._entries)
        day_first = next((order for order in orders if order is not None), setting)
        spans: list[tuple[Stamp, Stamp | None]] = []
        for index, (row, text) in enumerate(self._entries):
            try:
                spans.append(parse_span(text, day_first))
            except Ambiguous as doubt:
                raise self._findings.fatal(str(doubt), row, self._heading) from None
            except ValueError as error:
                self._findings.error(str(error) if text else "is blank, but the row has values", row, self._heading)
                continue
            if spans[-1][0].has_date != spans[0][0].has_date:
                self._error(index, "does not fit the first row: either every time has a date, or none has")
        if len(spans) < len(self._entries) or len({start.has_date for start, _ in spans}) > 1:
            self._findings.raise_errors()
        return spans

    def _time_of_day(self, index: int, stamp: Stamp) -> int | None:
        if stamp.offset is not None:
            self._error(index, "has an offset, but a daily pattern follows the site's clock")
        if stamp.seconds == DAY_SECONDS:
            self._error(index, _NAMED_BY_END)
        return stamp.seconds

    def _instants(self, stamps: list[Stamp], zone: tzinfo) -> list[int | None]:
        instants, doubtful = to_utc(stamps, zone)
        if min(stamps, key=lambda stamp: stamp.seconds).seconds % DAY_SECONDS:
            for index, (_, text) in enumerate(self._entries):
                if re.fullmatch(r"[^:]+[ T]24:00(:00)?", text):
                    self._error(index, _NAMED_BY_END)
        for index, instant in enumerate(instants):
            if instant is None and not np.isnan(self._values_of(index)).all():
                self._error(
                    index,
                    f"does not exist in {zone}, whose clocks skip that hour; remove the row, or if the file "
                    'keeps another zone, name it in the heading, as in "time (UTC)"',
                )
        first_with: dict[int, int] = {}
        for index in doubtful:
            if not self._agree(index, first_with.setdefault(stamps[index].seconds, index)):
                self._error(
                    index,
                    "comes twice as the clocks go back, and the rows are too far out of order to tell which is "
                    "which; sort them, or add the offsets, as in 02:00+02:00 and 02:00+01:00",
                )
        return instants

    def _without_repeats(self, instants: list[int | None]) -> list[int]:
        first_at: dict[int, int] = {}
        for index, instant in enumerate(instants):
            if instant is not None and not self._agree(index, first := first_at.setdefault(instant, index)):
                self._error(index, f"is also the time of row {self._entries[first].row}, which has other values")
        return [first_at[instant] for instant in sorted(first_at)]

    def _agree(self, one: int, other: int) -> bool:
        return one == other or np.array_equal(self._values_of(one), self._values_of(other), equal_nan=True)

    def _error(self, index: int, cause: str) -> None:
        row, text = self._entries[index]
        self._findings.error(f"{quoted(text)} {cause}", row, self._heading)


def _stated_end(start_instant: int, start: Stamp, end: Stamp, zone: tzinfo) -> int:
    """Exports label the rows around a clock change in many ways; the earliest reading after the start fits all."""
    if not end.has_date:
        return start_instant + ((end.seconds - start.seconds) % DAY_SECONDS or DAY_SECONDS)
    if end.offset is not None:
        return end.seconds - end.offset
    offsets = {start.seconds - start_instant, *offsets_at(end.seconds, zone)}
    if end.seconds - start.seconds > 7200:  # a row of many hours ends when the local clock says so
        offsets = set(offsets_at(end.seconds, zone))
    later = [end.seconds - offset for offset in offsets if end.seconds - offset > start_instant]
    if not later and len(set(offsets_at(start.seconds, zone))) > 1:  # 02:00 - 02:00 or 02:45 - 02:00
        return end.seconds - offsets_at(start.seconds, zone)[1]
    return min(later, default=start_instant)
