"""Finding the table in a file: its kind, its delimiter or sheet, and its header."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

from config.errors import InputError
from config.findings import Findings, listing, quoted
from config.formats import FileSettings
from config.text import Source, encoding_of, opened
from connectors.tables.delimited import DELIMITERS, DelimitedText
from connectors.tables.headings import is_unit
from connectors.tables.limits import MAX_BYTES, MAX_COLUMNS, MAX_TITLE_ROWS
from connectors.tables.rows import Row, tidy
from connectors.tables.workbook import ZIP_MARK, Sheet, open_sheets

HeaderTest = Callable[[Sequence[str], Sequence[str]], int]
"""How much a row looks like the header, given the cells of the row after it. Zero means not at all."""

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls or a password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF, not a table",
    b"PAR1": "is a Parquet file; save it as CSV",
}
_PREVIEW_COLUMNS = 100


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    """Tidied, with the units of a second header row in brackets. A column without a heading has an empty one."""
    header_row: int
    findings: Findings
    formats: FileSettings
    _grid: Sheet | DelimitedText
    _skipped_row: int | None

    @property
    def delimiter(self) -> str | None:
        return self._grid.delimiter if isinstance(self._grid, DelimitedText) else None

    def rows(self) -> Iterator[Row]:
        """Each call is a new pass. Rows are as wide as the header; empty ones and comments are left out."""
        width = len(self.header)
        first = next(position for position, heading in enumerate(self.header) if heading)
        with closing(_filled(self._grid)) as rows:
            for number, cells in rows:
                if number <= self.header_row or number == self._skipped_row or _is_comment(cells):
                    continue
                if self.delimiter and any(map(tidy, cells[width:])):
                    hint = "; a decimal comma needs quotes around its number" if self.delimiter == "," else ""
                    raise self.findings.fatal(f"has {len(cells)} cells, but the header has {width}{hint}", number)
                cells = cells[:width] + [""] * (width - len(cells))
                if tidy(cells[first]) != self.header[first] or tuple(map(tidy, cells)) != self.header:
                    yield Row(number, cells)  # files that were joined repeat their header


@contextmanager
def open_table(
    source: Source, findings: Findings, formats: FileSettings, header_test: HeaderTest, expected: str
) -> Iterator[Table]:
    """The table whose header passes `header_test` best. `expected` describes it, for when there is none."""
    with ExitStack() as stack:
        stream = stack.enter_context(opened(source, findings, MAX_BYTES))
        grids: Sequence[Sheet | DelimitedText]
        if _is_workbook(stream, findings):
            grids = [sheet for sheet in stack.enter_context(open_sheets(stream, findings)) if sheet.is_visible]
        else:
            encoding = encoding_of(stream, formats.encoding)
            grids = [DelimitedText(stream, encoding, delimiter, findings) for delimiter in DELIMITERS]
        grid, number = _find_header(grids, header_test, findings, expected)
        yield _table_at(grid, number, findings, formats)


def _is_comment(cells: Sequence[str]) -> bool:
    """`#1` with values beside it is data, if faulty."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _is_workbook(stream: BinaryIO, findings: Findings) -> bool:
    head = stream.read(8)
    for mark, cause in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise findings.fatal(cause)
    return head.startswith(ZIP_MARK)


def _filled(grid: Sheet | DelimitedText) -> Generator[Row, None, None]:
    with closing(grid.rows()) as rows:
        yield from (row for row in rows if any(map(tidy, row.cells)))


def _find_header(
    grids: Sequence[Sheet | DelimitedText], header_test: HeaderTest, findings: Findings, expected: str
) -> tuple[Sheet | DelimitedText, int]:
    found, failures, beginning = [], [], ""
    for grid in grids:
        preview: list[Row] = []
        try:
            with closing(_filled(grid)) as rows:
                for number, cells in islice(rows, MAX_TITLE_ROWS):
                    preview.append(Row(number, [tidy(cell) for cell in cells[:_PREVIEW_COLUMNS]]))
        except InputError as failure:  # under a wrong delimiter, or further down than the header
            failures.append(failure)
        beginning = beginning or (",".join(preview[0].cells) if preview else "")
        units = {row.number for row in preview if _is_row_of_units(row.cells)}
        preview = [row for row in preview if row.number not in units]
        following = [row.cells for row in preview[1:]] + [[]]
        scores = [header_test(row.cells, after) for row, after in zip(preview, following, strict=False)]
        if any(scores):
            found.append((max(scores), grid, preview[scores.index(max(scores))].number))
    if not found:
        if failures and len(failures) == len(grids):
            raise failures[0]
        raise findings.fatal(
            f"has no header with {expected}; it begins {quoted(beginning)}" if beginning else "is empty"
        )
    if len(sheets := [grid for _, grid, _ in found if isinstance(grid, Sheet)]) > 1:
        findings.warn(f"has such a table on the sheets {listing(sheet.title for sheet in sheets)}; the first is read")
        return found[0][1:]
    return max(found, key=lambda candidate: candidate[0])[1:]


def _is_row_of_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in map(tidy, cells[1:_PREVIEW_COLUMNS]) if cell not in ("", "-")]
    return any(map(is_unit, filled)) and not any(char.isdigit() for cell in (cells[0], *filled) for char in cell)


def _table_at(grid: Sheet | DelimitedText, number: int, findings: Findings, formats: FileSettings) -> Table:
    with closing(_filled(grid)) as rows:
        top = list(islice((row for row in rows if row.number >= number), 2))
    if len(top[0].cells) > MAX_COLUMNS:
        raise findings.fatal(f"has more than the limit of {MAX_COLUMNS:,} columns", number)
    header = [tidy(cell) for cell in top[0].cells]
    units_row = None
    if top[1:] and _is_row_of_units(top[1].cells):
        units_row = top[1].number
        for position, unit in enumerate(map(tidy, top[1].cells[: len(header)])):
            if header[position] and is_unit(unit):
                header[position] += f" [{unit.strip('[]()')}]"
    while not header[-1]:
        header.pop()
    return Table(tuple(header), number, findings, formats, grid, units_row)
