"""What pandapower passes over in silence, and the network's owner may not expect."""

from typing import Any

import pandas as pd

from config.findings import Findings, listing
from connectors.network.faults import named
from connectors.network.islands import dark_buses, in_the_way

_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
_ZIP_COLUMNS = ("const_z_p_percent", "const_z_q_percent", "const_i_p_percent", "const_i_q_percent")
MAX_USUAL_KA, MAX_USUAL_KV = 20, 1200
_STAND_IN = 9_000
"""From here up, in kA or MVA, a rating stands for none: MATPOWER's cases get 99999."""
_UNLIMITED = "is not limited: it may carry any current, since only lines and transformers are kept within a rating"
_BALANCED = (
    "is planned as balanced over the three phases, and at the file's power all day; in an unbalanced grid one phase "
    "can break a limit that the plan keeps"
)
_WHOLE_TABLES = {
    **dict.fromkeys(("impedance", "tcsc", "line_dc"), _UNLIMITED),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), _BALANCED),
    "dcline": "carries the file's power all day, and holds the voltage at both of its ends",
    **dict.fromkeys(("ssc", "vsc"), "is not limited: it may take any reactive power to hold its set point"),
}


def note_doubts(net: Any, findings: Findings) -> None:
    def doubt(table: str, chosen: Any, cause: str) -> None:
        if (chosen := chosen & net[table].get("in_service", pd.Series(True, net[table].index)).astype(bool)).any():
            findings.warn(cause, field=named(net, table, chosen))

    for table in ("trafo", "trafo3w"):
        taps = net[table].reindex(columns=["tap_pos", "tap_neutral", "tap_min", "tap_max"]).astype(float)
        works = net[table].reindex(columns=["tap_changer_type"]).tap_changer_type.isin(_TAP_CHANGERS)
        works |= net[table].reindex(columns=["tap_dependency_table"]).tap_dependency_table.eq(True)
        moved = taps.tap_pos.notna() & (taps.tap_pos != taps.tap_neutral.fillna(0))
        doubt(
            table, moved & ~works, 'tap_pos is ignored, because tap_changer_type is not set to a type such as "Ratio"'
        )
        doubt(table, moved & works & taps.tap_neutral.isna(), "tap_pos is ignored, because tap_neutral is blank")
        beyond = (taps.tap_pos < taps.tap_min) | (taps.tap_pos > taps.tap_max)
        doubt(table, beyond & works, "tap_pos is outside tap_min to tap_max, and is used as it is")

    rating_ka = net.line.max_i_ka.astype(float)
    unrated = ~(rating_ka < _STAND_IN)
    stand_in = f" is {rating_ka.max():g} kA" if rating_ka.max() >= _STAND_IN else ""
    loss = (
        "no line is limited" if unrated[net.line.in_service.astype(bool)].all() else "an overload of it cannot be seen"
    )
    doubt("line", unrated, f"has no rating (max_i_ka{stand_in}), so {loss}")
    doubt("line", (rating_ka >= MAX_USUAL_KA) & ~unrated, f"max_i_ka is over {MAX_USUAL_KA} kA; is it in A?")
    for table, column in (("trafo", "sn_mva"), ("trafo3w", "sn_hv_mva")):
        doubt(table, net[table][column] >= _STAND_IN, f"has no real rating ({column}), so it is not limited")
    for table, cause in _WHOLE_TABLES.items():
        if table in net:
            doubt(table, pd.Series(True, net[table].index), cause)
    doubt("bus", net.bus.vn_kv > MAX_USUAL_KV, f"vn_kv is over {MAX_USUAL_KV} kV; is it in V?")
    couplers = net.switch.reindex(columns=["z_ohm", "in_ka"]).astype(float)
    fused = (net.switch.et == "b") & net.switch.closed.astype(bool) & (couplers.in_ka > 0)
    doubt("switch", fused, "has a rating (in_ka), but only lines and transformers are kept within theirs")

    if (dark := dark_buses(net)).any():
        way = f", cut off by {words}" if (words := in_the_way(net, dark)) else ""
        doubt("bus", dark, f"is an island with no supply{way}: loads there count for nothing, and DERs get their floor")
    zip_shares = net.load.reindex(columns=_ZIP_COLUMNS).astype(float).fillna(0)
    doubt("load", zip_shares.any(axis=1), "has ZIP shares (const_z, const_i), but is planned as constant power")

    if net.get("user_pf_options"):
        findings.warn(f"{listing(net.user_pf_options)} will not be used", field="user_pf_options")
