"""Where a series ends, in a file that has a second table below it."""

import re
from collections.abc import Callable, Iterator, Sequence

from connectors.tables.numbers import BLANKS, is_number
from connectors.tables.rows import Row, is_remark, tidy
from connectors.tables.stamps import is_stamp
from connectors.tables.table import Table
from connectors.tables.time_columns import is_spelt_out, names_a_time
from connectors.tables.titles import units_in

_LIKE_A_TIME = re.compile(r"\d[:./-]\d|^\d{5}")
_MOST_ROWS_BETWEEN = 1000


def first_table(table: Table, time_position: int, rows: Iterator[Row]) -> Iterator[Row]:
    """Rows without a time wait until it is clear whether they are faulty, or begin another table."""
    waiting: list[Row] = []
    last = table.last_header_row
    is_time: Callable[[str], bool] = is_stamp
    for row in rows:
        cell = row.cells[time_position] if time_position < len(row.cells) else ""
        if last == table.last_header_row and is_spelt_out(tidy(cell)):
            is_time = is_spelt_out  # so that a meter's number further down does not pass for Unix time
        if not waiting and row.number == last + 1 and _LIKE_A_TIME.search(cell):
            last = row.number
            yield row
        elif not is_time(tidy(cell)) and len(waiting) < _MOST_ROWS_BETWEEN:
            waiting.append(row)
        elif _begin_another(table, waiting, last):
            break
        else:
            yield from () if _go_on_alike(table, waiting) else waiting
            waiting, last = [], row.number
            yield row
    else:
        if not _begin_another(table, waiting, last):
            yield from waiting
            return
    table.findings.warn("begins a second table, which is not read", waiting[0].number)


def _begin_another(table: Table, waiting: Sequence[Row], last: int) -> bool:
    """A header of its own shows it: one that names a time, or that stands after an empty row."""
    if last == table.last_header_row or _go_on_alike(table, waiting):
        return False
    others = [row for row in waiting if not is_remark(row) and not table.repeats_header(row.cells)]
    if others and any(table.repeats_header(row.cells) for row in waiting):
        return True
    for row in others:
        cells = [cell for cell in map(tidy, row.cells[:100]) if cell.casefold() not in BLANKS]
        in_words = len(cells) > 1 and not any(map(is_number, cells)) and not is_stamp(cells[0])
        if (len(cells) > 1 and names_a_time(cells[0]) and not re.search(r"\d\d", cells[0])) or (
            in_words and (waiting[0].number > last + 1 or any(map(names_a_time, cells)))
        ):
            return True
    return any(table.repeats_header(row.cells) for row in waiting) and _units(waiting) not in ([], _own_units(table))


def _go_on_alike(table: Table, waiting: Sequence[Row]) -> bool:
    """The same header under a block with the same unit, as in exports that were joined end to end."""
    if not waiting or not table.repeats_header(waiting[-1].cells):
        return False
    return bool(units := _own_units(table)) and _units(waiting) == units


def _own_units(table: Table) -> list[str]:
    return units_in(table.titles).labelled


def _units(rows: Sequence[Row]) -> list[str]:
    return units_in([[tidy(cell) for cell in row.cells[:100]] for row in rows]).labelled
