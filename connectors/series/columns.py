"""What the columns of each kind of series may be called, and in which units."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from config.findings import Findings, did_you_mean, listing, nearest, quoted
from config.units import Measure, unit_of
from connectors.network.elements import Elements
from connectors.series.column import Column, Key, Subject, unit_in
from connectors.tables.headings import plain, split_unit

PRICE, CAPACITY, LOAD_SCALE = "price_eur_per_mwh", "capacity_mw", "load.scale"
LOAD_TABLES = ("load", "sgen", "storage")
_LOAD_HEADING = re.compile(r"(\w+) ?\. ?(.+) ?\. ?([^.]+)")
_LOAD_ELEMENT = re.compile(r"(load|sgen|storage) ?\. ?(.+)", re.IGNORECASE)
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "total", "sum"}


def price_column(wanted: str | None = None) -> Subject:
    """The column named `wanted`, else the price's own, else the only one."""
    return _single(PRICE, "price", wanted, "; name the right one as column under [prices] in site.toml")


def _single(name: str, measure: Measure, wanted: str | None, remedy: str) -> Subject:
    stem = name.partition("_")[0]

    def is_own(heading: str) -> bool:
        names = (plain(heading), plain(split_unit(heading).name))
        matches = (re.fullmatch(rf"{stem}(?:_(?:in_|per_)?(.+))?", name) for name in names)
        return any(match and (not match[1] or unit_of(match[1])) for match in matches)

    def needs_no_more(heading: str) -> bool:
        """Beside such a column, one in energy or in another currency is the user's own business."""
        unit = unit_in(heading)
        plainly = unit and unit.measure == measure and not unit.energy and unit.currency in ("", "EUR")
        return bool(plainly) or plain(heading) == stem

    def column(heading: str, findings: Findings) -> Column:
        unit, found = unit_in(heading), Column(name, measure=measure)
        if plain(heading) == name:
            return found._replace(currency=unit.currency if unit else "")
        if unit and (converted := found.in_unit(unit)):
            return converted
        if (wanted or is_own(heading)) and (unit or split_unit(heading).unit or re.search("_per_|wh$", plain(heading))):
            raise findings.fatal(f"is not in a unit that converts to that of {quoted(name)}", field=heading)
        doubt = f"is not {quoted(name)}, and names no unit that is known{remedy}"
        if unit or split_unit(heading).unit:
            raise findings.fatal(doubt, field=heading)
        return found if wanted or is_own(heading) else found._replace(doubt=doubt)

    def pick(headings: Sequence[str], findings: Findings) -> list[Column | None]:
        if wanted:
            chosen = [h for h in headings if plain(wanted) in (plain(h), plain(split_unit(h).name))]
        else:
            chosen = list(filter(is_own, headings))
            chosen = list(filter(needs_no_more, chosen)) or chosen
        if not chosen and (wanted or len(headings) != 1):
            others = did_you_mean(wanted or name, headings) or f"; it has {listing(map(quoted, headings)) or 'none'}"
            raise findings.fatal(f"has no column {quoted(wanted or name)}{others}{'' if wanted else remedy}")
        return [column(heading, findings) if heading in (chosen or headings) else None for heading in headings]

    def pick_keys(keys: Sequence[str], findings: Findings) -> Sequence[Column | None]:
        return pick(keys, findings) if len(keys) > 1 or is_own(keys[0]) else [Column(name, measure=measure)]

    return Subject(pick, is_own, is_own, pick_keys=pick_keys)


capacity_column = _single(CAPACITY, "power", None, "")


def der_columns(ids: Sequence[str]) -> Subject:
    """A column per DER id. One for a DER that has left the register is passed over, with a warning."""
    spellings = Counter(der_id.casefold() for der_id in ids)
    known = {der_id.casefold(): der_id for der_id in ids if spellings[der_id.casefold()] == 1} | {i: i for i in ids}

    def named(heading: str) -> tuple[str, str] | None:
        for name, unit in ((heading, ""), split_unit(heading)):
            if der_id := known.get(name) or known.get(name.casefold()):
                return der_id, unit
        return None

    def column(heading: str, findings: Findings) -> Column | None:
        if (parts := named(heading)) is None:
            return None
        found, unit = Column(parts[0], measure="power"), unit_of(parts[1])
        converted = found.in_unit(unit) if unit else None
        if parts[1] and converted is None:
            findings.error(f"is in {quoted(parts[1])}; give power or energy, as in MW, kW or kWh", field=heading)
        return converted or found

    def pick(headings: Sequence[str], findings: Findings) -> list[Column | None]:
        columns = [column(heading, findings) for heading in headings]
        strangers = [heading for heading, found in zip(headings, columns, strict=True) if found is None]
        left_out = set(ids) - {found.name for found in columns if found}
        for heading in strangers[:20]:
            if meant := nearest(split_unit(heading).name, sorted(left_out)):
                findings.error(f"is not a DER of the register; did you mean {quoted(meant)}?", field=heading)
        if not any(columns) and not findings.errors:
            findings.error(f"has no column for any DER, such as {quoted(ids[0])}; it has {listing(strangers)}")
        if strangers:
            findings.at(None).warn(f"columns that name no DER of the register are not read: {listing(strangers)}")
        return columns

    def knows(text: str) -> bool:
        return named(text) is not None

    return Subject(pick, knows, knows)


