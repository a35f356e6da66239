"""Reading a file with a row per value into the columns that a wide file would have."""

import math
import sys
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.findings import Findings, listing, quoted
from config.units import unit_of
from connectors.series.column import Column, Key, Subject, unit_in
from connectors.series.file import BLOCK_BYTES, LONE_ENERGY
from connectors.series.long_layout import Layout
from connectors.series.units import RowUnit, Units
from connectors.tables.limits import MAX_CELLS, MAX_COLUMNS
from connectors.tables.numbers import Numbers, is_percentage
from connectors.tables.rows import Row
from connectors.tables.spans import Entry, Times
from connectors.tables.table import Table
from connectors.tables.timeline import Placing, Timeline

TimedRows = Callable[[], Iterator[tuple[Row, str]]]
"""Each call is a new pass over the rows that count, with their times."""
_OWN_NAMES = ("p_mw", "q_mvar", "capacity_mw", "price_eur_per_mwh")


@dataclass
class Record:
    """One column's rows."""

    entries: list[Entry] = field(default_factory=list)
    values: array = field(default_factory=lambda: array("d"))
    energy: array = field(default_factory=lambda: array("b"))

    def filled_times(self) -> Iterator[str]:
        return (entry.time for entry, value in zip(self.entries, self.values, strict=True) if not math.isnan(value))


class _Source(NamedTuple):
    """What the values in some of the rows have in common."""

    key: Key
    position: int
    stated: RowUnit


def read_records(table: Table, rows: TimedRows, layout: Layout, subject: Subject, units: Units) -> dict[str, Record]:
    naming = itemgetter(*{layout.key, layout.table, layout.quantity, *units.positions} - {None})
    seen: dict[object, list[_Source]] = {}

    def sources(row: Row) -> list[_Source]:
        if (cells := naming(row.cells)) not in seen:
            if len(seen) == MAX_COLUMNS:
                raise table.findings.fatal(f"names more than the limit of {MAX_COLUMNS:,} series")
            stated = units.of_row(row)
            keys = {position: layout.key_of(row, table.header, position, stated.unit) for position in layout.values}
            seen[cells] = [_Source(key, position, stated) for position, key in keys.items() if key]
        return seen[cells]

    first_rows: dict[_Source, int] = {}
    for row, _ in rows():
        for source in sources(row):
            if not source.key.name:
                table.findings.error("is blank, but the row has values", row.number, table.header[layout.key])
            else:
                first_rows.setdefault(source, row.number)
    columns = _columns(table, first_rows, subject, units)
    records = {column.name: Record() for column in columns.values()}
    numbers = Numbers(table, layout.values, dict.fromkeys(layout.values, 0.01))
    for row, time in rows():
        entry = Entry(row.number, sys.intern(str(time)))
        for source in sources(row):
            if (column := columns.get(source)) is not None:
                value, cell = numbers.of_cell(row, source.position), row.cells[source.position]
                if (in_percent := is_percentage(cell)) and column.measure != "share":
                    table.findings.error(f"{quoted(cell)} is a percentage", row.number, table.header[source.position])
                record = records[column.name]
                record.entries.append(entry)
                record.values.append(value if in_percent or column.factor == 1 else round(value * column.factor, 12))
                record.energy.append(column.energy)
    return records


def _columns(table: Table, first_rows: Mapping[_Source, int], subject: Subject, units: Units) -> dict[_Source, Column]:
    findings = table.findings
    assert subject.heading_of
    headings = {source: heading for source in first_rows if (heading := subject.heading_of(source.key))}
    if not headings:
        raise findings.fatal("has no rows of active power")
    rows = {heading: first_rows[source] for source, heading in reversed(headings.items())}
    distinct, known_errors = list(dict.fromkeys(headings.values())), len(findings.errors)
    picked = dict(zip(distinct, (subject.pick_keys or subject)(distinct, findings), strict=True))
    findings.errors[known_errors:] = [replace(e, row=rows.get(e.field or "")) for e in findings.errors[known_errors:]]
    findings.raise_errors()
    columns, positions = {}, dict[str, int]()
    for source, heading in headings.items():
        if column := picked[heading]:
            if (other := positions.setdefault(column.name, source.position)) != source.position:
                both = listing(quoted(table.header[at]) for at in (other, source.position))
                raise findings.fatal(f"has values in both {both}; keep one of the two", table.header_row)
            own = table.header[source.position]
            column = _in_unit_of_heading(column, own, source.stated, findings.at(table.header_row))
            columns[source] = units.settled(column, source.position, source.stated, first_rows[source])
    return columns


def _in_unit_of_heading(column: Column, heading: str, stated: RowUnit, findings: Findings) -> Column:
    unit = unit_in(heading)
    if unit is None or column.has_unit or unit_of(stated.unit) or (column.measure == "share" != unit.measure):
        return column._replace(doubt="")
    if (converted := column.in_unit(unit)) is None:
        raise findings.fatal(f"is not in a unit that converts to that of {quoted(column.name)}", field=heading)
    return converted._replace(has_unit=heading.casefold() not in _OWN_NAMES)


def spool_records(records: Sequence[Record], times: Times, findings: Findings, spool: IO[bytes]) -> Timeline:
    """Each column keeps its own intervals, and is written on the pieces that all of them cut time into."""
    placed = list(_placed(records, times, findings))
    edges = np.unique(np.concatenate([side for line, _ in placed for side in (line.starts, line.ends)]))
    if len(edges) * len(placed) > MAX_CELLS:
        raise findings.fatal(f"has more than the limit of {MAX_CELLS:,} cells, with a column for each series")
    covered = np.zeros(len(edges), dtype=int)
    for line, _ in placed:
        covered[np.searchsorted(edges, line.starts)] += 1
        covered[np.searchsorted(edges, line.ends)] -= 1
    kept = covered.cumsum()[:-1] > 0
    starts, ends, size = edges[:-1][kept], edges[1:][kept], max(1, BLOCK_BYTES // (8 * len(placed)))
    for first in range(0, len(starts), size):
        pieces = starts[first : first + size]
        block = np.empty((len(pieces), len(placed)))
        for column, (line, values) in enumerate(placed):
            rows = np.searchsorted(line.starts, pieces, "right") - 1
            block[:, column] = np.where((rows >= 0) & (pieces < line.ends[rows]), values[rows], np.nan)
        spool.write(block.tobytes())
    return Timeline(starts, ends, np.arange(len(starts)), placed[0][0].daily, (ends - starts) / 3600)


def _placed(records: Sequence[Record], times: Times, findings: Findings) -> Iterator[tuple[Timeline, NDArray]]:
    """Most columns have the very times of the one before, and need not be placed again."""
    line, last_times = None, list[str]()
    for record in records:
        values, own_times = np.frombuffer(record.values), [entry.time for entry in record.entries]
        if line is None or own_times != last_times or len(set(line.entries.tolist())) < len(values):
            line = Placing(record.entries, values[:, None].__getitem__, times, findings).timeline()
        last_times = own_times
        energy, values = np.frombuffer(record.energy, dtype=bool)[line.entries], values[line.entries]
        if energy.any() and np.isnan(line.hours).any():
            raise findings.fatal(LONE_ENERGY, record.entries[0].row)
        yield line, np.where(energy, np.round(values / line.hours, 12), values)
