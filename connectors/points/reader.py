"""Reading the list of measured points."""

import math
from collections.abc import Sequence
from typing import Any

from config.findings import Findings, did_you_mean, listing, nearest, quoted
from config.formats import FileSettings
from config.text import Source
from connectors.network.elements import ElementFinder
from connectors.tables.headings import plain
from connectors.tables.numbers import Numbers
from connectors.tables.rows import Row, is_remark, tidy
from connectors.tables.table import Table, open_table

MAX_POINTS = 5_000
MAX_IOA = 2**24 - 1
_FLOWS = ("p_mw", "q_mvar", "i_ka")
QUANTITIES = {
    "bus": ("vm_pu", "vm_kv"),
    "line": _FLOWS,
    "trafo": (*_FLOWS, "tap_pos"),
    "trafo3w": (*_FLOWS, "tap_pos"),
    "switch": ("closed",),
}
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_REQUIRED = ("id", "element", "quantity")
_NUMBERS = ("scale", "accuracy", "ioa")
_COLUMNS = (*_REQUIRED, "side", *_NUMBERS)


def read_points(source: Source, net: Any, formats: FileSettings, findings: Findings) -> list[dict[str, Any]]:
    """The fields of each point; sound only if `findings` has no errors."""
    with open_table(source, findings, formats, _header, "the columns id, element and quantity") as table:
        reader, points = _Reader(table, net), []
        for row in table.rows():
            if not is_remark(row):
                points.append(reader.point(row))
            if len(points) > MAX_POINTS:
                raise findings.fatal(f"has more than the limit of {MAX_POINTS:,} points")
    if not points:
        raise findings.fatal("lists no point")
    return points


def _name(heading: str) -> str:
    return plain(heading).removesuffix("_pct")


def _header(cells: Sequence[str], following: Sequence[str]) -> int:
    known = {_name(cell) for cell in cells} & set(_COLUMNS)
    return len(known) if len(known) > 1 else 0


def _columns(header: Sequence[str], findings: Findings) -> dict[str, int]:
    columns: dict[str, int] = {}
    for position, heading in enumerate(header):
        if _name(heading) in _COLUMNS and columns.setdefault(_name(heading), position) != position:
            findings.error(f"is a second column for {_name(heading)}", field=heading)
    missing = [name for name in _COLUMNS if name not in columns]
    for heading in header[:1000]:
        if _name(heading) not in columns and (meant := nearest(heading, missing, cutoff=0.8)):
            findings.error(f"is not a column that is read; did you mean {quoted(meant)}?", field=heading)
            missing.remove(meant)
    for name in _REQUIRED:
        if name in missing:
            findings.error(f"has no column {quoted(name)}")
    findings.raise_errors()
    return columns


class _Reader:
    def __init__(self, table: Table, net: Any) -> None:
        self._table, self._net = table, net
        self._columns = _columns(table.header, table.findings.at(table.header_row))
        self._numbers = Numbers(table, [self._columns[name] for name in _NUMBERS if name in self._columns])
        self._elements = ElementFinder(net, tuple(QUANTITIES))
        self._first_row: dict[tuple[str, object], int] = {}
        self._row = Row(0, [])

    def point(self, row: Row) -> dict[str, Any]:
        self._row = row
        point_id, quantity, side = self._text("id"), plain(self._text("quantity")), plain(self._text("side"))
        if not point_id or len(point_id) > 200:
            self._error("id", "is longer than 200 characters" if point_id else "is blank")
        else:
            self._once("id", point_id)
        table, index = self._element()
        if table:
            self._check_quantity(table, index, quantity, side)
        scale, accuracy_pct, ioa = map(self._number, _NUMBERS)
        if scale == 0:
            self._error("scale", "is 0, which would make every reading zero")
        if accuracy_pct is not None and not 0 < accuracy_pct <= 50:
            self._error("accuracy", "must be above 0 and at most 50: the meter's error in per cent of its reading")
        if ioa is not None and not (ioa.is_integer() and 0 < ioa <= MAX_IOA):
            self._error("ioa", f"must be a whole number from 1 to {MAX_IOA}")
        elif ioa is not None:
            self._once("ioa", ioa)
        return {
            "id": point_id,
            "element": f"{table} {index}",
            "quantity": quantity,
            "scale": scale or 1.0,
            "side": side,
            "accuracy_pct": accuracy_pct,
            "ioa": None if ioa is None else int(ioa),
        }

    def _element(self) -> tuple[str, int]:
        try:
            return self._elements.find(self._text("element"))
        except ValueError as error:
            self._error("element", str(error))
            return "", 0

    def _check_quantity(self, table: str, index: int, quantity: str, side: str) -> None:
        if quantity not in (known := QUANTITIES[table]):
            text = self._text("quantity")
            self._error("quantity", f"a {table} has {listing(known)}, not {quoted(text)}{did_you_mean(text, known)}")
        if side and side not in SIDES.get(table, ()):
            sides = f"the sides {listing(SIDES[table])}" if table in SIDES else "no sides"
            self._error("side", f"a {table} has {sides}, not {quoted(self._text('side'))}")
        if quantity == "tap_pos" and quantity in known:
            step_pct = self._net[table].at[index, "tap_step_percent"]
            if not step_pct or math.isnan(step_pct):
                self._table.findings.warn(f"{table} {index} has no tap steps in the network", self._row.number)

    def _text(self, name: str) -> str:
        return str(tidy(self._row.cells[self._columns[name]])) if name in self._columns else ""

    def _number(self, name: str) -> float | None:
        if name not in self._columns:
            return None
        cells = list(self._row.cells)
        if name == "accuracy" and self._text(name).endswith("%"):
            cells[self._columns[name]] = self._text(name)[:-1]
        value = self._numbers.of_cell(Row(self._row.number, cells), self._columns[name])
        return None if math.isnan(value) else value

    def _once(self, name: str, value: object) -> None:
        if (first := self._first_row.setdefault((name, value), self._row.number)) != self._row.number:
            self._error(name, f"{quoted(self._text(name))} is already the {name} in row {first}")

    def _error(self, name: str, cause: str) -> None:
        self._table.findings.error(cause, self._row.number, self._table.header[self._columns[name]])
