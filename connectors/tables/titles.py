"""What the rows above a header say about the unit of the values."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from config.units import unit_of
from connectors.tables.headings import is_unit, plain
from connectors.tables.numbers import is_number
from connectors.tables.table import Table

Titles = Sequence[Sequence[str]]

_LABEL = r"units?|unit_of_measure(ment)?|uom|dimension|(mess|mass)?einheit|(meet)?eenheid|unit[ée]|currency|währung"
_IN_ONE_CELL = re.compile(r"([^:=]{3,20})[:=] ?(.{1,20})")
_IN_WORDS = re.compile(r"(?:\b(?:in|en) ([^\s\[(]+?)|[\[(]([^\[\]()]+)[\])])[.:]?$", re.IGNORECASE)


class TitleUnits(NamedTuple):
    labelled: list[str]
    """Those beside or below the word `Unit`, each once."""
    by_position: dict[int, str]
    """Where such a row has one for each column."""
    in_words: list[str]
    """Those in a title without numbers, as in `All values in kW`."""


def is_unit_label(text: str) -> bool:
    return re.fullmatch(_LABEL, plain(text)) is not None


def units_in(titles: Titles) -> TitleUnits:
    labelled: list[str] = []
    by_position: dict[int, str] = {}
    for number, cells in enumerate(titles):
        for position, cell in enumerate(cells):
            if (pair := _IN_ONE_CELL.fullmatch(cell)) and is_unit_label(pair[1]):
                labelled += filter(_is_unit, [pair[2]])
            elif cell and is_unit_label(cell):
                beside = {at: cells[at] for at in range(position + 1, len(cells)) if _is_unit(cells[at])}
                labelled += beside.values() or _below(titles[number + 1 :], position)
                by_position |= beside if len(beside) > 1 else {}
    prose = (cell for cells in titles if not any(map(is_number, cells)) for cell in cells)
    in_words = (found[1] or found[2] if (found := _IN_WORDS.search(cell)) else cell for cell in prose)
    return TitleUnits(_distinct(labelled), by_position, _distinct(list(filter(unit_of, in_words))))


def doubt_kilowatts(table: Table) -> None:
    """For a table whose titles have given it no unit."""
    titles = " ".join(cell for cells in table.titles for cell in cells)
    if re.search(r"\bkWh?\b", titles, re.IGNORECASE) and "kw" not in " ".join(table.header).casefold():
        table.findings.warn("a title speaks of kW, but values are read as MW unless their heading says kW")


def _below(rows: Titles, position: int) -> Iterator[str]:
    for cells in rows:
        if position >= len(cells) or not _is_unit(cells[position]):
            return
        yield cells[position]


def _is_unit(text: str) -> bool:
    return bool(text) and (unit_of(text) is not None or is_unit(text))


def _distinct(units: list[str]) -> list[str]:
    return list({unit_of(text) or text: text for text in units}.values())
