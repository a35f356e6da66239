"""The columns of the DER register, however their headings are spelt."""

from collections.abc import Sequence
from typing import NamedTuple

from config.findings import Findings, did_you_mean, nearest, quoted
from connectors.tables.headings import EUR_PER_MWH, MEGAWATT_HOURS, MEGAWATTS, Units, factor_in, plain, split_unit
from connectors.weather.plant import PLANT_ALIASES, PLANT_COLUMNS

TEXTS = ("id", "bus", "sgen", "kind", "group")
CONTRACT_NUMBERS = ("capacity_mw", "priority", "firm_mw", "min_mw", "marginal_cost_eur_per_mwh", "tan_phi")
_IMPORTS_AND_CAPS = ("import_capacity_mw", "firm_import_mw", "cap_mwh", "cap_pct", "cap_hours", "excess_eur_per_mwh")
NUMBERS = (*CONTRACT_NUMBERS, *_IMPORTS_AND_CAPS, *PLANT_COLUMNS)
_KNOWN = (*TEXTS, *NUMBERS, "contract_start")
_HARMLESS_TO_LACK = (*_IMPORTS_AND_CAPS, "contract_start", *PLANT_COLUMNS)
"""Without these no limit is too high, so a heading that only looks like one stops nothing."""
_REQUIRED = ("id", "kind", "capacity_mw", "priority")
_WITH_UNITS: dict[str, tuple[str, Units]] = {
    "capacity_mw": ("capacity", MEGAWATTS),
    "firm_mw": ("firm", MEGAWATTS),
    "min_mw": ("min", MEGAWATTS),
    "installed_mw": ("installed", MEGAWATTS),
    "marginal_cost_eur_per_mwh": ("marginal_cost", EUR_PER_MWH),
    "import_capacity_mw": ("import_capacity", MEGAWATTS),
    "firm_import_mw": ("firm_import", MEGAWATTS),
    "cap_mwh": ("cap", MEGAWATT_HOURS),
    "cap_pct": ("cap", {"pct": 1, "percent": 1}),
    "cap_hours": ("cap", {"hours": 1, "h": 1}),
    "excess_eur_per_mwh": ("excess", EUR_PER_MWH),
}
_SPELLINGS = {name.replace("_", ""): name for name in _KNOWN} | {"tanφ": "tan_phi"}
_SPELLINGS |= {alias.replace("_", ""): name for alias, name in PLANT_ALIASES.items()}
_LOOK_ALIKES = {
    "firm_mw": ("firm_capacity_mw", "firm_capacity_kw"),
    "min_mw": ("minimum_mw", "min_p_mw", "p_min_mw"),
    "marginal_cost_eur_per_mwh": ("cost_eur_per_mwh", "marginal_cost"),
    "tan_phi": ("cos_phi", "power_factor"),
    "priority": ("connection_date", "date_of_connection"),
    "import_capacity_mw": ("import_mw", "import_kw", "import_limit_mw", "max_import_mw"),
}


class Place(NamedTuple):
    position: int
    factor: float


def register_header(cells: Sequence[str], following: Sequence[str]) -> int:
    known = {column[0] for column in map(_recognised, cells) if column}
    return len(known) if len(known) > 1 else 0


def find_columns(header: Sequence[str], findings: Findings) -> dict[str, Place]:
    """Other columns are the user's own business, unless one looks like a column of ours that is missing."""
    columns: dict[str, Place] = {}
    others = []
    for position, heading in enumerate(header):
        if (column := _recognised(heading)) is None:
            others.append(heading)
        elif column[0] in columns:
            findings.error(f"is a second column for {column[0]}", field=heading)
        else:
            columns[column[0]] = Place(position, column[1])
    missing = [name for name in _KNOWN if name not in columns]
    for heading in filter(None, others[:1000]):
        if meant := _meant(heading, missing):
            harmless = meant in _HARMLESS_TO_LACK or plain(heading) in _LOOK_ALIKES["tan_phi"]
            note = findings.warn if harmless else findings.error
            note(f"is not a column that is read; did you mean {quoted(meant)}?", field=heading)
            missing.remove(meant)
    for name in _REQUIRED:
        if name in missing:
            findings.error(f"has no column {quoted(name)}{did_you_mean(name, others).replace('did you mean', 'is it')}")
    if "bus" in missing and "sgen" in missing:
        findings.error('has neither a column "bus" nor "sgen"')
    return columns


def _recognised(heading: str) -> tuple[str, float] | None:
    for name, (stem, units) in _WITH_UNITS.items():
        if factor := factor_in(heading, stem, units):
            return name, factor
    for spelling in (heading, split_unit(heading).name if heading.endswith((")", "]")) else ""):
        if (name := _SPELLINGS.get(plain(spelling).replace("_", ""), "")) and (
            spelling == heading or name not in _WITH_UNITS
        ):
            return name, 1
    return None


def _meant(heading: str, missing: Sequence[str]) -> str | None:
    name, bare = plain(heading), plain(split_unit(heading).name)
    if "export" in name:
        missing = [column for column in missing if "import" not in column]
    for column in missing:
        stem = _WITH_UNITS.get(column, (column,))[0]
        if bare in (stem, column) or nearest(name, _LOOK_ALIKES.get(column, ()), cutoff=0.9):
            return column
    return nearest(name, missing, cutoff=0.8)
