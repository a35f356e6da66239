"""Rows from text separated by commas, semicolons or tabs."""

import csv
import io
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import BinaryIO, TextIO

from config.findings import Findings
from config.text import MEGABYTE, encoding_of
from connectors.tables.limits import MAX_LINE_CHARACTERS, MAX_ROWS
from connectors.tables.rows import Row

DELIMITERS = ",;\t|"
_END = "\0"
"""Fed to the CSV reader after the last line. It comes back as a row of its own unless a quote is still open."""


@dataclass(frozen=True)
class DelimitedText:
    stream: BinaryIO
    encoding: str
    delimiter: str
    findings: Findings
    stops_in_mid_line: bool

    def rows(self) -> Generator[Row, None, None]:
        with io.TextIOWrapper(io.BufferedReader(_Cursor(self.stream)), self.encoding, newline=None) as text:
            reader = csv.reader(self._lines(text), delimiter=self.delimiter, skipinitialspace=True)
            number = 1
            try:
                for cells in reader:
                    if cells and cells[-1].endswith(_END):
                        if len(cells) > 1 or cells[0] != _END:
                            raise self.findings.fatal('has a quote (") that is never closed', number)
                        return
                    if len(cells) == 1 and '"' in cells[0]:  # a spreadsheet that missed the delimiter quoted the line
                        cells = next(csv.reader([cells[0].replace("\n", " ")], delimiter=self.delimiter))
                    yield Row(number, cells)
                    number = reader.line_num + 1
            except csv.Error:
                cause = f'has a cell of over {csv.field_size_limit():,} characters; is a quote (") never closed?'
                raise self.findings.fatal(cause, number) from None
            except UnicodeError:
                cause = f"is not valid {self.encoding} text; save it as UTF-8, or name its code page in files.encoding"
                raise self.findings.fatal(cause) from None

    def _lines(self, text: TextIO) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise self.findings.fatal(f"is longer than the limit of {MAX_LINE_CHARACTERS:,} characters", number)
            if _END in line:
                raise self.findings.fatal("holds zero bytes, so the file is damaged or is not text", number)
            yield line
        yield _END


def under_each_delimiter(stream: BinaryIO, code_page: str | None, findings: Findings) -> list[DelimitedText]:
    stream.seek(0)
    feeds, returns, tail = 0, 0, b""
    while chunk := stream.read(MEGABYTE):  # counted first, because parsing so many rows would take a while
        feeds, returns, tail = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r"), tail[-8:] + chunk[-8:]
        if (feeds or returns) > MAX_ROWS:
            raise findings.fatal(f"has more than the limit of {MAX_ROWS:,} rows")
    stops_in_mid_line = not tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    encoding = encoding_of(stream, code_page)
    return [DelimitedText(stream, encoding, delimiter, findings, stops_in_mid_line) for delimiter in DELIMITERS]


class _Cursor(io.RawIOBase):
    """A reading position of its own, so that two passes over one open file do not disturb each other."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._position = stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._stream.seek(self._position)
        chunk = self._stream.read(len(buffer))
        buffer[: len(chunk)] = chunk
        self._position += len(chunk)
        return len(chunk)
