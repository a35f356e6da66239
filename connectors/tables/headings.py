"""Column headings: the name in them, and the unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from config.units import unit_of

Units = dict[str, float]
"""What to multiply by, for each unit as `plain` spells it."""

MEGAWATTS: Units = {"mw": 1, "kw": 1e-3, "w": 1e-6, "gw": 1e3, "mwp": 1, "kwp": 1e-3}
MEGAWATT_HOURS: Units = {"mwh": 1, "kwh": 1e-3, "wh": 1e-6, "gwh": 1e3}
EUR_PER_MWH: Units = {
    "eur_per_mwh": 1,
    "eur_mwh": 1,
    "eur_per_kwh": 1e3,
    "eur_kwh": 1e3,
    "ct_per_kwh": 10,
    "ct_kwh": 10,
    "cent_per_kwh": 10,
}
_APPARENT = ("mva", "kva")
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))[^\[\]()]*")
_TRAILING = re.compile(r"(.+?)(?: in | / |, |[ _])([^ _]+)", re.IGNORECASE)


class Heading(NamedTuple):
    name: str
    unit: str
    """Empty if none is given."""


@lru_cache(maxsize=256)  # a wide header asks about each heading, and the same few units, several times
def plain(text: str) -> str:
    """One spelling for `Capacity MW`, `capacity-mw` and `CAPACITY_MW`; `€/MWh` becomes `eur_per_mwh`."""
    text = text.casefold().replace("€", " eur ").replace("euro", "eur").replace("/", " per ").replace("%", " pct ")
    return "_".join(re.findall(r"[^\W_]+", text))


def is_unit(text: str) -> bool:
    unit = unit_of(text)
    return plain(text) in _APPARENT or (unit is not None and (unit.measure != "price" or "wh" in text.casefold()))


def split_unit(heading: str) -> Heading:
    """`Price [EUR/MWh]`, `PV3 (kW)`, `PV3 in kW` and `PV3_kw` as a name and a unit."""
    if len(heading) < 1000:
        if bracketed := _BRACKETED.fullmatch(heading):
            return Heading(bracketed[1], (bracketed[2] or bracketed[3] or "").strip())
        if (trailing := _TRAILING.fullmatch(heading)) and is_unit(trailing[2]):
            return Heading(trailing[1], trailing[2])
    return Heading(heading, "")


def factor_in(heading: str, stem: str, units: Units) -> float | None:
    """For `capacity_kw`, `Capacity (kW)` or `capacity_mw [kW]`, the factor to the stem's own unit.

    None if the heading is not `stem` with one of `units`. A unit in brackets outranks one in the name.
    """
    name = plain(heading)
    if not name.startswith(f"{stem}_"):
        return None
    rest = name.removeprefix(f"{stem}_").removeprefix("in_").removeprefix("per_")
    for unit in units:
        if rest.startswith(f"{unit}_") and (stated := rest.removeprefix(f"{unit}_").removeprefix("in_")) in units:
            return units[stated]
    return units.get(rest)
