"""Opening a table, and going through the rows below its header."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import BinaryIO

from config.findings import Findings
from config.formats import FileSettings
from config.text import Source
from connectors.tables.delimited import DelimitedText, under_each_delimiter
from connectors.tables.header import Grid, Header, HeaderTest, filled_rows, find_header
from connectors.tables.limits import MAX_CELLS
from connectors.tables.packed import unpacked
from connectors.tables.rows import Row, is_blank, tidy
from connectors.tables.workbook import is_workbook, open_sheets

_OTHER_PACKING = "is compressed with something other than gzip or zip; unpack it first"
_OTHER_FORMATS = {
    b"\x1f\x8b": "is compressed twice; unpack it first",
    **dict.fromkeys((b"BZh9", b"\xfd7zX", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"), _OTHER_PACKING),
    b"%PDF": "is a PDF, not a table",
    b"PAR1": "is a Parquet file; save it as CSV",
}


class Table:
    def __init__(self, header: Header, findings: Findings, formats: FileSettings) -> None:
        self.header, self.header_row = header.headings, header.row
        self.findings, self.formats = findings, formats
        self.titles, self.last_header_row, self._grid = header.titles, header.last_row, header.grid
        self._section: Callable[[Iterator[Row]], Iterator[Row]] = iter
        self._text = header.grid if isinstance(header.grid, DelimitedText) else None
        headed = [position for position, heading in enumerate(self.header) if heading]
        self._first, self._end = headed[0], headed[-1] + 1
        self._unheaded = [position for position in range(self._first, len(self.header)) if not self.header[position]]

    @property
    def delimiter(self) -> str | None:
        return self._text.delimiter if self._text else None

    def keep_to(self, section: Callable[[Iterator[Row]], Iterator[Row]]) -> None:
        """From now on, only the rows that `section` passes count. It sees them as they are in the file."""
        self._section = section

    def rows(self) -> Iterator[Row]:
        """Each call is a new pass. Rows are as wide as the header; empty ones and comments are left out."""
        width, number, last_in_file, first_short = len(self.header), 0, 0, None
        with closing(filled_rows(self._grid)) as rows:
            below = (
                row
                for row in rows
                if (last_in_file := row.number) > self.last_header_row and not _is_comment(row.cells)
            )
            for count, (number, cells) in enumerate(self._section(below)):
                if count * width > MAX_CELLS:
                    raise self.findings.fatal(f"has more than the limit of {MAX_CELLS:,} cells")
                if not self.repeats_header(cells):
                    if 1 < len(cells) < self._end:
                        first_short = first_short or number
                    yield Row(number, self._fitted(cells, number))
        # Some programs leave off empty cells at the end of a row, but hardly in the last row alone.
        if first_short == number == last_in_file and self._text and self._text.stops_in_mid_line:
            raise self.findings.fatal("is cut off: the file ends before this row's last cell", number)

    def repeats_header(self, cells: Sequence[str]) -> bool:
        """As files do that were joined end to end."""
        part = slice(self._first, self._end)
        return len(cells) >= self._end and all(map(str.__eq__, map(tidy, cells[part]), self.header[part]))

    def _fitted(self, cells: list[str], number: int) -> list[str]:
        width = len(self.header)
        if self._text and len(cells) > width and not all(map(is_blank, cells[self._end :])):
            hint = "; a decimal comma needs quotes around its number" if self.delimiter == "," else ""
            raise self.findings.fatal(f"has {len(cells)} cells, but the header has {width}{hint}", number)
        for position in (*self._unheaded, *range(width, len(cells))):
            if position < len(cells) and not is_blank(cells[position]):
                self.findings.warn(f"column {position + 1} has no heading, and is not read", self.header_row)
        return cells[:width] + [""] * (width - len(cells))


@contextmanager
def open_table(
    source: Source, findings: Findings, formats: FileSettings, header_test: HeaderTest, expected: str
) -> Iterator[Table]:
    """The table whose header passes `header_test` best. `expected` describes it, for when there is none."""
    with ExitStack() as stack:
        stream = stack.enter_context(unpacked(source, findings))
        _refuse_other_formats(stream, findings)
        grids: Sequence[Grid]
        if is_workbook(stream, findings):
            grids = [sheet for sheet in stack.enter_context(open_sheets(stream, findings)) if sheet.is_visible]
        else:
            grids = under_each_delimiter(stream, formats.encoding, findings)
        yield Table(find_header(grids, header_test, findings, expected), findings, formats)


def _refuse_other_formats(stream: BinaryIO, findings: Findings) -> None:
    head = stream.read(4)
    for mark, cause in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise findings.fatal(cause)


def _is_comment(cells: Sequence[str]) -> bool:
    """`#1` with values beside it is data, if faulty."""
    return cells[0].startswith("# ") or (cells[0].startswith(("#", "```")) and not any(cells[1:]))
