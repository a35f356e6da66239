"""One way the grid may stand, at one load: what it carries without the DERs, and so what they may add."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.plan import Reading
from scheduler.domain.standing import CaseName
from scheduler.grid.flow import State
from scheduler.grid.loads import Loads
from scheduler.grid.margins import Doubt, Margins
from scheduler.grid.network import Grid
from scheduler.grid.rows import Rows

SPENT_ON_INHERITED = 0.7  # of the promise's wide tolerance; the rest covers what the search for worst uses may miss
_SPENT_ON_PARTIAL_USE = 0.6
_LEAST_PARTIAL_GROWTH = 0.4  # a voltage rises a little with some export on other feeders, and falls with more
_NOISE = 1e-7
_REMEMBERED = 4


class NoBaseline(Exception):
    """There is no power flow even with the DERs at zero or at their floors."""


class Case:
    def __init__(
        self,
        grid: Grid,
        loads: Loads,
        floor_mw: Floats,
        name: CaseName | None = None,
        doubt: Doubt | None = None,
        growth: Floats | float = SPENT_ON_INHERITED,
    ) -> None:
        """`floor_mw` has an entry for each column. `growth` is what may be added to what they cause, in tolerances."""
        self.grid, self.loads, self.floor_mw, self.name, self.doubt = grid, loads, floor_mw, name, doubt
        flow, gauges = grid.flow, grid.gauges
        origin = flow.origins.get(name.edge if name else None, flow.origin)
        zero = flow.solve(loads, origin.export_mw, origin)
        floors = [zero and flow.solve(loads, mw, zero) for mw in grid.columns.full_uses(floor_mw) if mw.any()]
        if zero is None or None in floors:
            raise NoBaseline
        self.zero = zero
        self._bases: list[State] = [zero, *filter(None, floors)]
        self._recent: list[State] = []
        self._margins = doubt and Margins(flow, zero, doubt)
        self.baseline = gauges.as_reported(np.max([state.values for state in self._bases], axis=0))
        self.inherited = self.baseline > gauges.limit + _NOISE
        self._heavy = np.flatnonzero(self.inherited[gauges.loadings])
        self.promised = np.where(self.inherited, self.baseline + gauges.wide_tolerance, gauges.limit + gauges.tolerance)
        """What pandapower may find at full use."""
        grown = self.baseline + growth * gauges.wide_tolerance
        partly = self.baseline + np.maximum(growth, _LEAST_PARTIAL_GROWTH) * gauges.wide_tolerance
        self._least = np.array([grown, partly])
        """At full and at partial use."""
        self.bound = np.where(self.inherited, grown, gauges.limit)
        """What planning allows at full use, before margins."""
        self.partial_bound = np.where(
            self.inherited, partly, gauges.limit + _SPENT_ON_PARTIAL_USE * gauges.wide_tolerance
        )

    @property
    def is_intact(self) -> bool:
        return not (self.name and self.name.lost)

    def without_margins(self) -> Self:
        other = copy(self)
        other.doubt = other._margins = None
        other._recent = list(self._recent)
        return other

    def tolerate(self, gauges: Ints, values: Floats) -> list[Reading]:
        """Allow what partial use of the floors reaches, as no plan can undo it. Returns what breaks the promise."""
        known = self.grid.gauges
        reached = np.full(len(self.bound), -np.inf)
        np.maximum.at(reached, gauges, values)
        broken = reached > np.maximum(self.baseline, known.limit) + known.wide_tolerance
        allowed = reached + 0.1 * known.wide_tolerance
        self.partial_bound, self._least = np.maximum(self.partial_bound, allowed), np.maximum(self._least, allowed)
        self.bound = np.where(broken, allowed, self.bound)
        self.promised = np.where(broken, allowed + known.tolerance, self.promised)
        return list(worst_first(self.readings(broken, reached)))

    def solve(self, export_mw: Floats, near: State | None = None) -> State | None:
        """`export_mw` is per DER, with imports negative. A flow from `near` is for partial use, and rough."""
        known = [*self._recent, *self._bases]
        apart_mw = [np.abs(state.export_mw - export_mw).sum() for state in known]
        nearest = known[apart_mw.index(min(apart_mw))]
        if not min(apart_mw):
            return nearest
        start = near or nearest
        state = self.grid.flow.solve(self.loads, export_mw, start, rough=near is not None)
        if state is None and start is not self.zero:
            state = self.grid.flow.solve(self.loads, export_mw, self.zero)
        if state is not None and near is None:
            self._recent = [state, *self._recent[: _REMEMBERED - 1]]
        return state

    def bound_at(self, state: State) -> Floats:
        """`bound`, less the margins; and an overload towards the loads gives no right to one the other way."""
        return self._narrowed(self.bound, state, 0)

    def partial_bound_at(self, state: State) -> Floats:
        """The same for `partial_bound`."""
        return self._narrowed(self.partial_bound, state, 0.5)

    def reading(self, gauge: int, value: float, bound: float, margin: float = 0) -> Reading:
        reading = self.grid.gauges.reading(gauge, value, bound, margin)
        return replace(reading, case=self.name) if self.name else reading

    def readings(self, where: Mask, values: Floats) -> list[Reading]:
        """Beside their limits."""
        limit = self.grid.gauges.limit
        return [self.reading(gauge, values[gauge], limit[gauge]) for gauge in np.flatnonzero(where).tolist()]

    def limit_reading(self, rows: Rows, row: int) -> Reading:
        """Of one of this case's limit rows, with its margin shown apart."""
        gauges, gauge = self.grid.gauges, int(rows.gauge[row])
        limit, bound = gauges.limit[gauge], rows.bound[row]
        if self.inherited[gauge] and bound >= self.bound[gauge]:
            return self.reading(gauge, rows.value[row], bound)
        spent = _SPENT_ON_PARTIAL_USE * gauges.wide_tolerance[gauge] * rows.partial[row]
        return self.reading(gauge, rows.value[row], limit, max(limit + spent - bound, 0) if self._margins else 0)

    def margins_reached(self, state: State) -> list[Reading]:
        """The limits whose margins this power flow reaches, or nearly."""
        if not self._margins:
            return []
        gauges, bound = self.grid.gauges, self.bound_at(state)
        reached = np.flatnonzero((bound < gauges.limit) & (state.values > bound - 2 * gauges.wide_tolerance)).tolist()
        return [self.reading(n, state.values[n], gauges.limit[n], gauges.limit[n] - bound[n]) for n in reached]

    def _narrowed(self, bound: Floats, state: State, spent: float) -> Floats:
        gauges, heavy, own = self.grid.gauges, self._heavy, ~self.inherited
        if heavy.size and (turned := heavy[self._turned(state, heavy, gauges.limit[heavy])]).size:
            bound, own[turned] = bound.copy(), True
            bound[turned] = gauges.limit[turned] + spent * gauges.wide_tolerance[turned]
        if not self._margins:
            return bound
        kept = bound - self._margins.at(state) * own  # an inherited breach moves with the error by itself
        # No plan can free a margin that the load has taken already, unless the current has turned round.
        least = self._least[int(spent > 0)]
        taken = np.flatnonzero(kept < least)
        branches = taken[taken < gauges.branch_count]
        taken = np.setdiff1d(taken, branches[self._turned(state, branches, kept[branches])], assume_unique=True)
        kept[taken] = np.minimum(bound, least)[taken]
        return kept

    def _turned(self, state: State, branches: Ints, limit: Floats) -> Mask:
        now, turned = state.currents[branches, 0], np.ones(len(branches), bool)
        for base in self._bases:
            before = base.currents[branches, 0]
            # It counts as turned only if it was well within its rating on the way.
            closest = np.abs((before * np.conj(now)).imag) / np.maximum(np.abs(now - before), _NOISE)
            turned &= (base.values[branches] <= limit) | (((before * np.conj(now)).real < 0) & (closest < 0.8 * limit))
        return turned


def excess(reading: Reading) -> float:
    """How far past its bound, in full-use tolerances."""
    factor = {"loading_pct": 10, "vm_max_pu": 1e4, "vm_min_pu": -1e4}[reading.quantity]
    return (reading.value - reading.bound) * factor


def worst_first(readings: Iterable[Reading]) -> tuple[Reading, ...]:
    """One for each element and quantity, from its worst case."""
    found: dict[tuple[str, str], Reading] = {}
    for reading in sorted(readings, key=excess, reverse=True):
        found.setdefault((reading.element, reading.quantity), reading)
    return tuple(found.values())
