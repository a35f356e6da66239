"""Reading a series file, with a column for each series or a row for each value."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, tzinfo
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np

from config.findings import Findings, quoted
from config.formats import FileSettings
from config.text import Source
from connectors.series.column import Column, Picker, Subject, every_column
from connectors.series.columns import LOAD_SCALE
from connectors.series.file import BLOCK_BYTES, LONE_ENERGY, SeriesFile, spooled
from connectors.series.long_layout import long_layout
from connectors.series.long_rows import TimedRows, read_records, spool_records
from connectors.series.units import Form, RowUnit, Units
from connectors.series.values import Series
from connectors.tables.numbers import Numbers, is_number, scaled
from connectors.tables.rows import Row, is_remark
from connectors.tables.sections import first_table
from connectors.tables.spans import Entry, TimeReader, Times
from connectors.tables.stamps import is_stamp
from connectors.tables.table import Table, open_table
from connectors.tables.time_columns import TimeColumns, is_spelt_out, series_header
from connectors.tables.timeline import Placing

__all__ = ["Column", "Form", "Picker", "SeriesFile", "every_column", "open_series", "read_series"]

_HIGHEST_SCALE = 10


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
    form: Form | None = None,
) -> Iterator[SeriesFile]:
    """Read the columns that `pick` chooses, in the rows that `keep` passes. Messages call the source `name`."""
    findings = Findings(name or ("series" if isinstance(source, bytes) else str(source)))
    expected = 'a "time" column and values beside it'
    with SpooledTemporaryFile(BLOCK_BYTES) as spool:
        with open_table(source, findings, formats, partial(_header_score, pick), expected) as table:
            times = TimeColumns.of(table, zone, pick.knows_heading if isinstance(pick, Subject) else None)
            table.keep_to(partial(first_table, table, times.start))
            file = _Reader(table, times, pick, partial(_timed_rows, table, times, keep), form or Form(), spool).read()
        yield file


class _Reader:
    def __init__(
        self, table: Table, times: TimeColumns, pick: Picker, rows: TimedRows, form: Form, spool: IO[bytes]
    ) -> None:
        self._table, self._times, self._pick, self._rows, self._form = table, times, pick, rows, form
        self._findings, self._spool = table.findings, spool
        timed = times.positions
        headed = [position for position, heading in enumerate(table.header) if heading and position not in timed]
        self._units = Units(table, form, headed, pick.knows_heading if isinstance(pick, Subject) else None)
        self._positions = [position for position in headed if position not in self._units.positions]

    def read(self) -> SeriesFile:
        pick, findings = self._pick, self._findings
        if isinstance(pick, Subject) and (layout := long_layout(self._table, self._times, self._positions, pick)):
            records = read_records(self._table, self._rows, layout, pick, self._units)
            filled = (time for record in records.values() for time in record.filled_times())
            times = self._read_times([record.entries for record in records.values()], filled)
            timeline = spool_records(list(records.values()), times, findings, self._spool)
            file = SeriesFile(tuple(records), timeline, findings, self._spool)
        else:
            file = self._read_wide()
        if LOAD_SCALE in file.columns and self._units.scale_is_bare:
            self._doubt_scale(file)
        return file

    def _read_wide(self) -> SeriesFile:
        picked, findings = self._picked(), self._findings
        settled: dict[RowUnit, np.ndarray | None] = {}
        entries, energy, stated = [], None, RowUnit()
        shares = [position for position, column in picked.items() if column.measure == "share"]
        numbers = Numbers(self._table, list(picked), dict.fromkeys(shares, 0.01))
        for row, time in self._rows():
            stated = self._units.of_row(row) if self._units.positions else stated
            if stated not in settled:
                columns = [self._units.settled(column, at, stated, row.number) for at, column in picked.items()]
                own_energy = tuple(place for place, column in enumerate(columns) if column.energy)
                if energy not in (None, own_energy) and any(stated):
                    raise findings.fatal("mixes power and energy in one column", row.number)
                factors = [column.factor for column in columns]
                settled[stated] = None if set(factors) <= {1} else np.array(factors)
                energy = own_energy if energy is None else energy
            entries.append(Entry(row.number, time))
            values, own = numbers.of_row(row), settled[stated]
            self._spool.write((values if own is None else scaled(values, numbers.factors_of(row, own))).tobytes())
        values_of = partial(spooled, self._spool, width=len(picked))
        filled = (entry.time for index, entry in enumerate(entries) if not np.isnan(values_of(index)).all())
        timeline = Placing(entries, values_of, self._read_times([entries], filled), findings).timeline()
        if energy and np.isnan(timeline.hours).any():
            raise findings.fatal(LONE_ENERGY, entries[0].row)
        return SeriesFile(
            tuple(column.name for column in picked.values()), timeline, findings, self._spool, energy or ()
        )

    def _picked(self) -> dict[int, Column]:
        header, findings = self._table.header, self._findings.at(self._table.header_row)
        columns: dict[int, Column] = {}
        headings: dict[str, str] = {}
        picked = self._pick([header[position] for position in self._positions], findings)
        for position, column in zip(self._positions, picked, strict=True):
            if column and column.name in headings:
                findings.error(f"is a second column for {quoted(headings[column.name])}", field=header[position])
            elif column:
                columns[position], headings[column.name] = column, header[position]
        return columns

    def _read_times(self, sequences: Sequence[Sequence[Entry]], filled: Iterable[str]) -> Times:
        if not any(sequences):
            raise self._findings.fatal("has no rows with a time")
        reader = TimeReader(sequences, self._times, self._table.formats, self._findings)
        return reader.times(self._form.stamps, self._form.key("stamps"), filled)

    def _doubt_scale(self, file: SeriesFile) -> None:
        place = file.columns.index(LOAD_SCALE)
        highest = max(np.fmax.reduce(block.values[:, place], initial=0) for block in file.blocks())
        if highest > _HIGHEST_SCALE:
            remedy = f'is it in percent? Then write {highest:g}%, or set {self._form.key("unit")} = "%"'
            self._findings.warn(
                f"goes up to {highest:g}, which is read as {highest:g} times; {remedy}", field=LOAD_SCALE
            )


def _header_score(pick: Picker, cells: Sequence[str], following: Sequence[str]) -> int:
    """Of two tables with times, the one that names what the series is about."""
    score = series_header(cells, following)
    if not score or not isinstance(pick, Subject):
        return score
    keys = (cell for cell in following[:10] if cell and not is_number(cell))
    is_ours = any(map(pick.knows_heading, filter(None, cells[:10]))) or any(map(pick.knows_key, keys))
    return score + 8 * (is_ours and not any(map(is_spelt_out, cells[:10])))


def _timed_rows(
    table: Table, times: TimeColumns, keep: Callable[[Table, Row], bool] | None
) -> Iterator[tuple[Row, str]]:
    """Without notes and rows of totals."""
    for row in table.rows():
        time = times.text_of(row)
        if not (is_remark(row) and not is_stamp(time)) and (keep is None or keep(table, row)):
            yield row, time
