"""What the columns of each kind of series may be called, and in which units."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from config.findings import Findings, did_you_mean, listing, nearest, quoted
from connectors.network.elements import Elements
from connectors.series.reader import Column, Picker
from connectors.tables.headings import EUR_PER_MWH, MEGAVARS, MEGAWATTS, Units, factor_in, plain, split_unit

PRICE, CAPACITY, LOAD_SCALE = "price_eur_per_mwh", "capacity_mw", "load.scale"
LOAD_TABLES = ("load", "sgen", "storage")
_QUANTITIES = {"p": ("p_mw", MEGAWATTS), "q": ("q_mvar", MEGAVARS)}
_LOAD_HEADING = re.compile(r"(\w+) ?\. ?(.+) ?\. ?([^.]+)")


def price_column(wanted: str | None = None) -> Picker:
    """The column named `wanted`, else the price's own, else the only one."""
    return _single(PRICE, "price", EUR_PER_MWH, wanted, "; name the right one as column under [prices] in site.toml")


def capacity_column(headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    return _single(CAPACITY, "capacity", MEGAWATTS, None, "")(headings, findings)


def _single(name: str, stem: str, units: Units, wanted: str | None, remedy: str) -> Picker:
    def pick(headings: Sequence[str], findings: Findings) -> list[Column | None]:
        if wanted:
            chosen = [h for h in headings if plain(wanted) in (plain(h), plain(split_unit(h).name))]
        else:
            chosen = [h for h in headings if plain(h) == stem or factor_in(h, stem, units)]
        if not chosen and (wanted or len(headings) != 1):
            others = did_you_mean(wanted or name, headings) or f"; it has {listing(map(quoted, headings)) or 'none'}"
            raise findings.fatal(f"has no column {quoted(wanted or name)}{others}{'' if wanted else remedy}")
        chosen = chosen or list(headings)
        factors = {heading: _factor(heading, stem, units) for heading in chosen}
        for heading in chosen:
            if factors[heading] is None and not wanted and plain(heading) != stem:
                raise findings.fatal(f"is not {quoted(name)}, and names no unit that is known{remedy}", field=heading)
            if factors[heading] is None and (split_unit(heading).unit or re.search("_per_|wh$", plain(heading))):
                raise findings.fatal(f"is not in a unit that converts to that of {quoted(name)}", field=heading)
        return [Column(name, factors[heading] or 1) if heading in factors else None for heading in headings]

    return pick


def _factor(heading: str, stem: str, units: Units) -> float | None:
    ending = (factor for unit, factor in units.items() if f"_{plain(heading)}".endswith(f"_{unit}"))
    return factor_in(heading, stem, units) or units.get(plain(split_unit(heading).unit)) or next(ending, None)


def der_columns(ids: Sequence[str]) -> Picker:
    """A column per DER id. One for a DER that has left the register is passed over, with a warning."""
    spellings = Counter(der_id.casefold() for der_id in ids)
    known = {der_id.casefold(): der_id for der_id in ids if spellings[der_id.casefold()] == 1} | {i: i for i in ids}

    def column(heading: str, findings: Findings) -> Column | None:
        for name, unit in ((heading, ""), split_unit(heading)):
            if der_id := known.get(name) or known.get(name.casefold()):
                if unit and plain(unit) not in MEGAWATTS:
                    findings.error(f"is in {quoted(unit)}; give power, in MW, kW or W", field=heading)
                return Column(der_id, MEGAWATTS.get(plain(unit), 1))
        return None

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

    return pick


def load_columns(net: Any) -> Picker:
    """`TABLE.KEY.p_mw`, `TABLE.KEY.q_mvar` and `load.scale`. The names that come out always have the index as KEY."""
    elements = {table: Elements(net, table) for table in LOAD_TABLES}

    def column(heading: str) -> Column:
        if (scale := re.fullmatch(r"load_scale(_pu|_p_u|_pct)?", plain(heading))) is not None:
            return Column(LOAD_SCALE, 0.01 if scale[1] == "_pct" else 1)
        parts = _LOAD_HEADING.fullmatch(heading[:1000])
        if parts is None:
            raise ValueError(f"is not like load.3.p_mw or {LOAD_SCALE}{did_you_mean(heading, [LOAD_SCALE])}")
        table, key, quantity = parts[1].casefold(), parts[2].strip(), parts[3]
        if table not in elements:
            raise ValueError(f"names no table of {listing(LOAD_TABLES)}{did_you_mean(table, LOAD_TABLES)}")
        for stem, (name, units) in _QUANTITIES.items():
            if factor := factor_in(quantity, stem, units):
                return Column(f"{table}.{elements[table].find(key)}.{name}", factor)
        raise ValueError(f"must end in p_mw or q_mvar (or p_kw, q_kvar), not {quoted(quantity)}")

    def pick(headings: Sequence[str], findings: Findings) -> list[Column | None]:
        columns: list[Column | None] = []
        for heading in headings:
            try:
                columns.append(None if plain(heading) in _REMARKS else column(heading))
            except ValueError as error:
                findings.error(str(error), field=heading)
                columns.append(None)
        if not any(columns) and not findings.errors:
            findings.error(f"has no column like load.3.p_mw or {LOAD_SCALE}")
        return columns

    return pick


_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "total", "sum"}
