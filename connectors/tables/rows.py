"""A table's rows, whatever kind of file they came from."""

from itertools import filterfalse, islice
from typing import NamedTuple


class Row(NamedTuple):
    number: int
    """Counted from 1, as an editor or spreadsheet shows it."""
    cells: list[str]


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is in no doubt."""

    __slots__ = ()


class StoredPercentage(StoredNumber):
    """One that the workbook shows as a percentage: 0.45 for 45%."""

    __slots__ = ()


_TOTALS = {"total", "totals", "grand total", "sum", "average", "mean", "summe", "gesamt", "totaal"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c\xad\x1a"))


def tidy(cell: str) -> str:
    """Without stray spaces, invisible characters and the `="007"` that keeps a spreadsheet from dropping zeros."""
    if isinstance(cell, StoredNumber):
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return " ".join((cell if cell.isprintable() and cell.isascii() else cell.translate(_INVISIBLE)).split())


def is_blank(cell: str) -> bool:
    return not cell or (not cell[0].isalnum() and not tidy(cell))


def is_remark(row: Row) -> bool:
    """Whether this is a row of totals, or a note in words, rather than data."""
    if row.cells and row.cells[0][:1].isdigit():
        return False
    filled = [tidy(cell) for cell in islice(filterfalse(is_blank, row.cells), 2)]
    if not filled or filled[0].casefold().rstrip(":") in _TOTALS:
        return bool(filled)
    return len(filled) == 1 and filled[0][0].isalpha() and (" " in filled[0] or ":" in filled[0])
