"""From the rows of one power flow to rows that an optimiser can follow far away from it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from scheduler.allocation.model.request import Request
from scheduler.domain.arrays import Floats
from scheduler.grid.case import Case
from scheduler.grid.rows import ACCEPTED, Rows

_DISTINCT = 0.02  # of the full-use tolerance
_MANY_DERS, _WEAK = 200, 1e-2


def with_earlier(now: Rows, earlier: Iterable[tuple[Rows, Floats]]) -> Rows:
    """With those earlier rows that show how a gauge curves upwards. Each comes with the way from its point to here.

    They lie below the gauge here, so they cannot hold the search back from an optimum, only from a swing.
    """
    highest: dict[tuple[int, bool], float] = {}
    for key, partial, value in zip(now.key.tolist(), now.partial.tolist(), now.value.tolist(), strict=True):
        highest[key, partial] = max(value, highest.get((key, partial), -np.inf))
    parts = [now]
    for rows, way_mw in earlier:
        rows = replace(rows, value=rows.value + rows.slope @ way_mw)
        here = [highest.get(each, -np.inf) for each in zip(rows.key.tolist(), rows.partial.tolist(), strict=True)]
        parts.append(rows.take(here - rows.value > _DISTINCT * rows.tolerance))
    return Rows.join(parts)


def reachable(rows: Rows, request: Request, allocated_mw: Floats) -> Rows:
    """Those that some answer to the request could come near."""
    up_mw, down_mw = request.wanted_mw - allocated_mw, allocated_mw - request.base_mw
    highest = rows.value + np.maximum(rows.slope, 0) @ up_mw - np.minimum(rows.slope, 0) @ down_mw
    return rows.take(highest > rows.bound - rows.tolerance)


def trimmed(slope: Floats, asked_mw: Floats) -> Floats:
    """Without the entries that cannot matter. The next round's power flow takes in what they would have added."""
    size = np.abs(slope)
    size *= size > np.maximum(1e-10 / np.maximum(asked_mw, 1e-30), 1e-8)
    least = _WEAK * size.max(axis=1, keepdims=True) if slope.shape[1] > _MANY_DERS else 0
    return np.where(size > least, slope, 0)


def tilted(rows: Rows, aim: Floats, cases: Sequence[Case], request: Request, export_mw: Floats) -> Floats:
    """The trimmed slopes, turned about this point where they would deny even the floors.

    A voltage bends downwards, so its tangent can lie above the bound at the floors although they are safe. Widening
    such a row until it admits them would admit this point's breach too, and the search would never leave it.
    """
    slope, way_mw = trimmed(rows.slope, request.asked_mw), export_mw - request.export(request.base_mw)
    at_floors = rows.value - slope @ way_mw
    for row in np.flatnonzero(at_floors > rows.bound + ACCEPTED * rows.tolerance).tolist():
        known = min(cases[rows.case[row]].baseline[rows.gauge[row]], aim[row])
        if (lever := np.abs(slope[row]) @ way_mw) > 0:
            slope[row] += np.abs(slope[row]) * (at_floors[row] - known) / lever
    return slope
