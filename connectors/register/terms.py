"""What must hold between the numbers of one contract."""

from collections.abc import Iterator, Mapping

Notes = Iterator[tuple[str, str]]
"""The column and the cause."""

_CAPS = ("cap_mwh", "cap_pct", "cap_hours")
_HOURS_A_YEAR = 8784
_PARTS = {"firm_mw": "capacity_mw", "min_mw": "capacity_mw", "firm_import_mw": "import_capacity_mw"}
_SIGNS = {
    **dict.fromkeys(("capacity_mw", "firm_mw", "min_mw"), "; export counts as positive"),
    **dict.fromkeys(("import_capacity_mw", "firm_import_mw"), "; here import counts as positive"),
    **dict.fromkeys((*_CAPS, "excess_eur_per_mwh"), ""),
}


def usual_mw(vn_kv: float) -> float:
    """The largest connection to expect at a bus of this voltage."""
    return 2 if vn_kv <= 1 else 150 if vn_kv <= 52 else 3000


def faults(kind: str, given: Mapping[str, float], written: Mapping[str, str]) -> Notes:
    """`written` has each number as its cell spells it, in quotes."""
    for name, hint in _SIGNS.items():
        if given.get(name, 0) < 0:
            yield name, f"{written[name]} is negative{hint}"
    wholes = {"import_capacity_mw": 0.0, **given}
    for part, whole in _PARTS.items():
        if whole in wholes and given.get(part, 0) > wholes[whole] >= 0:
            what = whole.removesuffix("_mw").replace("_", " ")
            yield part, f"{given[part]:g} MW is above the {what} of {wholes[whole]:g} MW"
    if kind == "load" and given.get("capacity_mw", 0) > 0:
        yield "capacity_mw", "must be 0 for a load, which exports nothing; its import goes in import_capacity_mw"
    if given.get("cap_pct", 0) > 100:
        yield "cap_pct", f"{written['cap_pct']} is more than all of the available energy"
    if given.get("cap_hours", 0) > _HOURS_A_YEAR:
        yield "cap_hours", f"{written['cap_hours']} is more hours than a year has"


def doubts(kind: str, given: Mapping[str, float], vn_kv: float | None) -> Notes:
    if given.get("capacity_mw") == 0 and not given.get("import_capacity_mw"):
        if kind == "load":
            yield "import_capacity_mw", "is not above 0, so this load may never import"
        else:
            yield "capacity_mw", "is 0, so this DER may never export"
    for name in ("capacity_mw", "import_capacity_mw"):
        if vn_kv is not None and given.get(name, 0) > usual_mw(vn_kv):
            remedy = f"if it is in kW, head the column {name.removesuffix('mw')}kw"
            yield name, f"{given[name]:g} MW is a lot for a {vn_kv:g} kV bus; {remedy}"
    for name in ("marginal_cost_eur_per_mwh", "excess_eur_per_mwh"):
        if 0 < abs(given.get(name, 0)) < 0.5:
            yield name, f"{given[name]:g} EUR/MWh is next to nothing; is it in EUR/kWh?"
    if abs(tan_phi := given.get("tan_phi", 0)) >= 0.8:
        yield "tan_phi", f"{tan_phi:g} Mvar per MW is a lot; is it a power factor? cos phi 0.95 is tan phi 0.33"
    if 0 < given.get("cap_pct", 0) < 0.5:
        yield "cap_pct", "is in percent, but looks like a fraction; write 5 rather than 0.05"
    if given.get("cap_mwh", 0) > _HOURS_A_YEAR * given.get("capacity_mw", 0) > 0:
        yield "cap_mwh", "is more than this DER can export in a year; if it is in kWh, head the column cap_kwh"
    if "excess_eur_per_mwh" in given and not any(name in given for name in _CAPS):
        yield "excess_eur_per_mwh", "is never due, because this DER has no cap_mwh, cap_pct or cap_hours"
