"""Why a power flow does not converge."""

from typing import Any

import numpy as np
import pandas as pd

from scheduler.grid.loads import Loads
from scheduler.grid.oddities import label, oddities
from scheduler.grid.sketch import Spread, branches, demands

_OVERLOAD = 2.5
"""Times the rating. No grid is run like that, so the power is wrong rather than the branch."""
_UNIT_MISTAKE = 50
_COLLAPSE_PU = 0.25
"""No voltage solves a drop of more than a quarter, as reckoned at 1 p.u."""
_TOO_SHORT_PU = 1e-9
_KINDS = {"load": "the loads", "sgen": "the static generators", "gen": "the generators", "shunt": "the shunts"}


def likely_cause(net: Any, loads: Loads) -> str | None:
    """A clause that names the cause and the element, or None if nothing stands out. It runs no power flow.

    `loads` may be shorter than the tables of `net`: elements past their end, such as DERs, count as zero.
    """
    if oddity := next(oddities(net), None):
        return oddity
    paths, drawn = branches(net), demands(net, loads)
    if paths.empty:
        return None
    if not (finite := np.isfinite(drawn.mva)).all():
        return f"{label(net, *drawn[~finite].iloc[0][['table', 'key']])} has a power that is not a number"
    if short := _too_short(net, paths):
        return short
    try:
        spread = Spread(net, paths)
    except RuntimeError:  # impedances so far apart that not even this can be solved
        return None
    paths["mva"], drop_pu = spread.solve(drawn)
    paths["times"], paths["drop_pu"] = (paths.mva / paths.rating_mva).fillna(0), paths.mva * paths.z_pu
    weakest = paths.loc[paths.drop_pu.idxmax()]
    if weakest.drop_pu < _COLLAPSE_PU or weakest.times > _OVERLOAD:
        for suspects in (paths[paths.table.str.startswith("trafo")], paths):
            if len(heavy := suspects[suspects.times > max(_OVERLOAD, suspects.times.max() / 3)]):
                return _too_much(net, heavy.loc[heavy.mva.idxmax()], drawn, spread)
    return _too_weak(net, weakest, drawn, spread) if drop_pu > _COLLAPSE_PU else None


def _culprit(net: Any, path: pd.Series, drawn: pd.DataFrame, spread: Spread) -> tuple[str, str]:
    """The table that loads a branch most, and words for it, or for the one element that does so alone."""
    parts = drawn.assign(mva=np.abs(spread.parts_mva(path.name, drawn)))
    table = parts.groupby("table").mva.sum().idxmax()
    own = parts[parts.table == table]
    largest = own.loc[own.mva.idxmax()]
    element = label(net, table, largest.key)
    if table == "line":
        return table, f"the capacitance of lines such as {element}, {net.line.length_km[largest.key]:,g} km long,"
    if len(own) > 1 and largest.mva > 0.8 * own.mva.sum():
        return table, element
    return table, _KINDS.get(table, f"the {table} elements")


def _too_much(net: Any, path: pd.Series, drawn: pd.DataFrame, spread: Spread) -> str:
    table, who = _culprit(net, path, drawn, spread)
    kind = "transformer " * path.table.startswith("trafo")
    hint = ", which looks like values in kW or kvar" * bool(path.times > _UNIT_MISTAKE and table != "line")
    return (
        f"{who} would put {_mva(path.mva)} through {label(net, path.table, path.key)}, against a {kind}rating of "
        f"{_mva(path.rating_mva)}{hint}"
    )


def _too_weak(net: Any, path: pd.Series, drawn: pd.DataFrame, spread: Spread) -> str:
    size = ""
    if path.table == "line":
        ohm = path.z_pu * net.bus.vn_kv[path.a] ** 2
        size = f" ({ohm:,.4g} ohm over {net.line.length_km[path.key]:g} km)"
    return (
        f"the voltage collapses, most of all across the impedance of {label(net, path.table, path.key)}{size}, "
        f"which has to carry {_mva(path.mva)} for {_culprit(net, path, drawn, spread)[1].rstrip(',')}"
    )


def _too_short(net: Any, paths: pd.DataFrame) -> str | None:
    real = paths[paths.table != "switch"]
    if real.empty or (shortest := real.loc[real.z_pu.idxmin()]).z_pu > _TOO_SHORT_PU:
        return None
    return f"{label(net, shortest.table, shortest.key)} has next to no impedance, and should be a switch"


def _mva(value: float) -> str:
    return f"{value:,.0f} MVA" if value >= 100 else f"{value:.3g} MVA"
