"""The room that is left above a set of exports, up to the safe loading and the hard limits.

Rows are the gauges, then the loadings again for currents that run backwards.
"""

import numpy as np
import scipy.sparse as sp

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.grid.ac_rows import ACCEPTED, breaches
from scheduler.grid.case import Case
from scheduler.grid.flow import State

_NOISE_LOADING = 2e-4  # what an element already past the safe loading may still gain


class Headroom:
    def __init__(self, cases: list[Case], tiers_mw: list[Floats], safe_loading_pct: float) -> None:
        """Each tier's exports have a power flow in each case."""
        self._cases, self._grid = cases, cases[0].grid
        gauges, reach = self._grid.gauges, self._grid.reach
        self._before = [(case, case.solve(mw)) for case in cases for mw in tiers_mw]
        self._safe = gauges.per_kind(safe_loading_pct / 100, np.inf, np.inf)
        # Relief by another DER is never counted on.
        self._blocks = [reach.along.up, reach.voltage.up, reach.voltage.down, reach.along.down]
        self._gauge = np.concatenate([np.arange(len(self._safe)), np.arange(gauges.branch_count)])
        self.margin: Floats = gauges.wide_tolerance[self._gauge]
        """Per row, an amount that is small but worth having."""

    def left(self, tiers_mw: list[Floats]) -> Floats | None:
        """Each row's room at full use of these higher exports; None without a power flow."""
        rooms = []
        for (case, before), export_mw in zip(self._before, tiers_mw * len(self._cases), strict=True):
            state = case.solve(export_mw)
            if before is None or state is None:
                return None
            rooms.append(self._room(case, before, state))
        return np.min(rooms, axis=0)

    def left_at_partial_use(self, tiers_mw: list[Floats]) -> Floats:
        """Negative for the rows that some use of these exports breaks, infinite for the rest."""
        left = np.full(len(self._safe), np.inf)
        for case in self._cases:
            for export_mw in tiers_mw:
                found = breaches(case, export_mw)
                if found is None:
                    return -self.margin
                np.minimum.at(left, found.gauge, found.bound - found.value)
        return left[self._gauge]

    def need(self, extra_mw: Floats) -> Floats:
        """Roughly what these extra exports would take of each row."""
        return np.concatenate([block @ extra_mw.astype(np.float32) for block in self._blocks])

    def pressure(self, rows: Ints, ders: Ints, room: Floats) -> tuple[Ints, Floats, Mask]:
        """The rows worth keeping, what a MW from each of `ders` takes of each, and which of them sit behind a full one.

        Near a bound the faintest effects count, so there the rough picture gives way to exact slopes. The last crumb
        of a full row is for those effects: to a DER right behind it, it would mean a few watts.
        """
        gauges, tight = self._grid.gauges, room < self.margin
        least = np.full(len(self._safe), np.inf)
        np.minimum.at(least, self._gauge[tight], room[tight])
        leading = gauges.foremost(np.isfinite(least), -least)[self._gauge]
        rough, exact = rows[~tight[rows]], np.flatnonzero(tight & leading)
        parts, start = [], 0
        for block in self._blocks:
            part = block[rough[(start <= rough) & (rough < start + block.shape[0])] - start]
            parts.append((part.toarray() if sp.issparse(part) else part)[:, ders])
            start += block.shape[0]
        slopes = [self._grid.flow.slopes(state, self._gauge[exact]) for _, state in self._before if state]
        steepest = np.max(slopes, axis=0)
        steepest[steepest < 1e-9] = 0
        full = steepest[room[exact] < 0.05 * self.margin[exact]]
        behind = full > 0.1 * full.max(axis=1, keepdims=True)
        pressure = np.vstack([*parts, steepest[:, ders].astype(np.float32)])
        return np.concatenate([rough, exact]), pressure, behind[:, ders].any(axis=0)

    def _room(self, case: Case, before: State, state: State) -> Floats:
        gauges = self._grid.gauges
        hard = case.bound_at(state) + ACCEPTED * gauges.tolerance
        bound = np.minimum(np.maximum(self._safe, before.values + _NOISE_LOADING), hard)
        room = np.maximum(bound, before.values) - state.values
        # A current that runs one way may first fall to zero and then grow the other way, up to the safe loading.
        current, most = self._grid.reach.current(state), np.minimum(self._safe, gauges.limit)[gauges.loadings]
        turned = np.sqrt(np.maximum(most**2 - current.imag**2, 0)) + np.abs(current.real)
        ahead, forwards = room[gauges.loadings], current.real >= 0
        voltages = room[gauges.branch_count :]
        return np.concatenate([np.where(forwards, ahead, turned), voltages, np.where(forwards, turned, ahead)])
