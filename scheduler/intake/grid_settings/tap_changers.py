"""Whether a transformer's tap changer can regulate, and making pandapower move it smoothly."""

from typing import Any

import numpy as np
import pandas as pd

from config.findings import Findings, listing
from connectors.network.faults import named
from scheduler.domain.standing import split_element

_NUMBERS = ("tap_neutral", "tap_min", "tap_max", "tap_step_percent")
_MAX_TABLE_MISFIT = 0.005
"""Of the ratio. A table that is further from a straight line cannot be taken for even steps."""
_MAX_TABLE_DEGREES = 0.5


def tap_fault(net: Any, trafo: str) -> str | None:
    """Why this transformer cannot hold a voltage, as the rest of a sentence about it."""
    table, index = split_element(trafo)
    row = net[table].loc[index]
    numbers = _numbers(row)
    if row.get("tap_side") not in (("hv", "lv") if table == "trafo" else ("hv", "mv", "lv")):
        if numbers[["tap_min", "tap_max"]].isna().all():
            return f"has no tap changer; give it {listing(('tap_side', *_NUMBERS))} in the network file"
        return 'needs a tap_side such as "hv" in the network file'
    if _is_tabulated(row):
        if (steps := _even_steps(net, row)) is None:
            return "has a table of tap positions that shifts the phase, or whose steps are not even"
        numbers["tap_neutral"], numbers["tap_step_percent"] = steps
    elif row.get("tap_changer_type") == "Ideal" or abs(np.cos(np.deg2rad(numbers.tap_step_degree))) < 0.5:
        return "has a tap changer that shifts the phase, and cannot hold a voltage"
    if blank := [name for name in _NUMBERS if not np.isfinite(numbers[name])]:
        return f"needs {listing(blank)} in the network file"
    if numbers.tap_step_percent == 0:
        return "has a tap_step_percent of 0, so its tap changes nothing"
    if numbers.tap_min >= numbers.tap_max:
        return f"has a tap that cannot move: tap_min is {numbers.tap_min:g}, and tap_max {numbers.tap_max:g}"
    return None


def free_taps(net: Any, trafos: list[str], findings: Findings) -> None:
    """In place, for transformers without a `tap_fault`: each becomes a plain "Ratio" one, with its tap in range."""
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        chosen = frame.index.isin([index for kind, index in map(split_element, trafos) if kind == table])
        if not chosen.any():
            continue
        for column in (*_NUMBERS, "tap_pos", "tap_step_degree"):
            frame[column] = pd.to_numeric(frame.get(column, np.nan), errors="coerce")
            frame[column] = frame[column].astype(float)
        frame["tap_changer_type"] = frame.reindex(columns=["tap_changer_type"]).tap_changer_type.astype(object)
        tabulated = chosen & frame.apply(_is_tabulated, axis=1).to_numpy(bool)
        for index in frame.index[tabulated]:
            _replace_table(net, frame, index)
        untyped = chosen & ~tabulated & ~frame.tap_changer_type.isin(("Ratio", "Symmetrical")).to_numpy()
        for which, cause in (
            (tabulated, "is regulated, so its table of tap positions is taken as even steps with one impedance"),
            (untyped, 'is regulated, so its tap_changer_type is taken as "Ratio"; set that in the network file'),
        ):
            if which.any():
                findings.warn(cause, field=named(net, table, which))
        frame.loc[tabulated | untyped, "tap_changer_type"] = "Ratio"
        position = frame.tap_pos.fillna(frame.tap_neutral).clip(frame.tap_min, frame.tap_max)
        frame.loc[chosen, "tap_pos"] = position[chosen]
        # With a blank angle, pandapower ignores a tap at a star point.
        frame.loc[chosen, "tap_step_degree"] = frame.tap_step_degree[chosen].fillna(0)


def tap_range(net: Any, trafo: str) -> tuple[Any, ...]:
    """Equal for transformers on which one tap position means the same."""
    table, index = split_element(trafo)
    return tuple(net[table].loc[index, ["tap_side", *_NUMBERS]])


def _numbers(row: pd.Series) -> pd.Series:
    return pd.to_numeric(row.reindex([*_NUMBERS, "tap_step_degree"]), errors="coerce").astype(float)


def _is_tabulated(row: pd.Series) -> bool:
    return pd.notna(flag := row.get("tap_dependency_table")) and bool(flag)


def _positions(net: Any, row: pd.Series) -> pd.DataFrame:
    table = net.get("trafo_characteristic_table", pd.DataFrame(columns=["id_characteristic"]))
    return table[table.id_characteristic.isin([row.get("id_characteristic_table")])]


def _even_steps(net: Any, row: pd.Series) -> tuple[float, float] | None:
    """The neutral position and the step in per cent that fit a table. pandapower reads tables at whole steps only."""
    table = _positions(net, row).reindex(columns=["step", "voltage_ratio", "angle_deg"]).astype(float)
    table = table.dropna(subset=["step", "voltage_ratio"])
    if table.step.nunique() < 2 or table.angle_deg.abs().max() > _MAX_TABLE_DEGREES:
        return None
    slope, at_zero = np.polyfit(table.step, table.voltage_ratio, 1)
    if abs(slope) < 1e-9 or (table.voltage_ratio - at_zero - slope * table.step).abs().max() > _MAX_TABLE_MISFIT:
        return None
    return round((1 - at_zero) / slope, 9), round(100 * slope, 9)


def _replace_table(net: Any, frame: pd.DataFrame, index: int) -> None:
    row = frame.loc[index]
    present = _positions(net, row).query("step == @row.tap_pos").dropna(axis=1)
    for column in frame.columns.intersection(present.columns) if len(present) else ():
        if column.startswith("vk"):
            frame.at[index, column] = present[column].iloc[0]
    frame.loc[index, ["tap_neutral", "tap_step_percent"]] = _even_steps(net, row)
    frame.at[index, "tap_step_degree"], frame.at[index, "tap_dependency_table"] = 0.0, False