def load_columns(net: Any) -> Subject:
    """`TABLE.KEY.p_mw`, `TABLE.KEY.q_mvar` and `load.scale`. The names that come out always have the index as KEY."""
    elements = {table: Elements(net, table) for table in LOAD_TABLES}
    probes = {table: Elements(net, table) for table in LOAD_TABLES}  # their misses cost the user no suggestions

    def column(heading: str, among: dict[str, Elements]) -> Column:
        if (scale := re.fullmatch(r"load_scale(?:_(pu|p_u|pct))?", plain(heading))) is not None:
            return Column(LOAD_SCALE, 0.01 if scale[1] == "pct" else 1, "share", has_unit=bool(scale[1]))
        parts = _LOAD_HEADING.fullmatch(heading[:1000])
        if parts is None:
            raise ValueError(f"is not like load.3.p_mw or {LOAD_SCALE}{did_you_mean(heading, [LOAD_SCALE])}")
        table, key, quantity = parts[1].casefold(), parts[2].strip(), _quantity(parts[3])
        if table not in among:
            raise ValueError(f"names no table of {listing(LOAD_TABLES)}{did_you_mean(table, LOAD_TABLES)}")
        if quantity is None:
            raise ValueError(f"must end in p_mw or q_mvar (or p_kw, p_kwh, q_kvar), not {quoted(parts[3])}")
        return quantity._replace(name=f"{table}.{among[table].find(key)}.{quantity.name}")

    def pick(headings: Sequence[str], findings: Findings) -> list[Column | None]:
        columns: list[Column | None] = []
        for heading in headings:
            try:
                columns.append(None if plain(heading) in _REMARKS else column(heading, elements))
            except ValueError as error:
                findings.error(str(error), field=heading)
                columns.append(None)
        if not any(columns) and not findings.errors:
            findings.error(f"has no column like load.3.p_mw or {LOAD_SCALE}")
        return columns

    def knows_heading(heading: str) -> bool:
        with suppress(ValueError):
            return bool(column(heading, probes))
        return False

    def heading_of(key: Key) -> str:
        parts = _LOAD_HEADING.fullmatch(key.name[:1000])
        if plain(key.name).startswith("load_scale") or (parts and _quantity(parts[3])):
            return key.name
        table = next((word for word in plain(key.table).split("_") if word in LOAD_TABLES), "load")
        element = key.name if _LOAD_ELEMENT.fullmatch(key.name) else f"{table}.{key.name}"
        return f"{element}.{'q_mvar' if key.reactive else 'p_mw'}"

    def knows_key(name: str) -> bool:
        return any(knows_heading(heading_of(Key(name, table, False))) for table in LOAD_TABLES)

    return Subject(pick, knows_heading, knows_key, heading_of)


def _quantity(text: str) -> Column | None:
    """`p_mw`, `p_kwh`, `q [kvar]`, `p_mw [kW]`, or `p` alone where the unit is stated elsewhere."""
    name = plain(text)
    stem, _, rest = name.partition("_")
    if stem not in ("p", "q"):
        return None
    found = Column("p_mw", measure="power") if stem == "p" else Column("q_mvar", measure="reactive")
    if name == found.name and "[" not in text and "(" not in text:
        return found
    if not rest:
        return found._replace(doubt=f"names no unit; end it in {found.name}, or set unit under [load] in site.toml")
    units = [unit_of(word) for word in rest.split("_") if word != "in"]
    fits = units and all(unit and unit.measure == found.measure for unit in units)
    return found.in_unit(units[-1]) if fits and units[-1] else None
