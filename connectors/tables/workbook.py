"""Rows from Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, BinaryIO

from config.errors import InputError
from config.findings import Findings, printable
from config.text import MEGABYTE
from connectors.tables.limits import MAX_ROWS, MAX_UNPACKED_BYTES
from connectors.tables.packed import ZIP_MARK
from connectors.tables.rows import Row, StoredNumber, StoredPercentage

MAX_PACKING_RATIO = 100
"""Real workbooks unpack to 5 to 30 times their size."""
MAX_RESIDENT_BYTES = 50 * MEGABYTE
"""Of the parts that are not sheets, which are held in memory whole."""
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


@dataclass(frozen=True)
class Sheet:
    title: str
    is_visible: bool
    findings: Findings
    _results: Any
    _formulas: Any | None
    _has_percentages: bool = False

    def values(self, *, percentages: bool = False) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Row numbers and cells, as Python values. A formula that was never calculated comes as its text."""
        formulas = self._formulas and _values_in(self._formulas)
        with _as_input_error(self.findings):
            for number, cells in enumerate((_shown_in if percentages else _values_in)(self._results), 1):
                if number > MAX_ROWS:
                    raise self.findings.fatal(f"has more than the limit of {MAX_ROWS:,} rows")
                if formulas:
                    pairs = zip(cells, next(formulas), strict=True)
                    cells = tuple(formula if result is None else result for result, formula in pairs)
                if cells.count(None) < len(cells):
                    yield number, cells

    def rows(self) -> Generator[Row, None, None]:
        for number, cells in self.values(percentages=self._has_percentages):
            yield Row(number, [_as_text(cell) for cell in cells])


def is_workbook(stream: BinaryIO, findings: Findings) -> bool:
    stream.seek(0)
    head = stream.read(4)
    if head == b"\xd0\xcf\x11\xe0":
        raise findings.fatal("is an old .xls or a password-protected workbook; save it as .xlsx")
    return head == ZIP_MARK


@contextmanager
def open_sheets(stream: BinaryIO, findings: Findings) -> Iterator[list[Sheet]]:
    with _as_input_error(findings):
        archive = zipfile.ZipFile(stream)
        _check_archive(archive, findings)
        results = _load(stream, data_only=True)
        formulas = _load(stream, data_only=False) if _has_uncalculated_formula(archive) else None
        shares = _has_percent_format(archive)
        sheets = [
            Sheet(one.title, one.sheet_state == "visible", findings, one, formulas and formulas[one.title], shares)
            for one in results.worksheets
        ]
    yield sheets


def _check_archive(archive: zipfile.ZipFile, findings: Findings) -> None:
    parts = archive.infolist()
    if not any(re.fullmatch(r"xl/workbook\w*\.xml", part.filename) for part in parts):
        raise findings.fatal("is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
    unpacked, packed = sum(part.file_size for part in parts), sum(part.compress_size for part in parts)
    resident = sum(part.file_size for part in parts if not re.match(r"xl/(worksheets|media)/", part.filename))
    if unpacked > min(MAX_UNPACKED_BYTES, MAX_PACKING_RATIO * packed + 10 * MEGABYTE) or resident > MAX_RESIDENT_BYTES:
        raise findings.fatal(f"unpacks to {unpacked / MEGABYTE:,.0f} MB, past the limit for workbooks; save it as CSV")


def _has_uncalculated_formula(archive: zipfile.ZipFile) -> bool:
    """Programs other than spreadsheets save formulas without their results, which would pass for blank cells."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as part:
                tail = b""
                while chunk := part.read(MEGABYTE):
                    if b"</f>" in (window := tail + chunk) and _UNCALCULATED.search(window):
                        return True
                    tail = chunk[-10_000:]
    return False


def _has_percent_format(archive: zipfile.ZipFile) -> bool:
    """Reading each cell's format is slower, so it is done only then."""
    styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    return re.search(rb'numFmtId="(9|10)"|formatCode="[^"]{0,100}%', styles) is not None


def _load(stream: BinaryIO, *, data_only: bool) -> Any:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, none of which is read
        return load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)


def _values_in(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    return map(tuple, sheet.iter_rows(values_only=True))


def _shown_in(sheet: Any) -> Iterator[tuple[Any, ...]]:
    def shown(cell: Any) -> Any:
        is_share = type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        return StoredPercentage(cell.value) if is_share else cell.value

    sheet.reset_dimensions()
    return (tuple(map(shown, cells)) for cells in sheet.iter_rows())


@contextmanager
def _as_input_error(findings: Findings) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise anything from zipfile, zlib, the XML parser or openpyxl
        raise findings.fatal(f"is not a readable workbook: {printable(str(error).partition(chr(10))[0])}") from None


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return StoredNumber(str(value).removesuffix(".0"))
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime) and value.date() == date(1900, 1, 1) and value.time() == time():
        return "24:00:00"  # as a time of day is stored once it reaches a whole day
    if isinstance(value, datetime) and (100_000 < value.microsecond < 900_000 or value.microsecond == 999_000):
        return value.isoformat(timespec="milliseconds")  # a logger's time, or an interval's last instant
    if isinstance(value, datetime):  # filling a column down leaves times a few milliseconds off
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return str(value)
