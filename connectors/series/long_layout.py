"""Telling a file with a row per value, as databases export it, and which of its columns are which."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from config.errors import InputError
from config.findings import Findings, quoted
from config.units import unit_of
from connectors.series.column import Key, Subject, unit_in
from connectors.series.columns import LOAD_TABLES
from connectors.tables.headings import plain
from connectors.tables.numbers import BLANKS, is_number
from connectors.tables.rows import Row, is_remark, tidy
from connectors.tables.table import Table
from connectors.tables.time_columns import TimeColumns
from connectors.tables.titles import is_unit_label

MAX_LONG_COLUMNS = 40
_SAMPLE_ROWS, _SAMPLE_KEYS = 2000, 50
_KEY_WORDS = {"der", "asset", "plant", "unit", "generator", "element", "meter", "anlage", *LOAD_TABLES}
_KEY_WORDS |= {"series", "column", "tag", "key", "name", "id", "index", "variable"}
_KEY_WORDS |= {"zone", "area", "bzn", "region", "country", "market"}
_VALUE_WORDS = {"value", "val", "wert", "waarde", "valeur", "power", "energy", "leistung", "vermogen", "forecast"}
_VALUE_WORDS |= {"generation", "output", "actual", "reading", "price", "p", "q"}
_RATING_WORDS = {"capacity", "installed", "rated", "nominal"}
_REACTIVE = re.compile(r"(^|_)(q|reactive|blindleistung)(_|$)")
_ACTIVE = re.compile(r"(^|_)(p|active|power|energy|wirkleistung)(_|$)")


class Layout(NamedTuple):
    key: int
    values: tuple[int, ...]
    table: int | None
    """The column that says `load`, `sgen` or `storage`."""
    quantity: int | None
    """The column that says whether a row is of active or reactive power."""

    def key_of(self, row: Row, header: Sequence[str], value: int, unit: str) -> Key | None:
        """None for a row of some other quantity."""
        quantity = "" if self.quantity is None else tidy(row.cells[self.quantity])
        if quantity and _is_reactive(quantity) is None:
            return None
        table = header[self.key] if self.table is None else tidy(row.cells[self.table])
        return Key(tidy(row.cells[self.key]), table, any(map(_is_reactive, (quantity, header[value], unit))))


def long_layout(table: Table, times: TimeColumns, positions: Sequence[int], subject: Subject) -> Layout | None:
    """None for a file with a column per series. `positions` are the columns that hold no time or unit."""
    if subject.heading_of is None or not 1 < len(positions) <= MAX_LONG_COLUMNS:
        return None
    wide = _picked_as_wide(table, positions, subject)
    if wide and subject.pick_keys is None:
        return None
    words = {at: set(plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.header[at])).split("_")) for at in positions}
    if wide and not any(words[at] & _KEY_WORDS for at in positions):
        return None
    rows = [row for row in islice(table.rows(), _SAMPLE_ROWS) if not is_remark(row)]
    sample = {
        at: [c for c in dict.fromkeys(tidy(row.cells[at]) for row in rows) if not _is_blank(c)] for at in positions
    }
    named_values = [at for at in positions if _heads_values(table.header[at], words[at], sample[at])]
    tables = next((at for at in positions if sample[at] and {*map(plain, sample[at])} <= {*LOAD_TABLES}), None)
    key = _key_among([at for at in positions if at not in (*wide, *named_values, tables)], words, sample, subject)
    if key is None or (wide and not _shares_times(table, times, key)):
        return None
    numeric = [at for at in positions if at != key and sample[at] and is_number(sample[at][0].removesuffix("%"))]
    unrated = [at for at in named_values if not words[at] & _RATING_WORDS]
    values = wide or [at for at in unrated if unit_in(table.header[at])] or unrated or named_values
    if not values and (not numeric or all(map(is_number, sample[key]))):
        return None
    others = (at for at in positions if at not in (key, *values) and not words[at] & {"name", "comment", "note"})
    quantity = next((at for at in others if any(_is_reactive(cell) is not None for cell in sample[at][:10])), None)
    for at in positions:
        if at != key and is_unit_label(table.header[at]) and sample[at] and not any(map(is_number, sample[at])):
            table.findings.warn(
                f"{quoted(sample[at][0])} is no unit that is known, and is not used", field=table.header[at]
            )
    return Layout(key, tuple(values or numeric), tables, quantity)


def _picked_as_wide(table: Table, positions: Sequence[int], subject: Subject) -> list[int]:
    try:
        columns = subject([table.header[at] for at in positions], Findings(""))
    except InputError:
        return []
    return [at for at, column in zip(positions, columns, strict=True) if column]


def _heads_values(heading: str, words: set[str], cells: Sequence[str]) -> bool:
    numeric = not cells or any(is_number(cell.removesuffix("%")) for cell in cells[:10])
    return numeric and (unit_in(heading) is not None or bool(words & _VALUE_WORDS and not words & {"id", "index"}))


def _key_among(
    candidates: Sequence[int], words: Mapping[int, set[str]], sample: Mapping[int, list[str]], subject: Subject
) -> int | None:
    """The column that names most of what the series is about. A row count has more different cells than a key."""

    def rank(at: int) -> tuple[float, bool, bool, int]:
        cells, headed = sample[at][:_SAMPLE_KEYS], bool(words[at] & _KEY_WORDS)
        known = [cell for cell in cells if (headed or not is_number(cell)) and subject.knows_key(cell)]
        return len(known) / max(1, len(cells)), headed, not all(map(is_number, cells)), -len(sample[at])

    ranks = {at: rank(at) for at in candidates}
    return max((at for at in candidates if any(ranks[at][:2])), key=ranks.__getitem__, default=None)


def _shares_times(table: Table, times: TimeColumns, key: int) -> bool:
    """Whether any time has rows for two keys, and not just a label beside it. A row count is no key."""
    first: dict[str, str] = {}
    cells = ((times.text_of(row), tidy(row.cells[key])) for row in table.rows())
    return any(first.setdefault(time, cell) != cell for time, cell in cells if cell and not is_number(cell))


@lru_cache(maxsize=256)
def _is_reactive(text: str) -> bool | None:
    """None if it names neither active nor reactive power."""
    name, unit = plain(text), unit_of(text) or unit_in(text)
    if _REACTIVE.search(name) or (unit and unit.measure == "reactive"):
        return True
    return False if _ACTIVE.search(name) and len(name) < 30 else None


def _is_blank(cell: str) -> bool:
    return cell.casefold() in BLANKS
