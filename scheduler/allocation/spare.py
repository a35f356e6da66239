"""Spare capacity: limits above the forecast, so that a sunnier day is not curtailed on an empty grid.

It needs no optimum, so it is poured out in order against the grid's rough linear picture, and the room in that
picture is then corrected by AC power flows.
"""

import numpy as np
import scipy.sparse as sp

from scheduler.allocation.step import WATT_MW, Step, round_down
from scheduler.arrays import Floats, Ints, Mask
from scheduler.grid.ac_rows import ACCEPTED, breaches, is_safe
from scheduler.grid.case import Case
from scheduler.grid.flow import State
from scheduler.grid.network import Grid

_LIKELY = 0.25  # of a DER's capacity: the forecast error that is covered first
_NOISE_LOADING = 2e-4  # what an element already past the safe loading may still gain
_MAX_POURS = 7


class Spare:
    """Rows are the gauges, then the loadings again for currents that run backwards."""

    def __init__(self, grid: Grid, safe_loading_pct: float) -> None:
        self._grid, self._gauges = grid, grid.gauges
        self._safe = grid.gauges.per_kind(safe_loading_pct / 100, np.inf, np.inf)
        reach, gauge = grid.reach, np.arange(len(self._safe))
        # Relief by another DER is never counted on.
        self._pressure = sp.vstack([reach.along.up, reach.voltage.up, reach.voltage.down, reach.along.down], "csr")
        self._gauge = np.concatenate([gauge, gauge[grid.gauges.loadings]])
        self._margin = grid.gauges.wide_tolerance[self._gauge]
        self._rank = np.array([der.priority for der in grid.register])

    def release(self, step: Step, *, top_up: bool = False) -> None:
        """Raise both tiers of the DERs that have all they ask. With `top_up`, room too small to matter is left."""
        served = (step.allocated_mw >= step.wanted_mw - WATT_MW) & (step.secure_mw >= step.limit_mw - WATT_MW)
        headroom_mw = np.where(served, np.maximum(step.ceiling_mw - step.limit_mw, 0), 0)
        room_mw = step.site_capacity_mw - step.limit_mw.sum()
        if not headroom_mw.any() or room_mw <= len(headroom_mw) * WATT_MW:
            return
        spare_mw = self._find(step, headroom_mw, room_mw, top_up)
        raised_mw = round_down(np.minimum(step.limit_mw + spare_mw, step.ceiling_mw))
        step.secure_mw = np.where(raised_mw > step.limit_mw, raised_mw, step.secure_mw)
        step.limit_mw = np.maximum(raised_mw, step.limit_mw)

    def _find(self, step: Step, headroom_mw: Floats, room_mw: float, top_up: bool) -> Floats:
        def tiers(spare_mw: Floats) -> list[Floats]:
            return [step.secure_mw + spare_mw, step.export(step.limit_mw + spare_mw)][: 1 + int(step.idle.any())]

        def room_left(spare_mw: Floats) -> Floats | None:
            rooms = []
            for (case, before), export_mw in zip(starts, tiers(spare_mw) * len(step.cases), strict=True):
                state = case.solve(export_mw)
                if state is None:
                    return None
                rooms.append(self._room(case, before, state))
            return np.min(rooms, axis=0)

        def is_fine(spare_mw: Floats) -> bool:
            left = room_left(spare_mw)
            return left is not None and left.min() >= 0 and all(is_safe(step.cases, mw) for mw in tiers(spare_mw))

        solved = [(case, case.solve(mw)) for case in step.cases for mw in tiers(0 * headroom_mw)]
        starts = [(case, state) for case, state in solved if state]
        first_room = room_left(0 * headroom_mw) if len(starts) == len(solved) else None
        if first_room is None:
            return 0 * headroom_mw
        need = self._pressure @ headroom_mw
        if headroom_mw.sum() <= room_mw and (need < 2 * first_room + 4 * self._margin).all() and is_fine(headroom_mw):
            return headroom_mw

        rows = np.flatnonzero(need > 0.6 * first_room - self._margin)
        pour = _Pour(self._pressure[rows], headroom_mw, self._rank, self._likely(step, headroom_mw), room_mw)
        # The last bit of each bound is left for what partial use may add.
        room = np.maximum(first_room - np.minimum(0.2 * self._margin, 0.5 * first_room), 0)[rows]
        if top_up:
            room[room < 3 * self._margin[rows]] = 0
        most, best_mw = 1.25 * room, 0 * headroom_mw
        for attempt in range(_MAX_POURS):
            spare_mw, used = pour(room)
            if spare_mw.max() < WATT_MW:
                return best_mw
            left = room_left(spare_mw)
            if left is None:
                room = most = np.minimum(room, used) / 2
                continue
            unused = left[rows] - 0.2 * self._margin[rows]
            full = (used > 0.999 * room) & (room < 0.999 * most)
            if left.min() >= 0 and (attempt >= 2 or not (unused > self._margin[rows])[full].any()):
                left = self._room_at_partial_use(step, tiers(spare_mw), left)
                if left.min() >= 0:
                    return spare_mw
                most = np.where(left[rows] < 0, np.minimum(most, used + 1.2 * left[rows]), most)
            fitting = used + left[rows] - 0.2 * (1 + attempt) * np.minimum(self._margin[rows], first_room[rows])
            room = np.maximum(np.minimum(np.where(full | (left[rows] < 0), fitting, room), most), 0)
            if (left[rows] >= 0).all() and left.min() < 0:  # by an effect that the linear picture lacks
                break
        return next((spare_mw * part for part in (0.95, 0.8, 0.5, 0.25, 0.1) if is_fine(spare_mw * part)), best_mw)

    def _likely(self, step: Step, headroom_mw: Floats) -> list[Floats]:
        """The headroom in the order in which it is likely to be used."""
        producing: Mask = (step.wanted_mw > 0) & ~step.idle
        near_mw = np.minimum(headroom_mw, _LIKELY * self._grid.register.capacity_mw) * producing
        return [near_mw, (headroom_mw - near_mw) * producing, headroom_mw * ~producing]

    def _room(self, case: Case, before: State, state: State) -> Floats:
        """How far each row is from its bound: the safe loading or what it had before, and the hard limit."""
        gauges = self._gauges
        hard = case.bound_at(state) + ACCEPTED * gauges.tolerance
        bound = np.minimum(np.maximum(self._safe, before.values + _NOISE_LOADING), hard)
        room = np.maximum(bound, before.values) - state.values
        current = self._grid.reach.current(state)
        # A current that runs one way may first fall to zero and then grow the other way, up to the safe loading.
        turned = np.minimum(self._safe, gauges.limit)[gauges.loadings]
        turned = np.sqrt(np.maximum(turned**2 - current.imag**2, 0)) + np.abs(current.real)
        ahead, forwards = room[gauges.loadings], current.real >= 0
        rest = room[gauges.branch_count :]
        return np.concatenate([np.where(forwards, ahead, turned), rest, np.where(forwards, turned, ahead)])

    def _room_at_partial_use(self, step: Step, tiers: list[Floats], left: Floats) -> Floats:
        over = np.full(len(self._safe), -np.inf)
        for case in step.cases:
            for export_mw in tiers:
                found = breaches(case, export_mw)
                if found is None:
                    return -self._margin
                np.maximum.at(over, found.gauge, found.value - found.bound)
        return np.minimum(left, -over[self._gauge])


