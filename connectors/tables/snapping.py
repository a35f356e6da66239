"""Stamps that are just off the grid: a logger's, and those that name an interval by its last second."""

import numpy as np
from numpy.typing import NDArray

from connectors.series.values import DAY_SECONDS

Moments = NDArray[np.float64]
"""Readings of a clock, in seconds."""

_GRID_SECONDS = (3600, 1800, 900, 600, 300, 60, 30, 10, 5)
_SHARE_ON_GRID = 0.8


def early_by(moments: Moments, gaps: Moments) -> float:
    """The second, minute or instant by which every stamp falls short of a round time; else 0."""
    shortfall = -moments % 60
    if _is_coarser(gaps, 60) and ((abs(shortfall - 1) < 0.05).all() or ((shortfall > 0) & (shortfall < 0.011)).all()):
        return float(shortfall.max())
    return 60 if _is_coarser(gaps, 900) and (moments % 900 == 840).all() else 0


def closes_days_early(moments: Moments, gaps: Moments) -> bool:
    """Round stamps from one interval past midnight, with 23:59 or 23:59:59 where 24:00 would be."""
    clock = moments % DAY_SECONDS
    last = clock >= DAY_SECONDS - 60
    is_round = bool(last.any() and (clock[~last] % 300 == 0).all() and clock.all())
    return is_round and len(gaps) > 0 and moments.min() % DAY_SECONDS == np.median(gaps)


def snapped(moments: Moments, gaps: Moments) -> Moments:
    """On the coarsest grid that most are near. `gaps` are between the neighbouring stamps of one series."""
    in_whole_minutes = not (moments % 60).any()
    best, most = moments, _SHARE_ON_GRID * len(moments) - 0.5
    for grid in (seconds for seconds in _GRID_SECONDS if _is_coarser(gaps, seconds)):
        # A list of changes may well name 17:29. Only a series with this very rhythm is moved that far.
        in_rhythm = len(gaps) and (abs(gaps - grid) < grid / 5).mean() >= 0.4
        tolerance = min(grid / 10, 120 if in_rhythm else 0 if in_whole_minutes else 30)
        on_grid = np.round(moments / grid) * grid
        if (count := (near := abs(moments - on_grid) <= tolerance).sum()) > most:
            best, most = np.where(near, on_grid, moments), count
    return best


def _is_coarser(gaps: Moments, seconds: int) -> bool:
    """A repeated hour may halve the gaps of a short file to nothing, so the longer ones count."""
    return not len(gaps) or bool(np.percentile(gaps, 75) >= 0.8 * seconds)
