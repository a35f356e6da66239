"""The grid at one load: what it carries without the DERs, and so what they may add."""

import numpy as np

from scheduler.domain.arrays import Floats, Ints
from scheduler.domain.plan import Reading
from scheduler.grid.flow import State
from scheduler.grid.loads import Loads
from scheduler.grid.network import Grid

_SPENT_ON_INHERITED = 0.7  # of the promise's wide tolerance; the rest covers what the search for worst uses may miss
_SPENT_ON_PARTIAL_USE = 0.6
_NOISE = 1e-7


class NoBaseline(Exception):
    """There is no power flow even with the DERs at zero or at their floors."""


class Case:
    def __init__(self, grid: Grid, loads: Loads, floor_mw: Floats) -> None:
        self.grid, self.loads, self.floor_mw = grid, loads, floor_mw
        gauges = grid.gauges
        zero = grid.flow.solve(loads, np.zeros_like(floor_mw), grid.flow.origin)
        floors = zero and (grid.flow.solve(loads, floor_mw, zero) if floor_mw.any() else zero)
        if zero is None or floors is None:
            raise NoBaseline
        self.zero, self.floors = zero, floors
        self._latest = zero
        self.baseline = gauges.as_reported(np.maximum(zero.values, floors.values))
        self.inherited = self.baseline > gauges.limit + _NOISE
        self.promised = np.where(self.inherited, self.baseline + gauges.wide_tolerance, gauges.limit + gauges.tolerance)
        """What pandapower may find at full use."""
        grown = self.baseline + _SPENT_ON_INHERITED * gauges.wide_tolerance
        self.bound = np.where(self.inherited, grown, gauges.limit)
        """What planning allows at full use."""
        self.partial_bound = np.where(
            self.inherited, grown, gauges.limit + _SPENT_ON_PARTIAL_USE * gauges.wide_tolerance
        )

    def tolerate(self, gauges: Ints, values: Floats) -> list[Reading]:
        """Allow what partial use of the floors reaches, as no plan can undo it. Returns what breaks the promise."""
        known = self.grid.gauges
        reached = np.full(len(self.bound), -np.inf)
        np.maximum.at(reached, gauges, values)
        broken = reached > np.maximum(self.baseline, known.limit) + known.wide_tolerance
        allowed = reached + 0.1 * known.wide_tolerance
        self.partial_bound = np.maximum(self.partial_bound, allowed)
        self.bound = np.where(broken, allowed, self.bound)
        self.promised = np.where(broken, allowed + known.tolerance, self.promised)
        return list(known.readings(broken, reached, known.limit))

    def solve(self, export_mw: Floats, near: State | None = None) -> State | None:
        for known in (self._latest, self.zero, self.floors):
            if np.array_equal(known.export_mw, export_mw):
                return known
        start = near or self._latest
        state = self.grid.flow.solve(self.loads, export_mw, start)
        if state is None and start is not self.zero:
            state = self.grid.flow.solve(self.loads, export_mw, self.zero)
        if state is not None and near is None:
            self._latest = state
        return state

    def bound_at(self, state: State) -> Floats:
        """`bound`, except that an overload towards the loads gives no right to overload the branch the other way."""
        gauges = self.grid.gauges
        heavy = np.flatnonzero(self.inherited[gauges.loadings])
        if not heavy.size:
            return self.bound
        limit, now = gauges.limit[heavy], state.currents[heavy, 0]
        turned = np.ones(len(heavy), bool)
        for base in (self.zero, self.floors):
            before = base.currents[heavy, 0]
            # It counts as turned only if it was well within its rating on the way.
            closest = np.abs((before * np.conj(now)).imag) / np.maximum(np.abs(now - before), _NOISE)
            turned &= (base.values[heavy] <= limit) | (((before * np.conj(now)).real < 0) & (closest < 0.8 * limit))
        bound = self.bound.copy()
        bound[heavy[turned]] = limit[turned]
        return bound

    def partial_bound_at(self, state: State) -> Floats:
        """`partial_bound`, with the same exception."""
        bound = self.bound_at(state)
        return np.where(bound < self.bound, bound + self.grid.gauges.wide_tolerance / 2, self.partial_bound)
