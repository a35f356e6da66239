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

_BEYOND_NOISE = 2.5  # standard errors


def breaches(found: Estimate, ders: Ders) -> tuple[tuple[Reading, ...], frozenset[Limit]]:
    """What the estimate or a meter has past its limit, the worst first; and those that a meter clearly has."""
    gauges, values = found.flow.model.grid.gauges, found.flow.gauge_values()
    # A meter's mean is carried to the DERs' present exports, and so takes on the noise of their telemetry.
    carried = (
        found.flow.slopes[:, found.flow.model.unknowns.ders] ** 2 @ (ders.noisiness * ders.noise_mw * ders.told) ** 2
    )
    _, gauge, value, noise = _witnesses(found, np.sqrt(found.evidence.error**2 + carried))
    clear = value - noise > (gauges.limit + gauges.tolerance)[gauge]
    np.maximum.at(values, gauge[clear], value[clear])
    over = np.flatnonzero(values > gauges.limit + gauges.tolerance).tolist()
    readings = worst_first(gauges.reading(each, values[each], gauges.limit[each]) for each in over)
    return readings, frozenset(gauges.names[each] for each in gauge[clear].tolist())


def kept_back(
    found: Estimate, ders: Ders, agreed_mw: Floats, breached: Collection[Limit], source_pu: float
) -> dict[Limit, float]:
    """Where a meter shows more than the limits explain, as when the network file is wrong, that much is kept back.

    What noise explains does not count, except on a limit that was measured as `breached` and that the estimate denies.
    `agreed_mw` is what both the estimate and the DERs themselves say that they export.
    `source_pu` is how much higher the source stands than the solve takes it to.
    """
    flow, gauges = found.flow, found.flow.model.grid.gauges
    estimated = flow.gauged(flow.readings)
    at_limits = flow.gauged(flow.readings - flow.slopes[:, flow.model.unknowns.ders] @ ders.overshoot_mw)
    margin = np.zeros(len(gauges.limit))
    for row, gauge, value, noise in zip(*_witnesses(found, found.evidence.error), strict=True):
        if gauges.names[gauge] in breached and at_limits.gauge[row] == gauge:
            excused = np.clip(at_limits.value[row] - gauges.limit[gauge], 0, noise)
            margin[gauge] = max(margin[gauge], value - at_limits.value[row] + gauges.tolerance[gauge] - excused)
        elif estimated.gauge[row] == gauge and not found.verdict.turned(row):
            margin[gauge] = max(margin[gauge], value - estimated.value[row] - noise)
    margin += _unadmitted(found, ders, agreed_mw) + gauges.per_kind(
        max(-source_pu, 0), max(source_pu, 0), max(-source_pu, 0)
    )
    in_units = margin * gauges.per_kind(100, 1, 1)
    return {gauges.names[gauge]: float(in_units[gauge]) for gauge in np.flatnonzero(margin).tolist()}


def _unadmitted(found: Estimate, ders: Ders, agreed_mw: Floats) -> Floats:
    """Per gauge, the effect of what the estimate puts down to a DER, beyond both its limit and its own word."""
    flow, by_der = found.flow, found.flow.model.unknowns.ders
    agreed_mw = np.where(ders.idle, np.minimum(agreed_mw, ders.counted_mw), agreed_mw)
    values, (least_mw, most_mw) = flow.values.copy(), ders.reach_mw
    admitted_mw = values[by_der].clip(
        np.minimum(-ders.import_limit_mw, agreed_mw), np.maximum(ders.counted_mw, agreed_mw)
    )
    beyond = (values[by_der] > np.maximum(most_mw, agreed_mw + ders.slack_mw)) | (
        values[by_der] < np.minimum(least_mw, agreed_mw - ders.slack_mw)
    )
    values[by_der] = np.where(beyond, admitted_mw, values[by_der])
    without = flow.model.flow(values, flow) if beyond.any() else None
    return np.maximum(flow.gauge_values() - (without or flow).gauge_values(), 0)


def _witnesses(found: Estimate, error: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Of each meter that nothing disproves: its row, its gauge, its value, and what noise may add to that."""
    flow, verdict, evidence = found.flow, found.verdict, found.evidence
    read, noisier = flow.gauged(evidence.value), flow.gauged(np.abs(evidence.value) + _BEYOND_NOISE * error)
    rows = np.flatnonzero((evidence.used & (read.gauge >= 0))[: evidence.meters])
    # A wrong sign leaves the size of a flow as it is.
    rows = np.array([row for row in rows.tolist() if row not in verdict.aside or verdict.turned(row)], int)
    noise = np.abs(np.abs(noisier.value) - np.abs(read.value))
    return rows, read.gauge[rows], read.value[rows], noise[rows]
