"""A first DER register, drawn from a network's static generators."""

import re
from collections import Counter
from typing import Any, NamedTuple
from unicodedata import normalize

import pandas as pd

from config.findings import Findings
from connectors.network.faults import named
from connectors.network.feeders import feeder_of_bus
from connectors.register.reader import id_fault

_KIND_WORDS = {
    "fuel-cell": r"fuel.?cell|brennstoffzelle|\bfc\b",
    "chp": r"\bchp\b|bhkw|\bkwk\b|\bwkk\b|biomass|biogas|\bbm\b",
    "wind": r"wind|\bwp\b|\bwka\b|\bwea\b|\bwt\b",
    "pv": r"\bpv\b|solar|photovolt",
}
_EXAMPLE_MW_PER_KV = 0.05


class Draft(NamedTuple):
    """A row of the register."""

    id: str
    bus: int | None
    sgen: int | None
    kind: str
    capacity_mw: float
    priority: int
    group: str


def draft_register(net: Any, findings: Findings) -> list[Draft]:
    """One DER per static generator that can export, ranked in the network's order and grouped by feeder."""
    feeders = feeder_of_bus(net)
    capacity_mw = _capacity_mw(net.sgen)
    usable = net.sgen.in_service.astype(bool) & net.sgen.bus.isin(feeders)
    is_grid = net.sgen.reindex(columns=["origin_class"]).origin_class == "ExternalNetworkInjection"
    for left_out, cause in (
        (~usable, "is out of service"),
        (usable & is_grid, "stands for another grid"),
        (usable & ~is_grid & capacity_mw.isna(), "has no power to export"),
    ):
        if left_out.any():
            findings.warn(f"{cause}, and is not made a DER", field=named(net, "sgen", left_out))
    if (holding := net.gen.in_service.astype(bool) & ~net.gen.slack.astype(bool)).any():
        findings.warn("holds a voltage, and is not made a DER: it keeps its power", field=named(net, "gen", holding))
    units = net.sgen[usable & ~is_grid & capacity_mw.notna()]
    if units.empty:
        return [_example(net, feeders, findings)]
    ids = _ids(units)
    return [
        Draft(ids[index], None, index, _kind(unit), round(float(capacity_mw[index]), 9), rank, feeders[unit["bus"]])
        for rank, (index, unit) in enumerate(units.to_dict("index").items(), 1)
    ]


def _capacity_mw(sgen: pd.DataFrame) -> pd.Series:
    """`scaling` tells the weather of one moment, often 0, so it is not applied. A unit at rest may state a rating."""
    stated = sgen.reindex(columns=["p_mw", "max_p_mw", "sn_mva"]).astype(float)
    stated = stated.where((stated > 0) & (stated < 1e5))
    if "origin_class" in sgen:  # from CGMES, where the power is that of one moment too
        return stated.max_p_mw.fillna(stated.p_mw.fillna(stated.sn_mva).where(sgen.p_mw >= 0))
    return stated.bfill(axis=1)["p_mw"].where(sgen.p_mw >= 0)


def _ids(units: pd.DataFrame) -> dict[int, str]:
    """The generators' names where they make sound and distinct ids, and their indices otherwise."""
    ids = {index: _as_id(name) for index, name in units["name"].fillna("").items()}
    uses = Counter(der_id.casefold() for der_id in ids.values())
    for index, der_id in ids.items():
        if id_fault(der_id) or uses[der_id.casefold()] > 1:
            ids[index] = f"{der_id or 'sgen'}-{index}"
    distinct = len({der_id.casefold() for der_id in ids.values()}) == len(ids)
    return ids if distinct else {index: f"sgen-{index}" for index in ids}


def _as_id(name: object) -> str:
    letters = normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", letters)[:60].strip("_.-")


def _kind(unit: dict[str, Any]) -> str:
    for column in ("type", "profile", "name"):
        words = re.sub(r"[\d_]", " ", str(unit.get(column))).casefold()
        if kind := next((kind for kind, pattern in _KIND_WORDS.items() if re.search(pattern, words)), None):
            return kind
    return "other"


def _example(net: Any, feeders: dict[int, str], findings: Findings) -> Draft:
    bus = int(max(feeders, key=lambda bus: (feeders[bus].startswith("feeder"), bus)))
    findings.warn(f"has no static generator to make a DER of, so the register has a made-up one at bus {bus}")
    return Draft("example", bus, None, "pv", round(_EXAMPLE_MW_PER_KV * float(net.bus.vn_kv[bus]), 3), 1, feeders[bus])
