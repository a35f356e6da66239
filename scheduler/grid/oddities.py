"""What looks wrong in a network at any load. pandapower accepts it all, and then diverges or gives nonsense."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from config.findings import quoted
from scheduler.grid.sketch import branches, in_service

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_SAME_LEVEL = 1.12
"""380 and 400 kV, or 10 and 11 kV, may be names for one level."""
_FAR_OFF = 1.35
_LOOP_DEGREES = 25
"""Vector groups differ by multiples of 30 degrees; a phase shifter's few are meant."""


def label(net: Any, table: str, index: int) -> str:
    name = net[table]["name"].get(index) if "name" in net[table] else None
    return f"{table} {index}" + (f" {quoted(name)}" if isinstance(name, str) and name else "")


def oddities(net: Any) -> Iterator[str]:
    """A clause for each kind that is found, naming its first element."""
    paths = branches(net)
    for kind in (_set_points(net), _levels(net, paths), _windings(net), _taps(net), _loops(net, paths)):
        if found := list(kind):
            yield found[0] + (f" (and {len(found) - 1:,} more like it)" if found[1:] else "")


def _is_off(ratio: pd.Series, factor: float) -> pd.Series:
    return (ratio > factor) | (ratio < 1 / factor)


def _set_points(net: Any) -> Iterator[str]:
    for table in ("ext_grid", "gen"):
        vm_pu = in_service(net, table).vm_pu
        for index, value in vm_pu[_is_off(vm_pu, _FAR_OFF)].items():
            yield f"{label(net, table, index)} holds its bus at {value:g} p.u., but vm_pu should be near 1"


def _levels(net: Any, paths: pd.DataFrame) -> Iterator[str]:
    links, kv = paths[paths.table.isin(("line", "switch"))], net.bus.vn_kv
    for link in links[_is_off(links.a.map(kv) / links.b.map(kv), _SAME_LEVEL)].itertuples():
        ends = (f"bus {bus} at {kv[bus]:g} kV" for bus in (link.a, link.b))
        yield f"{label(net, link.table, link.key)} joins {' to '.join(ends)} without a transformer"


def _windings(net: Any) -> Iterator[str]:
    for table, sides in _SIDES.items():
        frame = in_service(net, table)
        rated = pd.DataFrame({side: frame[f"vn_{side}_kv"] for side in sides})
        actual = pd.DataFrame({side: frame[f"{side}_bus"].map(net.bus.vn_kv) for side in sides})
        for index in frame.index[_is_off(rated / actual, _FAR_OFF).any(axis=1)]:
            wound, buses = ("/".join(f"{kv:g}" for kv in levels.loc[index]) for levels in (rated, actual))
            yield f"{label(net, table, index)} is wound for {wound} kV, but stands between buses of {buses} kV"


def _taps(net: Any) -> Iterator[str]:
    for table in _SIDES:
        frame = in_service(net, table).reindex(
            columns=["tap_pos", "tap_neutral", "tap_step_percent", "tap_changer_type"]
        )
        frame = frame[frame.tap_changer_type == "Ratio"]
        percent = ((frame.tap_pos - frame.tap_neutral) * frame.tap_step_percent).astype(float)
        for index, value in percent[percent.abs() > 100 * (_FAR_OFF - 1)].items():
            yield f"the tap of {label(net, table, index)} changes its ratio by {value:.0f}%"


def _loops(net: Any, paths: pd.DataFrame) -> Iterator[str]:
    """Transformers of different vector groups cannot run in parallel."""
    shifted = paths.shift_degree.fillna(0) != 0
    if not shifted.any():
        return
    angle = dict.fromkeys(net.bus.index, 0.0)
    members = {bus: [bus] for bus in angle}
    island = {bus: bus for bus in angle}
    for path in pd.concat([paths[~shifted], paths[shifted]]).itertuples():
        misfit = angle[path.a] - np.nan_to_num(path.shift_degree) - angle[path.b]
        small, large = island[path.b], island[path.a]
        if small == large:
            if (degrees := abs((misfit + 180) % 360 - 180)) > _LOOP_DEGREES:
                element = label(net, path.table, path.key)
                yield f"{element} closes a loop whose phase shifts (shift_degree) differ by {degrees:.0f} degrees"
            continue
        if len(members[small]) > len(members[large]):
            small, large, misfit = large, small, -misfit
        for bus in members[small]:
            island[bus], angle[bus] = large, angle[bus] + misfit
        members[large] += members.pop(small)
