"""The room that is left above a set of limits, up to the safe loading and the hard limits.

Each case has its own rows: its gauges, then its loadings again for currents that run backwards.
"""

import numpy as np
import scipy.sparse as sp

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.grid.ac_rows import breaches
from scheduler.grid.case import Case
from scheduler.grid.flow import State
from scheduler.grid.rows import ACCEPTED

_NOISE_LOADING = 2e-4  # what an element already past the safe loading may still gain


class Headroom:
    """The rows of all cases, one case after the other."""

    def __init__(self, cases: list[Case], tiers_mw: list[Floats], safe_loading_pct: float) -> None:
        self._parts = [_CaseRoom(case, tiers_mw, safe_loading_pct if case.is_intact else np.inf) for case in cases]
        self._starts = np.cumsum([0, *(len(part.margin) for part in self._parts)])
        self.margin: Floats = np.concatenate([part.margin for part in self._parts])
        """Per row, an amount that is small but worth having."""

    def left(self, tiers_mw: list[Floats]) -> Floats | None:
        """Each row's room at full use of these higher limits; None without a power flow."""
        rooms = []
        for part in self._parts:
            if (room := part.left(tiers_mw)) is None:
                return None
            rooms.append(room)
        return np.concatenate(rooms)

    def left_at_partial_use(self, tiers_mw: list[Floats]) -> Floats:
        """Negative for the rows that some use of these limits breaks, infinite for the rest."""
        return np.concatenate([part.left_at_partial_use(tiers_mw) for part in self._parts])

    def need(self, extra_mw: Floats) -> Floats:
        """Roughly what these extra exports would take of each row."""
        return np.concatenate([part.need(extra_mw) for part in self._parts])

    def pressure(self, rows: Ints, ders: Ints, room: Floats) -> tuple[Ints, Floats, Mask]:
        """The rows worth keeping, what a MW from each of `ders` takes of each, and which of them a full one stops."""
        kept, pressures, behind = [], [], np.zeros(len(ders), bool)
        for part, start, end in zip(self._parts, self._starts, self._starts[1:], strict=False):
            own, pressure, shut_out = part.pressure(rows[(start <= rows) & (rows < end)] - start, ders, room[start:end])
            kept.append(start + own)
            pressures.append(pressure)
            behind |= shut_out
        return np.concatenate(kept), np.vstack(pressures), behind


class _CaseRoom:
    def __init__(self, case: Case, tiers_mw: list[Floats], safe_loading_pct: float) -> None:
        self._case, self._grid = case, case.grid
        gauges, reach = self._grid.gauges, self._grid.reach
        self._before = self._states(tiers_mw)
        self._safe = gauges.per_kind(safe_loading_pct / 100, np.inf, np.inf)
        # Relief by another DER is never counted on.
        self._blocks = [reach.along.up, reach.voltage.up, reach.voltage.down, reach.along.down]
        self._gauge = np.concatenate([np.arange(len(self._safe)), np.arange(gauges.branch_count)])
        self.margin: Floats = gauges.wide_tolerance[self._gauge]

    def left(self, tiers_mw: list[Floats]) -> Floats | None:
        pairs = zip(self._before, self._states(tiers_mw), strict=True)
        rooms = [self._room(before, state) for before, state in pairs if before and state]
        return np.min(rooms, axis=0) if len(rooms) == len(tiers_mw) else None

    def left_at_partial_use(self, tiers_mw: list[Floats]) -> Floats:
        left = np.full(len(self._safe), np.inf)
        for limits_mw in tiers_mw:
            found = breaches(self._case, limits_mw)
            if found is None:
                return -self.margin
            np.minimum.at(left, found.gauge, found.bound - found.value)
        return left[self._gauge]

    def need(self, extra_mw: Floats) -> Floats:
        export_mw = self._grid.columns.exports(extra_mw).astype(np.float32)
        return np.concatenate([block @ export_mw for block in self._blocks])

    def pressure(self, rows: Ints, ders: Ints, room: Floats) -> tuple[Ints, Floats, Mask]:
        """Near a bound the faintest effects count, so there the rough picture gives way to exact slopes.

        The last crumb of a full row is for those effects: to a DER right behind it, it would mean a few watts.
        """
        gauges, tight = self._grid.gauges, room < self.margin
        least = np.full(len(self._safe), np.inf)
        np.minimum.at(least, self._gauge[tight], room[tight])
        leading = gauges.foremost(np.isfinite(least), -least)[self._gauge]
        rough, exact = rows[~tight[rows]], np.flatnonzero(tight & leading)
        parts, start = [], 0
        for block in self._blocks:
            if (inside := rough[(start <= rough) & (rough < start + block.shape[0])] - start).size:
                part = block[inside]
                parts.append((part.toarray() if sp.issparse(part) else part)[:, ders])
            start += block.shape[0]
        slopes = [self._grid.flow.slopes(state, self._gauge[exact]) for state in self._before if state]
        steepest = np.max(slopes, axis=0)
        steepest[steepest < 1e-9] = 0
        full = steepest[room[exact] < 0.05 * self.margin[exact]]
        behind = full > 0.1 * full.max(axis=1, keepdims=True)
        pressure = np.vstack([*parts, steepest[:, ders].astype(np.float32)])
        return np.concatenate([rough, exact]), pressure, behind[:, ders].any(axis=0)

    def _states(self, tiers_mw: list[Floats]) -> list[State | None]:
        return [self._case.solve(self._grid.columns.exports(limits_mw)) for limits_mw in tiers_mw]

    def _room(self, before: State, state: State) -> Floats:
        gauges = self._grid.gauges
        hard = self._case.bound_at(state) + ACCEPTED * gauges.tolerance
        bound = np.minimum(np.maximum(self._safe, before.values + _NOISE_LOADING), hard)
        room = np.maximum(bound, before.values) - state.values
        # A current that runs one way may first fall to zero and then grow the other way, up to the safe loading.
        current, most = self._grid.reach.current(state), np.minimum(self._safe, gauges.limit)[gauges.loadings]
        turned = np.sqrt(np.maximum(most**2 - current.imag**2, 0)) + np.abs(current.real)
        ahead, forwards = room[gauges.loadings], current.real >= 0
        voltages = room[gauges.branch_count :]
        return np.concatenate([np.where(forwards, ahead, turned), voltages, np.where(forwards, turned, ahead)])
