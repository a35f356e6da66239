"""The worst that can happen when DERs use only part of their limits.

One DER's export can relieve another's constraint, so full use is not always the worst. For each gauge that could be
in danger we climb: switch off the DERs that relieve it, switch on the rest, solve the power flow, and look again.
Currents and voltage drops are convex in the exports and peak at a corner, which need not be the nearest one, so they
are climbed from several starts. A voltage rise is concave and may peak between corners; its tangent bounds it.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from scheduler.arrays import Floats, Ints, Mask
from scheduler.grid.case import Case
from scheduler.grid.flow import State
from scheduler.grid.rows import Rows

Start = Literal["full", "zero", "forwards", "backwards"]
STARTS: tuple[Start, ...] = ("full", "zero", "forwards", "backwards")

_MAX_CLIMBS = 4
_LEVEL = 0.15  # of the wide tolerance: with less left to gain, the tangent is as good as another power flow


class Unsolvable(Exception):
    """Some use of the limits has no power flow."""


class PartialUse:
    """The search below one fully used set of limits."""

    def __init__(self, case: Case, full: State) -> None:
        self._case, self._full = case, full
        self._gauges, self._flow = case.grid.gauges, case.grid.flow
        self._tried: dict[bytes, State] = {}

    def suspects(self) -> dict[Start, Mask]:
        """For each start, the gauges that are worth a climb."""
        case, gauges, full = self._case, self._gauges, self._full
        ceiling, forwards, backwards = case.grid.reach.ceilings(case.zero, full)
        found = {}
        endangered = ceiling > np.minimum(case.partial_bound, case.bound_at(full) + gauges.wide_tolerance)
        convex = gauges.per_kind(1, 0, 1) > 0
        threat = (ceiling - case.partial_bound) / gauges.wide_tolerance
        ends: tuple[tuple[Start, State], ...] = (("full", full), ("zero", case.zero))
        for start, state in ends:
            where = endangered if start == "full" else endangered & convex
            found[start] = gauges.foremost(where, state.values - case.bound) | gauges.foremost(where, threat)
        # Only in a mesh do some DERs push a current one way and some the other.
        contested = np.minimum(*case.grid.reach.along.times(full.export_mw)) > 0.01
        ways: tuple[tuple[Start, Floats], ...] = (("forwards", forwards), ("backwards", backwards))
        for start, loading in ways:
            where = np.zeros(len(ceiling), bool)
            where[gauges.loadings] = contested & (loading > gauges.limit[gauges.loadings])
            found[start] = gauges.foremost(where, threat)
        return found

    def rows(self, start: Start, gauges: Ints) -> Rows:
        """The peak that each gauge climbs to from a start, and how that peak moves with the limits."""
        value, bound = np.zeros((2, len(gauges)))
        slope = np.zeros((len(gauges), len(self._full.export_mw)))
        for position, (gauge, state) in enumerate(zip(gauges.tolist(), self._starts(start, gauges), strict=True)):
            value[position], slope[position], bound[position] = self._climb(gauge, state)
        return Rows.of(gauges, value, slope, bound, partial=True)

    def _starts(self, start: Start, gauges: Ints) -> Iterator[State]:
        if start in ("full", "zero"):
            state = self._full if start == "full" else self._case.zero
            self._flow.slopes(state, gauges)  # in one batch
            yield from [state] * len(gauges)
            return
        along = self._case.grid.reach.along
        for pushing in (along.up if start == "forwards" else along.down)[gauges].toarray() > 0:
            yield self._solve(self._full.export_mw * pushing, self._full)

    def _climb(self, gauge: int, state: State) -> tuple[float, Floats, float]:
        limit_mw, tolerance = self._full.export_mw, self._gauges.wide_tolerance[gauge]
        concave = self._gauges.highs.start <= gauge < self._gauges.highs.stop
        lowest = np.inf
        for climbs_left in range(_MAX_CLIMBS, -1, -1):
            slope = self._flow.slopes(state, np.array([gauge]))[0]
            move_mw = limit_mw * (slope > 0) - state.export_mw
            value, gain, bound = state.values[gauge], slope @ move_mw, self._bound(gauge, state)
            if not concave or value + gain < lowest:  # every tangent of a concave gauge bounds it: keep the best
                lowest, peak = value + gain, (value + gain, np.maximum(slope, 0), bound)
            harmless = lowest < bound - _LEVEL * tolerance if concave else value + 3 * gain < bound - tolerance
            if harmless or gain < _LEVEL * tolerance or not climbs_left:
                break
            corner = self._solve(state.export_mw + move_mw, state)
            bend = corner.values[gauge] - value - gain
            if bend < -0.6 * gain:  # the parabola through both ends peaks between them
                part = max(round(4 * gain / -bend), 1) / 8  # in eighths, so that neighbours share the power flow
                corner = self._solve(state.export_mw + move_mw * part, corner)
            state = corner
        return peak

    def _bound(self, gauge: int, state: State) -> float:
        case = self._case
        if case.inherited[gauge] and gauge < self._gauges.branch_count:
            return min(case.partial_bound[gauge], case.bound_at(state)[gauge] + self._gauges.wide_tolerance[gauge] / 2)
        return case.partial_bound[gauge]

    def _solve(self, export_mw: Floats, near: State) -> State:
        key = export_mw.tobytes()
        if key not in self._tried:
            state = self._case.solve(export_mw, near)
            if state is None:
                raise Unsolvable
            self._tried[key] = state
        return self._tried[key]
