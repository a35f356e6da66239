"""Reading a series file. Values go to a scratch file as they are read, so a year takes no more memory than a day."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, tzinfo
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.findings import Findings, quoted
from config.formats import FileSettings
from config.text import MEGABYTE, Source
from connectors.series.values import Series, overlapping
from connectors.tables.limits import MAX_VALUES_IN_MEMORY
from connectors.tables.numbers import Numbers, scaled
from connectors.tables.rows import Row, is_remark
from connectors.tables.stamps import is_stamp
from connectors.tables.table import Table, open_table
from connectors.tables.time_columns import TimeColumns, series_header
from connectors.tables.timeline import Entry, Placing, Timeline

_SPOOL_BYTES = 16 * MEGABYTE


class Column(NamedTuple):
    name: str
    factor: float = 1.0
    """From the file's unit to ours."""


Picker = Callable[[Sequence[str], Findings], Sequence[Column | None]]
"""For each heading, what its column is, or None to leave it unread. It notes a problem with `field=heading`."""


def every_column(headings: Sequence[str], findings: Findings) -> list[Column | None]:
    return [Column(heading) for heading in headings]


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """A series that has been read and checked whole, to be taken into memory a period at a time."""

    columns: tuple[str, ...]
    timeline: Timeline
    findings: Findings
    _spool: IO[bytes]

    def between(self, start: datetime, end: datetime) -> Series:
        """The intervals that reach into a period; all of a daily pattern."""
        starts, ends, _, daily = self.timeline
        return self.part(slice(None) if daily else overlapping(starts, ends, start, end))

    def blocks(self) -> Iterator[Series]:
        """All of it in order of time, a few megabytes at once."""
        size = max(1, _SPOOL_BYTES // (8 * max(1, len(self.columns))))
        return (self.part(slice(first, first + size)) for first in range(0, len(self.timeline.starts), size))

    def part(self, intervals: slice) -> Series:
        starts, ends, entries, daily = self.timeline
        entries, width = entries[intervals], len(self.columns)
        if len(entries) * width > MAX_VALUES_IN_MEMORY:
            raise self.findings.fatal(f"has more than the limit of {MAX_VALUES_IN_MEMORY:,} values for one period")
        values = np.empty((len(entries), width))
        for place, entry in enumerate(entries.tolist()):
            values[place] = _spooled(self._spool, entry, width)
        warnings = self.findings.short_warnings()
        return Series(self.findings.file, starts[intervals], ends[intervals], self.columns, values, daily, warnings)


def read_series(
    source: Source, zone: tzinfo, formats: FileSettings, *, during: tuple[datetime, datetime] | None = None, **how: Any
) -> Series:
    """A whole series, or its part `during` a period; see `open_series`. A fault anywhere in it is an `InputError`."""
    with open_series(source, zone, formats, **how) as file:
        return file.between(*during) if during else file.part(slice(None))


@contextmanager
def open_series(
    source: Source,
    zone: tzinfo,
    formats: FileSettings,
    *,
    name: str | None = None,
    pick: Picker = every_column,
    keep: Callable[[Table, Row], bool] | None = None,
) -> Iterator[SeriesFile]:
    """Read the columns that `pick` chooses, in the rows that `keep` passes. Messages call the source `name`."""
    findings = Findings(name or ("series" if isinstance(source, bytes) else str(source)))
    with SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        with open_table(source, findings, formats, series_header, 'a "time" column and values beside it') as table:
            times = TimeColumns.of(table, zone)
            columns = _picked(table, times, pick)
            numbers, factors = Numbers(table, list(columns)), np.array([column.factor for column in columns.values()])
            entries = []
            for row in table.rows():
                time = times.text_of(row)
                if not _is_beside_the_table(row, time) and (keep is None or keep(table, row)):
                    entries.append(Entry(row.number, time))
                    spool.write(scaled(numbers.of_row(row), factors).tobytes())
        if not entries:
            raise findings.fatal("has no rows with a time")
        placing = Placing(
            entries, lambda entry: _spooled(spool, entry, len(columns)), findings, table.header[times.start]
        )
        timeline = placing.timeline(times.zone, formats.day_first)
        yield SeriesFile(tuple(column.name for column in columns.values()), timeline, findings, spool)


def _picked(table: Table, times: TimeColumns, pick: Picker) -> dict[int, Column]:
    taken = times.positions
    positions = [position for position, heading in enumerate(table.header) if heading and position not in taken]
    findings = table.findings.at(table.header_row)
    columns: dict[int, Column] = {}
    headings: dict[str, str] = {}
    for position, column in zip(positions, pick([table.header[at] for at in positions], findings), strict=True):
        if column and column.name in headings:
            findings.error(f"is a second column for {quoted(headings[column.name])}", field=table.header[position])
        elif column:
            columns[position], headings[column.name] = column, table.header[position]
    return columns


def _is_beside_the_table(row: Row, time: str) -> bool:
    """A note or a row of totals."""
    return is_remark(row) and not is_stamp(time)


def _spooled(spool: IO[bytes], entry: int, width: int) -> NDArray[np.float64]:
    spool.seek(entry * width * 8)
    return np.frombuffer(spool.read(width * 8))