class _Pour:
    """Hands out portions of headroom rank by rank, until a row or the site capacity is full."""

    def __init__(self, pressure: sp.csr_array, headroom_mw: Floats, rank: Ints, portions: list[Floats], room_mw: float):
        self._ders = np.flatnonzero(headroom_mw)
        self._shape = headroom_mw.shape
        self._pressure = np.column_stack([pressure.T.tocsr()[self._ders].toarray(), np.ones(len(self._ders))])
        self._room_mw = min(room_mw, 2 * headroom_mw.sum())
        self._turns: list[tuple[Ints, Floats]] = []
        for portion_mw in portions:
            takers = np.flatnonzero(portion_mw[self._ders])
            takers = takers[np.argsort(rank[self._ders][takers], kind="stable")]
            for equals in np.split(takers, np.flatnonzero(np.diff(rank[self._ders][takers])) + 1):
                self._turns.append((equals, portion_mw[self._ders[equals]]))

    def __call__(self, room: Floats) -> tuple[Floats, Floats]:
        """Each DER's spare capacity, and how much of each row's room it takes."""
        left = np.append(room, self._room_mw) + 1e-15
        given_mw = np.zeros(len(self._ders))
        for equals, portion_mw in self._turns:
            while equals.size:  # equals rise together; those behind a full row drop out
                need = portion_mw @ self._pressure[equals]
                tightest = (need / left).argmax()
                part = min(1.0, left[tightest] / need[tightest])
                if part > 1e-9:
                    given_mw[equals] += part * portion_mw
                    left = np.maximum(left - part * need, 1e-15)
                if part == 1 or equals.size == 1:
                    break
                free = self._pressure[equals, tightest] == 0
                equals, portion_mw = equals[free], (1 - part) * portion_mw[free]
        spare_mw = np.zeros(self._shape)
        spare_mw[self._ders] = given_mw
        return spare_mw, room - left[:-1]
