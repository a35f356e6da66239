"""The register's dates: the start of a contract year, and connection dates in place of ranks."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from config.findings import quoted
from connectors.tables.numbers import BLANKS, is_number
from connectors.tables.rows import Row, tidy
from connectors.tables.stamps import Ambiguous, is_date, parse_date, shows_day_first
from connectors.tables.table import Table


class Dates:
    """Reads the given columns of a table, with one order of day and month for all of them."""

    def __init__(self, table: Table, rows: Iterable[Row], positions: Sequence[int]) -> None:
        self._table = table
        self._cells = {row.number: {position: tidy(row.cells[position]) for position in positions} for row in rows}
        orders = (shows_day_first(cell) for cells in self._cells.values() for cell in cells.values())
        self._day_first = next((order for order in orders if order is not None), table.formats.day_first)
        self._asked = False

    def at(self, row: int, position: int) -> datetime | None:
        """None for a blank cell, and for a faulty one, which is noted as an error."""
        if (cell := self._cells[row][position]).casefold() in BLANKS:
            return None
        try:
            return parse_date(cell, self._day_first)
        except ValueError as error:
            if not (isinstance(error, Ambiguous) and self._asked):  # the same setting settles them all
                self._table.findings.error(str(error), row, self._table.header[position])
            self._asked |= isinstance(error, Ambiguous)
            return None

    def ranks(self, position: int) -> Mapping[int, int] | None:
        """By row: 1 for the earliest date, and one rank for equal dates. None if the column holds no date."""
        column = {row: cells[position] for row, cells in self._cells.items()}
        first = next((row for row, cell in column.items() if not is_number(cell) and is_date(cell)), None)
        if first is None:
            return None
        moments = {}
        for row, cell in column.items():
            if is_number(cell) or cell.casefold() in BLANKS:
                cause = f"{quoted(cell)} is not a date, as in row {first}; give ranks or connection dates throughout"
                self._table.findings.error(cause, row, self._table.header[position])
            elif moment := self.at(row, position):
                moments[row] = moment
        ranks = {moment: rank for rank, moment in enumerate(sorted(set(moments.values())), 1)}
        return {row: ranks[moment] for row, moment in moments.items()}
