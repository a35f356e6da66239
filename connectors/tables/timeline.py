"""Putting a series' rows on the time axis."""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.findings import Findings, quoted
from connectors.series.values import DAY_SECONDS, Seconds
from connectors.tables.clock import offsets_at, to_utc
from connectors.tables.durations import daily_lengths, dated_lengths
from connectors.tables.spans import Entry, Times
from connectors.tables.stamps import Stamp

ValuesOf = Callable[[int], NDArray[np.float64]]


class Timeline(NamedTuple):
    starts: Seconds
    ends: Seconds
    entries: NDArray[np.intp]
    """For each interval, which of the file's rows of values it has."""
    daily: bool
    hours: NDArray[np.float64]
    """How long that row lasts, over midnight too; NaN for a lone one that does not say."""


class Placing:
    """Orders the entries of one series. `values_of(index)` is asked only about those that collide."""

    def __init__(self, entries: Sequence[Entry], values_of: ValuesOf, times: Times, findings: Findings) -> None:
        self._indices = np.flatnonzero([entry.time in times.spans for entry in entries])
        self._entries = [entries[index] for index in self._indices.tolist()]
        self._values_of: ValuesOf = lambda place: values_of(int(self._indices[place]))
        self._spans = [times.spans[entry.time] for entry in self._entries]
        self._times, self._findings = times, findings

    def timeline(self) -> Timeline:
        times, stamps = self._times, [start for start, _ in self._spans]
        daily = not all(stamp.has_date for stamp in stamps[:1])
        instants = [self._time_of_day(*pair) for pair in enumerate(stamps)] if daily else self._instants(stamps)
        order = self._without_repeats(instants)
        self._findings.raise_errors()
        if not order:
            raise self._findings.fatal("has no row with a time that exists")
        marks = np.array([instants[index] for index in order], dtype=np.int64)
        if daily:
            lengths = daily_lengths(marks, times.ending)
        else:
            lengths = dated_lengths(marks, times.zone, times.resolution_seconds, times.ending)
        starts = marks - lengths if times.ending else marks
        ends = self._stated_ends(order, starts, starts + lengths)
        is_known = len(order) > 1 or (times.resolution_seconds and not daily) or self._spans[order[0]][1]
        timeline = Timeline(starts, ends, self._indices[order], daily, (ends - starts) / (3600 if is_known else np.nan))
        return _within_a_day(timeline) if daily else timeline

    def _time_of_day(self, index: int, stamp: Stamp) -> int | None:
        if stamp.offset is not None:
            self._error(index, "has an offset, but a daily pattern follows the site's clock")
        if self._times.ending:
            return stamp.seconds or DAY_SECONDS
        if stamp.seconds == DAY_SECONDS and not stamp.late:
            self._error(index, 'is the end of a day; name rows by their start, from 00:00, or set stamps = "end"')
        return stamp.seconds % DAY_SECONDS

    def _instants(self, stamps: list[Stamp]) -> list[int | None]:
        zone, ending = self._times.zone, self._times.ending
        if ending:
            stamps = _with_midnights_as_ends(stamps)
        instants, doubtful = to_utc(stamps, zone, ending=ending)
        if ending:
            self._drop_blank_namesakes(instants, stamps)
        for index, instant in enumerate(instants):
            if instant is None and not self._is_blank(index):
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

    def _drop_blank_namesakes(self, instants: list[int | None], stamps: list[Stamp]) -> None:
        """The last interval before a skipped hour ends at both 02:00 and 03:00, and one of the two may be blank."""
        first_at: dict[int | None, int] = {}
        for index, instant in enumerate(instants):
            if stamps[first := first_at.setdefault(instant, index)].seconds != stamps[index].seconds:
                for blank in islice(filter(self._is_blank, (index, first)), 1):
                    instants[blank] = None

    def _is_blank(self, index: int) -> bool:
        return bool(np.isnan(self._values_of(index)).all())

    def _without_repeats(self, instants: list[int | None]) -> list[int]:
        first_at: dict[int, int] = {}
        for index, instant in enumerate(instants):
            if instant is not None and not self._agree(index, first := first_at.setdefault(instant, index)):
                self._error(index, f"is also the time of row {self._entries[first].row}, which has other values")
        return [first_at[instant] for instant in sorted(first_at)]

    def _stated_ends(self, order: Sequence[int], starts: Seconds, by_rhythm: Seconds) -> Seconds:
        """Where a row's own end cannot be, and the row beside it shows that the starts are regular, they decide."""
        ends = by_rhythm.copy()
        for place, index in enumerate(order):
            start, end = self._spans[index]
            if end is not None:
                ends[place] = _stated_end(int(starts[place]), start, end, self._times.zone)
        ends += (ends % 60 == 59) & (starts % 60 == 0)  # named by its last second
        ends = np.where(abs(ends - by_rhythm) <= np.minimum(60, (by_rhythm - starts) // 10), by_rhythm, ends)
        impossible = (ends <= starts) | np.append(ends[:-1] > starts[1:], False)
        for place in np.flatnonzero(impossible).tolist():
            beside = [other for other in (place - 1, place + 1) if 0 <= other < len(order) and not impossible[other]]
            if by_rhythm[place] - starts[place] not in (ends - starts)[beside]:
                self._error(order[place], "ends before it starts, or overlaps the next row")
        self._findings.raise_errors()
        return np.where(impossible, by_rhythm, ends)

    def _agree(self, one: int, other: int) -> bool:
        return one == other or np.array_equal(self._values_of(one), self._values_of(other), equal_nan=True)

    def _error(self, index: int, cause: str) -> None:
        row, text = self._entries[index]
        self._findings.error(f"{quoted(text)} {cause}", row, self._times.heading)


def _within_a_day(timeline: Timeline) -> Timeline:
    """The last row may go on into the next morning, and a first row that is named by its end begin the night before."""
    starts, ends, entries, _, hours = timeline
    rows = list(range(len(starts)))
    if ends[-1] > DAY_SECONDS and starts[0] > 0:
        starts, ends, rows = np.append(0, starts), np.append(min(ends[-1] - DAY_SECONDS, starts[0]), ends), [-1, *rows]
    elif starts[0] < 0 and ends[-1] < DAY_SECONDS:
        starts, ends = np.append(starts, max(starts[0] + DAY_SECONDS, ends[-1])), np.append(ends, DAY_SECONDS)
        rows = [*rows, 0]
    return Timeline(np.maximum(starts, 0), np.minimum(ends, DAY_SECONDS), entries[rows], True, hours[rows])


def _with_midnights_as_ends(stamps: list[Stamp]) -> list[Stamp]:
    """Meters close a day with 00:00 under that same day's date: 23:30, 23:45, 00:00."""
    moved = list(stamps)
    for index in range(2, len(stamps)):
        before_last, last, seconds = (stamp.seconds for stamp in stamps[index - 2 : index + 1])
        if seconds % DAY_SECONDS == 0 and 0 < last - before_last == seconds + DAY_SECONDS - last < DAY_SECONDS / 2:
            moved[index] = stamps[index]._replace(seconds=seconds + DAY_SECONDS)
    return moved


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
