"""Reading the DER register."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any
from unicodedata import normalize

import numpy as np

from config.findings import Findings, did_you_mean, listing, quoted
from config.formats import FileSettings
from config.names import name_fault
from config.text import Source
from connectors.network.elements import Elements
from connectors.register.columns import NUMBERS, find_columns, register_header
from connectors.register.dates import Dates
from connectors.register.kinds import KINDS, kind_of
from connectors.register.terms import doubts, faults
from connectors.tables.numbers import BLANKS, Numbers, scaled
from connectors.tables.rows import Row, is_blank, is_remark, tidy
from connectors.tables.table import Table, open_table
from connectors.tables.titles import doubt_kilowatts
from connectors.weather.plant import PLANT_COLUMNS, plant_problems

MAX_DERS = 50_000
MAX_PRIORITY = 10**12
_DATED = ("priority", "contract_start")
_SERIES_HEADINGS = re.compile(
    r"time|(peak_)?price_eur_per_mwh|capacity_mw|load\.scale|(load|sgen|storage)\..+\.(p_mw|q_mvar)", re.IGNORECASE
)

Contract = dict[str, Any]
"""One DER's fields, by the names of the register's columns, and `plant` for those about weather."""


def read_register(source: Source, net: Any | None, formats: FileSettings, findings: Findings) -> list[Contract]:
    """Every DER that has an id; sound only if `findings` has no errors. Without `net`, buses go unchecked."""
    expected = "the columns id, bus or sgen, kind, capacity_mw and priority"
    with open_table(source, findings, formats, register_header, expected) as table:
        doubt_kilowatts(table)
        reader = _Reader(table, net)
        contracts = list(map(reader.contract, reader.rows()))
    if not contracts:
        raise findings.fatal("lists no DER")
    return [contract for contract in contracts if contract["id"]]


def id_fault(der_id: str) -> str | None:
    if _SERIES_HEADINGS.fullmatch(der_id):
        return f"{quoted(der_id)} is taken: it is the heading of another column in series files"
    return name_fault(der_id)


class _Reader:
    def __init__(self, table: Table, net: Any | None) -> None:
        self._table, self._net = table, net
        self._columns = find_columns(table.header, table.findings.at(table.header_row))
        dated = {name: place.position for name, place in self._columns.items() if name in _DATED}
        self._dates = Dates(table, self.rows(), list(dated.values()))
        self._ranks = self._dates.ranks(dated["priority"]) if "priority" in dated else None
        self._numeric = {name: place for name, place in self._columns.items() if name in NUMBERS}
        if self._ranks is not None:
            del self._numeric["priority"]
        percent = {place.position: 1.0 for name, place in self._numeric.items() if name.endswith("_pct")}
        self._numbers = Numbers(table, [place.position for place in self._numeric.values()], percent)
        self._factors = np.array([place.factor for place in self._numeric.values()])
        self._elements = {name: Elements(net, name) for name in ("bus", "sgen")} if net is not None else {}
        self._first_row: dict[tuple[str, object], int] = {}
        self._groups: dict[str, str] = {}
        self._row = Row(0, [])

    def rows(self) -> Iterator[Row]:
        count, kind = 0, self._columns.get("kind")
        for row in self._table.rows():
            if count == MAX_DERS:
                raise self._table.findings.fatal(f"has more than the limit of {MAX_DERS:,} DERs")
            if is_remark(row) and (kind is None or is_blank(row.cells[kind.position])):
                self._table.findings.warn("is taken for a note or a total, and not read as a DER", row.number)
            else:
                count += 1
                yield row

    def contract(self, row: Row) -> Contract:
        self._row = row
        values = dict(zip(self._numeric, scaled(self._numbers.of_row(row), self._factors).tolist(), strict=True))
        given = {name: value for name, value in values.items() if not math.isnan(value)}
        plant = {name: given.pop(name) for name in PLANT_COLUMNS if name in given}
        contract: Contract = {"id": self._id(), "kind": self._kind(), "group": self._group(), "plant": plant}
        contract |= {"bus": None, "capacity_mw": 0.0}  # for a faulty row, whose id the other files still need
        if contract["kind"] == "load":
            given.setdefault("capacity_mw", 0.0)
        contract |= self._connection() | given | self._priority(given) | self._contract_start()
        self._check_terms(contract["kind"], given, contract.get("bus"))
        for name, cause in plant_problems(plant):
            self._error(name, cause)
        return contract

    def _id(self) -> str:
        der_id = self._required("id")
        if not der_id:
            return ""
        if fault := id_fault(der_id):
            self._error("id", fault)
        elif other := self._earlier_row("id", der_id):
            self._error("id", f"{quoted(der_id)} is already the id in row {other}")
        return der_id

    def _kind(self) -> str:
        text = self._required("kind")
        kind = kind_of(text) or ""
        if text and not kind:
            self._error("kind", f"{quoted(text)} is none of {listing(KINDS, len(KINDS))}{did_you_mean(text, KINDS)}")
        return kind

    def _group(self) -> str:
        group = normalize("NFC", self._text("group"))
        if (first := self._groups.setdefault(group.casefold(), group)) != group:
            self._warn("group", f"{quoted(group)} and {quoted(first)} differ only in case, but count as two groups")
        return group

    def _connection(self) -> Contract:
        if not (self._has("bus") or self._has("sgen")):
            if named := [name for name in ("bus", "sgen") if name in self._columns]:
                self._error(named[0], "is blank; every DER needs a bus or an sgen")
            return {}
        bus, sgen = self._element("bus"), self._element("sgen")
        if sgen is None or self._net is None:
            return {"bus": bus}
        own_bus = int(self._net.sgen.at[sgen, "bus"])
        if bus not in (None, own_bus):
            self._error("bus", f"is {bus}, but sgen {sgen} is at bus {own_bus}; give one of the two")
        if other := self._earlier_row("sgen", sgen):
            self._error("sgen", f"sgen {sgen} is already replaced by the DER in row {other}")
        return {"bus": own_bus, "sgen": sgen}

    def _element(self, table: str) -> int | None:
        key = self._text(table)
        if not self._has(table) or table not in self._elements:
            return None
        try:
            index = self._elements[table].find(key)
        except ValueError as error:
            self._error(table, str(error))
            return None
        if key == str(index) and (other := self._elements[table].also_named(key, index)) is not None:
            self._warn(table, f"{key} is read as an index, although it is also the name of {table} {other}")
        return index

    def _priority(self, given: Mapping[str, float]) -> Contract:
        if self._ranks is not None:
            return {"priority": self._ranks.get(self._row.number, 0)}
        rank = self._required_number("priority", given)
        if not rank.is_integer() or abs(rank) > MAX_PRIORITY:
            self._error("priority", f"{quoted(self._text('priority'))} is not a rank: a whole number, lowest is senior")
        return {"priority": int(rank)}

    def _contract_start(self) -> Contract:
        place = self._columns.get("contract_start")
        start = self._dates.at(self._row.number, place.position) if place else None
        return {"contract_start": start.date()} if start else {}

    def _check_terms(self, kind: str, given: Mapping[str, float], bus: int | None) -> None:
        self._required_number("capacity_mw", given)
        for name, cause in faults(kind, given, {name: quoted(self._text(name)) for name in given}):
            self._error(name, cause)
        vn_kv = None if bus is None or self._net is None else self._net.bus.at[bus, "vn_kv"]
        for name, cause in doubts(kind, given, vn_kv):
            self._warn(name, cause)

    def _text(self, name: str) -> str:
        return str(tidy(self._row.cells[self._columns[name].position])) if name in self._columns else ""

    def _has(self, name: str) -> bool:
        return self._text(name).casefold() not in BLANKS

    def _required(self, name: str) -> str:
        if name in self._columns and not self._text(name):
            self._error(name, "is blank")
        return self._text(name)

    def _required_number(self, name: str, given: Mapping[str, float]) -> float:
        if name in self._columns and name not in given and not self._has(name):
            self._error(name, "needs a number, but is blank")
        return given.get(name, 0.0)

    def _earlier_row(self, name: str, value: object) -> int | None:
        first = self._first_row.setdefault((name, value), self._row.number)
        return first if first != self._row.number else None

    def _error(self, name: str, cause: str) -> None:
        self._table.findings.error(cause, self._row.number, self._heading(name))

    def _warn(self, name: str, cause: str) -> None:
        """Once for a column: the next rows tend to say the same."""
        if not self._earlier_row(name, re.sub(r'[\d.]+|".*"', "", cause)):
            self._table.findings.warn(cause, self._row.number, self._heading(name))

    def _heading(self, name: str) -> str:
        return self._table.header[self._columns[name].position] if name in self._columns else name
