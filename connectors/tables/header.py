"""Finding a table's header, below any titles and under whichever delimiter or on whichever sheet."""

import re
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from config.errors import InputError
from config.findings import Findings, listing, quoted
from connectors.tables.delimited import DelimitedText
from connectors.tables.headings import is_unit, plain, split_unit
from connectors.tables.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from connectors.tables.rows import Row, is_blank, tidy
from connectors.tables.workbook import Sheet

Grid = Sheet | DelimitedText
HeaderTest = Callable[[Sequence[str], Sequence[str]], int]
"""How much a row looks like the header, given the cells of the row after it. Zero means not at all."""

_PREVIEW_COLUMNS, _PREVIEW_CHARACTERS = 100, 200
_ROWS_TO_BE_SURE = 15
"""How far to look for a better header below a possible one."""


class Header(NamedTuple):
    grid: Grid
    row: int
    last_row: int
    """That of the units, where they have a row of their own."""
    headings: tuple[str, ...]
    """Tidied, with any such units in brackets. A column without a heading has an empty one."""
    titles: tuple[list[str], ...] = ()
    """The rows above it, back to any other table."""


def filled_rows(grid: Grid) -> Generator[Row, None, None]:
    with closing(grid.rows()) as rows:
        yield from (row for row in rows if not all(map(is_blank, row.cells)))


def find_header(grids: Sequence[Grid], test: HeaderTest, findings: Findings, expected: str) -> Header:
    previews = [_Preview(grid, test) for grid in grids]
    found = [preview for preview in previews if preview.score]
    if not found:
        if previews and previews[0].failure and all(preview.failure for preview in previews):
            raise previews[0].failure
        beginning = next((",".join(preview.rows[0].cells) for preview in previews if preview.rows), "")
        raise findings.fatal(
            f"has no header with {expected}; it begins {quoted(beginning)}" if beginning else "is empty"
        )
    best = max(found, key=lambda preview: preview.score)
    if isinstance(best.grid, Sheet) and len(found) > 1:
        others = listing(quoted(one.grid.title) for one in found if one is not best and isinstance(one.grid, Sheet))
        findings.warn(f"the sheet {quoted(best.grid.title)} is read, and not {others}")
    header = _header_at(best.grid, best.rows[best.place].number, findings)
    above = [row.cells for row in best.rows[: best.place]]
    first = max((place + 1 for place, cells in enumerate(above) if _is_data(cells)), default=0)
    return header._replace(titles=tuple(above[first:]))


def _is_data(cells: Sequence[str]) -> bool:
    """A time of day, and nothing but numbers beside it."""
    filled = list(filter(None, cells))
    return len(filled) > 1 and ":" in filled[0] and all(re.fullmatch(r"[\d\s.,:+TZ/-]+", cell) for cell in filled)


class _Preview:
    """The top left corner of a grid, and the row in it that is most like a header."""

    def __init__(self, grid: Grid, test: HeaderTest) -> None:
        self.grid, self.score, self.place = grid, 0, 0
        self.rows: list[Row] = []
        self.failure: InputError | None = None
        try:
            with closing(filled_rows(grid)) as rows:
                for number, cells in islice(rows, MAX_TITLE_ROWS):
                    self.rows.append(Row(number, _corner(cells)))
                    self._judge(len(self.rows) - 3, test)
                    if self.score and len(self.rows) > self.place + _ROWS_TO_BE_SURE:
                        return
        except InputError as failure:  # under a wrong delimiter, or below the header, where reading will meet it again
            self.failure = failure
        self._judge(len(self.rows) - 2, test)
        self._judge(len(self.rows) - 1, test)

    def _judge(self, place: int, test: HeaderTest) -> None:
        if place >= 0:
            following = (row.cells for row in self.rows[place + 1 : place + 3] if not _holds_units(row.cells))
            if (score := test(self.rows[place].cells, next(following, []))) > self.score:
                self.score, self.place = score, place


def _corner(cells: Sequence[str]) -> list[str]:
    return [
        tidy(cell if len(cell) < _PREVIEW_CHARACTERS else cell[:_PREVIEW_CHARACTERS])
        for cell in cells[:_PREVIEW_COLUMNS]
    ]


def _holds_units(cells: Sequence[str]) -> bool:
    """Such as `, MW, MW` or `[-], [kW], [€/MWh]`."""
    if any(char.isdigit() for cell in cells for char in cell):
        return False
    return any(map(is_unit, cells[1:])) or (
        len(cells) > 1 and not any(char.isalpha() for cell in cells for char in cell)
    )


def _header_at(grid: Grid, number: int, findings: Findings) -> Header:
    with closing(filled_rows(grid)) as rows:
        top, *below = islice((row for row in rows if row.number >= number), 2)
    if len(top.cells) > MAX_COLUMNS:
        raise findings.fatal(f"has more than the limit of {MAX_COLUMNS:,} columns", number)
    headings = [tidy(cell) for cell in top.cells]
    if not (below and _holds_units(_corner(below[0].cells))):
        return Header(grid, number, number, tuple(headings))
    for position, unit in enumerate(tidy(cell).strip("[]()") for cell in below[0].cells[: len(headings)]):
        is_new = headings[position] and plain(split_unit(headings[position]).unit) != plain(unit)
        if is_new and any(char.isalpha() or char == "%" for char in unit):
            headings[position] += f" [{unit}]"
    return Header(grid, number, below[0].number, tuple(headings))
