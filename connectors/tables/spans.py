"""What a file's times mean, judged over all of its rows: the order in dates, the grid, and start or end."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple, TypeVar

import numpy as np

from config.findings import Findings, quoted
from config.formats import FileSettings
from connectors.series.values import DAY_SECONDS
from connectors.tables.durations import HOUR_SECONDS
from connectors.tables.periods import day_seconds, numbering_of, parse_period, span_of
from connectors.tables.snapping import Moments, closes_days_early, early_by, snapped
from connectors.tables.stamps import Ambiguous, Span, parse_span, shows_day_first
from connectors.tables.time_columns import TimeColumns

_Parsed = TypeVar("_Parsed")
_END_OF_DAY = re.compile(r"24[:.h]?00")


class Entry(NamedTuple):
    row: int
    time: str


@dataclass(frozen=True)
class Times:
    spans: Mapping[str, Span]
    """By the text of each time; without the blank periods that pad a day."""
    zone: tzinfo
    heading: str
    ending: bool = False
    """Whether a lone stamp is the end of its row's interval."""
    resolution_seconds: int | None = None
    """How long a row lasts whose own series has no rhythm."""


class TimeReader:
    """`sequences` are the rows of each series in the file: one if it is wide, and many if it is long."""

    def __init__(
        self, sequences: Sequence[Sequence[Entry]], columns: TimeColumns, formats: FileSettings, findings: Findings
    ) -> None:
        self._sequences, self._columns, self._formats, self._findings = sequences, columns, formats, findings
        self._rows: dict[str, int] = {}
        for sequence in sequences:
            for row, text in sequence:
                self._rows.setdefault(text, row)
        shown = (order for order in map(shows_day_first, self._rows) if order is not None)
        self._day_first = next(shown, formats.day_first)

    def times(self, stamps: str | None, setting: str, filled: Iterable[str]) -> Times:
        """`stamps` is the value of the `setting` that says what the file does not. `filled` times have a value."""
        columns = self._columns
        ending = columns.ending if columns.ending is not None else None if stamps is None else stamps == "end"
        if columns.period is not None:
            return Times(self._periods(ending, set(filled)), columns.zone, columns.heading)
        spans = self._each(lambda text: parse_span(text, self._day_first))
        self._check_dated_alike(spans)
        moments = np.array([start.seconds + start.late for start, _ in spans.values()], dtype=float)
        gaps = self._gaps(dict(zip(spans, moments.tolist(), strict=True)))
        shortfall = early_by(moments, gaps)
        if any(end for _, end in spans.values()):
            ending = False
        elif ending is None:
            ending = self._seem_to_end(spans, moments, gaps, shortfall, setting)
        if (moments % 300).any():
            last_minute = ending & (moments % DAY_SECONDS == DAY_SECONDS - 60) & (not (gaps <= 60).any())
            on_grid = np.round(snapped(moments + (shortfall or 60 * last_minute), gaps))
            for (text, (start, end)), was, now in zip(spans.items(), moments.tolist(), on_grid.tolist(), strict=True):
                spans[text] = start._replace(seconds=int(now), late=was - now), end
            gaps = self._gaps(dict(zip(spans, on_grid.tolist(), strict=True)))
        return Times(spans, columns.zone, columns.heading, ending, self._resolution(gaps))

    def _seem_to_end(
        self, spans: Mapping[str, Span], moments: Moments, gaps: Moments, shortfall: float, setting: str
    ) -> bool:
        remedy = f'set {setting} to "start" or "end" to settle it'
        if shortfall == 60:
            self._findings.warn(f"every time is a minute short of a round one, and is read as an end; {remedy}")
        midnights = [text for text, (start, _) in spans.items() if start.seconds % DAY_SECONDS == 0]
        if shortfall or closes_days_early(moments, gaps) or (midnights and all(map(_END_OF_DAY.search, midnights))):
            return True
        first, last = np.round(np.array([moments.min(), moments.max()]) / 60) * 60 % DAY_SECONDS
        if len(gaps) > 20 and last == 0 and 0 < first <= HOUR_SECONDS and abs(first - np.median(gaps)) < 60:
            cause = "runs from just after midnight up to midnight, as if rows were named by their end"
            self._findings.warn(f"{cause}, but they are read as starts; {remedy}")
        return False

    def _periods(self, ending: bool | None, filled: set[str]) -> dict[str, Span]:
        zone, heading = self._columns.zone, self._columns.period_heading
        periods = self._each(lambda text: parse_period(text, self._day_first))
        sequences = [[periods[entry.time] for entry in sequence] for sequence in self._sequences]
        in_use = {periods[text] for text in filled}
        try:
            numbering = numbering_of(sequences, in_use, heading, zone, self._formats.period_minutes, ending)
        except Ambiguous as doubt:
            raise self._findings.fatal(str(doubt), field=heading) from None
        for day, number in sorted(dict(sorted(in_use)).items()):
            full = (number + 1 - numbering.first) * numbering.seconds == DAY_SECONDS
            if full and day_seconds(day, zone) > DAY_SECONDS and day not in numbering.by_clock:
                date = datetime.fromtimestamp(day, UTC).date()
                cause = f"{date} has 25 hours, but periods for 24; they are counted from midnight, and leave a hole"
                self._findings.warn(cause, field=heading)
        spans = {text: span for text, period in periods.items() if (span := span_of(*period, numbering, zone))}
        for text in filled - spans.keys():
            count = day_seconds(periods[text][0], zone) // numbering.seconds
            cause = f"{quoted(text)} is past the end of a day that has {count} periods in {zone}"
            self._findings.error(cause, self._rows[text], heading)
        return spans

    def _each(self, parse: Callable[[str], _Parsed]) -> dict[str, _Parsed]:
        parsed, heading = {}, self._columns.heading
        for text, row in self._rows.items():
            try:
                parsed[text] = parse(text)
            except Ambiguous as doubt:
                raise self._findings.fatal(str(doubt), row, heading) from None
            except ValueError as error:
                self._findings.error(str(error) if text else "is blank, but the row has values", row, heading)
        if len(parsed) < len(self._rows):
            self._findings.raise_errors()
        return parsed

    def _check_dated_alike(self, spans: Mapping[str, Span]) -> None:
        has_date = next(iter(spans.values()))[0].has_date
        if others := [text for text, (start, _) in spans.items() if start.has_date != has_date]:
            for text in others:
                cause = "does not fit the first row: either every time has a date, or none has"
                self._findings.error(f"{quoted(text)} {cause}", self._rows[text], self._columns.heading)
            self._findings.raise_errors()

    def _gaps(self, moments: Mapping[str, float]) -> Moments:
        each = (np.diff(np.unique([moments[entry.time] for entry in sequence])) for sequence in self._sequences)
        return np.concatenate(list(each))

    def _resolution(self, gaps: Moments) -> int | None:
        """In a long file, a DER with few rows lacks the others; it has no coarser resolution of its own."""
        if not len(gaps):
            return self._formats.period_minutes and self._formats.period_minutes * 60
        return int(gaps.min()) if len(self._sequences) > 1 and 1 <= gaps.min() <= HOUR_SECONDS else None
