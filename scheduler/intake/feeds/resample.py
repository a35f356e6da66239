"""A series on a horizon's steps: finer values averaged, coarser ones held, and nothing made up for a hole."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from connectors.series.values import DAY_SECONDS, Series
from scheduler.domain.arrays import Floats, Ints
from scheduler.domain.horizon import Horizon


def on_steps(series: Series, horizon: Horizon, zone: ZoneInfo, *, peak: bool = False) -> Floats:
    """Steps × columns: the mean, or the highest value. NaN where any part of a step has no value."""
    step_seconds = horizon.step_minutes * 60
    if not series.daily:
        return _between(series, horizon.edges, peak)
    pattern = _between(series, np.arange(0, DAY_SECONDS + 1, step_seconds), peak)
    clocks = (step.astimezone(zone) for step in horizon.steps)
    return pattern[[(clock.hour * 60 + clock.minute) // horizon.step_minutes for clock in clocks]]


def in_order(values: Floats, columns: tuple[str, ...], wanted: tuple[str, ...]) -> Floats:
    """The `wanted` columns; NaN for one that is not there."""
    if columns == wanted:
        return values
    place = {column: index for index, column in enumerate(columns)}
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[:, [place.get(column, -1) for column in wanted]]


def of_steps(name: str, horizon: Horizon, columns: tuple[str, ...], values: Floats) -> Series:
    edges = horizon.edges
    return Series(name, edges[:-1], edges[1:], columns, values)


def laid_over(new: Series, old: Series | None, horizon: Horizon, zone: ZoneInfo) -> Series:
    """`new` on the steps, with `old` showing through its holes."""
    values = on_steps(new, horizon, zone)
    if old is not None:
        values = np.where(np.isnan(values), in_order(on_steps(old, horizon, zone), old.columns, new.columns), values)
    return replace(of_steps(new.name, horizon, new.columns, values), warnings=new.warnings)


def _between(series: Series, edges: Ints, peak: bool) -> Floats:
    if not len(series.starts):
        return np.full((len(edges) - 1, len(series.columns)), np.nan)
    # Cut time into pieces that each lie in one step and in at most one interval.
    cuts = np.unique(np.concatenate([edges, series.starts, series.ends]).clip(edges[0], edges[-1]))
    rows = np.searchsorted(series.starts, cuts[:-1], "right") - 1
    pieces = series.values[rows]
    pieces[(rows < 0) | (cuts[:-1] >= series.ends[rows])] = np.nan
    firsts = np.searchsorted(cuts, edges[:-1])
    if peak:
        return np.maximum.reduceat(pieces, firsts)
    pieces *= (np.diff(cuts) / (edges[1] - edges[0]))[:, None]
    return np.add.reduceat(pieces, firsts) if len(pieces) > len(firsts) else pieces
