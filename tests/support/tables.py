"""Tables saved the ways people save them."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import strategies as st
from openpyxl import Workbook

from config.errors import InputError
from config.formats import FileSettings
from connectors.series.reader import every_column, read_series

ZONE = ZoneInfo("Europe/Amsterdam")
DATE_SPELLINGS = (
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H:%M",
    "%d-%m-%Y %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d %b %Y %H:%M",
    "%a, %B %d, %Y %H:%M",
    "%Y%m%d%H%M",
)


def series(content, pick=every_column, form=None, **formats):
    data = content.encode() if isinstance(content, str) else content
    return read_series(data, ZONE, FileSettings(**formats), name="f.csv", pick=pick, form=form)


def refusal(read, *arguments, **options):
    """What the input error says."""
    with pytest.raises(InputError) as error:
        read(*arguments, **options)
    return str(error.value)


def workbook(rows=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, content in (sheets or {"Sheet1": rows}).items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return _timeless(saved)


def _timeless(archive):
    """The same bytes on every run, so that seeded damage hits the same places."""
    content = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(content, "w") as copy:
        for name in dated.namelist():
            part = re.sub(rb'(?<=W3CDTF">)[^<]+', b"2026-01-01T00:00:00Z", dated.read(name))
            copy.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return content.getvalue()


@dataclass(frozen=True)
class Form:
    excel: bool = False
    encoding: str = "utf-8"
    delimiter: str = ","
    line_end: str = "\n"
    quoting: int = csv.QUOTE_MINIMAL
    decimal: str = "."
    thousands: bool = False
    dates: str = DATE_SPELLINGS[0]
    titles: bool = False
    margins: bool = False
    """Empty rows and columns."""
    shouting: bool = False
    """Headings in capitals, with stray spaces."""

    def save(self, header, rows):
        """Cells are text, numbers, zone-aware times or None."""
        header = [f" {heading.upper()}  " for heading in header] if self.shouting else list(header)
        table = [header, *([self._cell(cell) for cell in row] for row in rows)]
        if self.margins:
            table = [line for row in table for line in ([None, row[0], None, *row[1:], None], [None, None])]
        if self.titles:
            table = [["Übersicht für Nord, Stand März"], ["Exported", "2026-01-13"], [], *table]
        if self.excel:
            return workbook(table)
        text = io.StringIO(newline="")
        csv.writer(text, delimiter=self.delimiter, lineterminator=self.line_end, quoting=self.quoting).writerows(table)
        return text.getvalue().encode(self.encoding)

    def _cell(self, cell):
        if isinstance(cell, datetime):
            return cell.replace(tzinfo=None) if self.excel and not self.shouting else cell.strftime(self.dates)
        if isinstance(cell, int | float) and not self.excel:
            text = f"{cell:,}" if self.thousands else str(cell)
            return text.translate(str.maketrans(".,", ",.")) if self.decimal == "," else text
        return cell


forms = st.builds(
    Form,
    excel=st.sampled_from([False, False, False, True]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    decimal=st.sampled_from(".,"),
    thousands=st.booleans(),
    dates=st.sampled_from(DATE_SPELLINGS),
    titles=st.booleans(),
    margins=st.booleans(),
    shouting=st.booleans(),
)

_SPLINTERS = [b'"', b",", b";", b"\n", b"\0", b"\xff", b"-", b"9" * 30, b"e999", b"{", b"[", b"\\", b":", b".", b"null"]


@st.composite
def damaged(draw, content):
    """`content` with a few pieces overwritten, cut out or put in."""
    data = bytearray(content)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.randoms(use_true_random=False)).randrange(len(data) + 1)
        length = draw(st.sampled_from([0, 1, 1, 3, 20, len(data)]))
        data[start : start + length] = draw(st.sampled_from(_SPLINTERS) | st.binary(max_size=4))
    return bytes(data)
