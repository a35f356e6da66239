"""What is past a limit now, and the margins that a solve keeps beside the estimate's own errors."""

from collections.abc import Collection

import numpy as np

from scheduler.domain.arrays import Floats, Ints
from scheduler.domain.plan import Reading
from scheduler.grid.case import worst_first
from scheduler.live.ders import Ders
from scheduler.live.estimation.estimate import Estimate

Limit = tuple[str, str]
"""An element and a quantity."""

_BEYOND_NOISE = 2.0  # standard errors


def breaches(found: Estimate) -> tuple[tuple[Reading, ...], frozenset[Limit]]:
    """What the estimate or a meter has past its limit, the worst first; and those that a meter clearly has."""
    gauges, values = found.flow.model.grid.gauges, found.flow.gauge_values()
    _, gauge, value, noise = _witnesses(found)
    clear = value - noise > (gauges.limit + gauges.tolerance)[gauge]
    np.maximum.at(values, gauge[clear], value[clear])
    over = np.flatnonzero(values > gauges.limit + gauges.tolerance).tolist()
    readings = worst_first(gauges.reading(each, values[each], gauges.limit[each]) for each in over)
    return readings, frozenset(gauges.names[each] for each in gauge[clear].tolist())


def kept_back(found: Estimate, ders: Ders, breached: Collection[Limit], source_pu: float) -> dict[Limit, float]:
    """Where a meter shows more than the limits explain, as when the network file is wrong, that much is kept back.

    All of it counts on a limit that was measured as `breached`, and elsewhere what noise does not explain.
    `source_pu` is how much higher the source stands than the solve takes it to.
    """
    flow, gauges, by_der = found.flow, found.flow.model.grid.gauges, found.flow.model.unknowns.ders
    export_mw = flow.values[by_der]
    beyond_mw = export_mw - np.where(export_mw < 0, -ders.import_limit_mw, ders.limit_mw)
    explained = flow.gauged(flow.readings - flow.slopes[:, by_der] @ (beyond_mw * (np.abs(beyond_mw) <= ders.slack_mw)))
    margin = np.zeros(len(gauges.limit))
    for row, gauge, value, noise in zip(*_witnesses(found), strict=True):
        if explained.gauge[row] == gauge:
            allowance = -gauges.tolerance[gauge] if gauges.names[gauge] in breached else noise
            margin[gauge] = max(margin[gauge], value - explained.value[row] - allowance)
    margin += gauges.per_kind(max(-source_pu, 0), max(source_pu, 0), max(-source_pu, 0))
    in_units = margin * gauges.per_kind(100, 1, 1)
    return {gauges.names[gauge]: float(in_units[gauge]) for gauge in np.flatnonzero(margin).tolist()}


def _witnesses(found: Estimate) -> tuple[Ints, Ints, Floats, Floats]:
    """Of each meter that nothing disproves: its row, its gauge, its value, and what noise may add to that."""
    flow, verdict, evidence = found.flow, found.verdict, found.evidence
    read, noisier = flow.gauged(evidence.value), flow.gauged(np.abs(evidence.value) + _BEYOND_NOISE * evidence.error)
    rows = np.flatnonzero((evidence.used & (read.gauge >= 0))[: evidence.meters])
    # A wrong sign leaves the size of a flow as it is.
    rows = np.array([row for row in rows.tolist() if row not in verdict.aside or verdict.turned(row)], int)
    noise = np.abs(np.abs(noisier.value) - np.abs(read.value))
    return rows, read.gauge[rows], read.value[rows], noise[rows]
