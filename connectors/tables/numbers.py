"""Numbers as people write them: with a decimal point or comma, and with thousands marks."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.findings import quoted
from connectors.tables.rows import Row, StoredNumber, StoredPercentage, tidy
from connectors.tables.table import Table

BLANKS = frozenset({"", "-", "--", "–", "\u2014", "na", "n/a", "n.a.", "n/e", "#n/a", "#nv", "nan", "null", "none"})
_NAMES = {".": "point", ",": "comma"}
_DIGITS = str.maketrans({"−": "-", "–": "-", "\u2019": "'"})
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_UNSET = 'set decimal = "." or "," under [files] in site.toml'
_CONTRADICTED = (
    'commas between cells suggest a decimal point, but site.toml has decimal = ","; '
    "save the file with semicolons if the point marks thousands, or else add a 0 to the end of this number"
)
_SIMPLE = re.compile(r"-?[0-9]{1,15}[.,][0-9]{1,20}")
_OTHER = {".": ",", ",": "."}
_PLAIN_ROWS = {mark: re.compile(rf"[0-9eE+|{mark}-]*") for mark in _NAMES}


class _Mark(NamedTuple):
    character: str
    row: int | None
    """Where the file shows it; None if it is assumed."""


class Numbers:
    """Reads the given columns of a table, with one decimal mark for all of them."""

    def __init__(self, table: Table, positions: Sequence[int], percent: Mapping[int, float] | None = None) -> None:
        """`percent` has the columns that may hold `45%`, and what 1% is in each."""
        self._table, self._positions, self._percent = table, positions, percent or {}
        self._asked = False

    def of_row(self, row: Row) -> NDArray[np.float64]:
        """NaN for a blank cell, and for a faulty one, which is noted as an error."""
        cells = [row.cells[position] for position in self._positions]
        if (values := self._all_plain(cells)) is not None:
            for position in self._percent:
                if isinstance(row.cells[position], StoredPercentage):
                    values[self._positions.index(position)] = self.of_cell(row, position)
            return values
        return np.array([self.of_cell(row, position) for position in self._positions])

    def factors_of(self, row: Row, factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """A percentage has its own unit, whatever its column's is."""
        for position in self._percent:
            if is_percentage(row.cells[position]):
                factors = np.where(np.array(self._positions) == position, 1, factors)
        return factors

    def of_cell(self, row: Row, position: int) -> float:
        cell = row.cells[position]
        if _SIMPLE.fullmatch(cell) and type(cell) is str and self._mark and _OTHER[self._mark.character] not in cell:
            return float(cell.replace(",", "."))
        cell = tidy(cell)
        try:
            if position in self._percent and isinstance(cell, StoredPercentage):
                return round(100 * self._parse(cell) * self._percent[position], 12)
            if position in self._percent and cell.endswith("%"):
                return round(self._parse(cell[:-1].strip() or cell) * self._percent[position], 12)
            return self._parse(cell)
        except ValueError as error:
            self._table.findings.error(str(error), row.number, self._table.header[position])
            return math.nan

    def _all_plain(self, cells: list[str]) -> NDArray[np.float64] | None:
        """A whole row at once, where it holds nothing but digits and the file's decimal mark."""
        text = "|".join(cells)
        if self._table.delimiter is None:
            mark = "." if all(isinstance(cell, StoredNumber) for cell in cells) else None
        else:
            mark = self._mark and self._mark.character
        if mark is None or not _PLAIN_ROWS[mark].fullmatch(text):
            return None
        if mark == ",":
            cells = text.replace(",", ".").split("|")
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=float)
            if len(values) == len(self._positions) and not np.isinf(values).any():
                return values
        return None

    def _parse(self, cell: str) -> float:
        if cell.casefold() in BLANKS:
            return math.nan
        readings = {".": float(cell)} if isinstance(cell, StoredNumber) else _readings(cell)
        if not readings or not all(map(math.isfinite, readings.values())):
            hint = "; open the workbook in a spreadsheet and save it, to calculate it" if cell.startswith("=") else ""
            raise ValueError(f"{quoted(cell)} is not a number{hint}")
        values = set(readings.values())
        if isinstance(cell, StoredNumber) or (len(readings) == 2 and len(values) == 1):
            return values.pop()
        if self._mark is None:
            if self._asked:  # once is enough: the same setting settles them all
                return math.nan
            self._asked = True
            raise ValueError(
                f"{quoted(cell)} may mean {min(values, key=abs):g} or {max(values, key=abs):.0f}, and no other number "
                f"shows the decimal mark; {_CONTRADICTED if self._table.formats.decimal else _UNSET}"
            )
        if self._mark.character not in readings:
            ours = _NAMES[self._mark.character]
            raise ValueError(f"{quoted(cell)} does not fit the decimal {ours} that row {self._mark.row} uses")
        return readings[self._mark.character]

    @cached_property
    def _mark(self) -> _Mark | None:
        """That of the first number that can be read in one way only, which is usually in the first row."""
        has_commas = False
        for number, cells in self._table.rows():
            for cell in (cells[position] for position in self._positions):
                if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
                    has_commas |= "," in cell
                    if len(readings := _readings(tidy(cell).removesuffix("%"))) == 1:
                        return _Mark(next(iter(readings)), number)
        mark = self._table.formats.decimal
        if self._table.delimiter == "," and not has_commas:
            # The setting serves all of a site's files, so it may not have been meant for this one.
            return None if mark == "," else _Mark(".", None)
        return _Mark(mark, None) if mark else None


def is_percentage(cell: str) -> bool:
    return isinstance(cell, StoredPercentage) or ("%" in cell and tidy(cell).endswith("%"))


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    text = cell.translate(_DIGITS).removeprefix("'").replace("€", "").strip()
    return {
        mark: float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
        for mark, form in _FORMS.items()
        if (match := form.fullmatch(text))
    }


def scaled(values: NDArray[np.float64], factors: NDArray[np.float64]) -> NDArray[np.float64]:
    """Convert units, so that 1342.8087 kW is the very number that 1.3428087 MW would have been."""
    changed = factors != 1
    if changed.any():
        with np.errstate(over="ignore", invalid="ignore"):
            values[..., changed] = np.round(values[..., changed] * factors[changed], 12)
    return values
