"""Rows from the AC equations (eqs. 5-12), linearised at the limits in hand."""

from dataclasses import replace

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.grid.case import Case
from scheduler.grid.flow import State
from scheduler.grid.partial_use import STARTS, Lead, PartialUse, Unsolvable
from scheduler.grid.rows import ACCEPTED, Rows

_NEAR_LOADING, _NEAR_PU = 0.02, 0.002


class Watch:
    """Finds the rows that matter in one case, and keeps finding those that once did."""

    def __init__(self, case: Case, place: int = 0, *, breaches_only: bool = False) -> None:
        """With `breaches_only`, a gauge gets a row only once it has been over its bound."""
        self.case, self._place = case, place
        gauges = case.grid.gauges
        self._near = gauges.per_kind(_NEAR_LOADING, _NEAR_PU, _NEAR_PU) * (not breaches_only)
        self._at_full_use: Mask = np.zeros((2, len(gauges.limit)), bool)  # of exports, and of imports
        self._at_partial_use = {start: np.zeros(len(gauges.limit), bool) for start in STARTS}
        self._peaks: tuple[Rows, Floats] | None = None
        """With the limits that they were found under."""
        self._leads: list[Lead] = []
        self._penalised = np.zeros(len(gauges.limit), bool)
        self._last_slopes: list[dict[int, Floats]] = [{}, {}]

    def limit_rows(self, limits_mw: Floats) -> Rows:
        """Eqs. 11 and 12, for any use of these limits. Raises Unsolvable."""
        case, gauges = self.case, self.case.grid.gauges
        parts, nearly_safe = [], True
        states = full_states(case, limits_mw)
        for use, state in enumerate(states):
            bound = case.bound_at(state)
            over = state.values - bound
            self._at_full_use[use] |= gauges.foremost(over > -self._near, over, few=12)
            watched = np.flatnonzero(self._at_full_use[use])
            slopes = self._slopes(use, state, watched, over > -2 * self._near - gauges.wide_tolerance)
            parts.append(Rows.of(watched, state.values[watched], slopes, bound[watched]))
            # Far outside the limits the worst uses are slow to find and say little about those at the solution.
            nearly_safe &= bool((over < 10 * gauges.wide_tolerance).all())

        search = PartialUse(case, states[1] if states[1:] else case.zero, states[0])
        # The search for new dangers is the slow part. While a known row is breached, one look will do.
        looks = nearly_safe and limits_mw.any()
        if self._peaks or not looks:
            rows = Rows.join([*parts, self._renewed(search, limits_mw)]).of_case(self._place, gauges.tolerance)
            if not looks or rows.breached.any():
                return rows
        found = self._look(search, Rows.join(parts))
        self._peaks = found, limits_mw
        return Rows.join([*parts, found]).of_case(self._place, gauges.tolerance)

    def _look(self, search: PartialUse, at_full_use: Rows) -> Rows:
        """The peaks of all gauges that may be in danger, or ever were."""
        suspects, parts = search.suspects(), [Rows.none(at_full_use.slope.shape[1])]
        for start, known in self._at_partial_use.items():
            if (climbed := np.flatnonzero(known | suspects.get(start, False))).size:
                rows = search.rows(start, climbed)
                known[rows.gauge[rows.value > rows.bound - self._near[rows.gauge] / 4]] = True
                parts.append(rows.take(known[rows.gauge]))
        if self._leads:
            parts.append(search.follow(self._leads))
        if suspects and (leads := search.leads(Rows.join([at_full_use, *parts]))):
            self._leads += leads
            parts.append(search.follow(leads))
        return Rows.join(parts)

    def _renewed(self, search: PartialUse, limits_mw: Floats) -> Rows:
        """The peaks that are known. One that should still be far from its bound is only carried along."""
        if self._peaks is None or not len(self._peaks[0]):
            return Rows.none(len(limits_mw))
        rows, at_mw = self._peaks
        rows = replace(rows, value=rows.value + rows.slope @ (limits_mw - at_mw))
        far = rows.value < rows.bound - self._near[rows.gauge] / 2
        self._peaks = Rows.join([rows.take(far), search.again(rows.take(~far))]), limits_mw
        return self._peaks[0]

    def penalty_rows(self, limits_mw: Floats, safe_loading: float) -> Rows:
        """The loadings that eq. 13 may charge for, when all export fully. Raises Unsolvable."""
        grid, gauges = self.case.grid, self.case.grid.gauges
        state = self.case.solve(grid.columns.exports(limits_mw))
        if state is None:
            raise Unsolvable
        over = state.values - gauges.per_kind(safe_loading, np.inf, np.inf)
        # At first whole feeders may be overloaded, and relieving the worst branch of each relieves the rest.
        self._penalised |= gauges.foremost(over > -_NEAR_LOADING, over) | (over > 0) & self._penalised.any()
        watched = np.flatnonzero(self._penalised)
        slopes = self._slopes(0, state, watched, over > -2 * _NEAR_LOADING)
        rows = Rows.of(watched, state.values[watched], slopes, np.full(len(watched), safe_loading))
        return rows.of_case(self._place, gauges.tolerance)

    def _slopes(self, use: int, state: State, watched: Ints, near: Mask) -> Floats:
        """A row far from its bound only has to stop the optimiser from going back there, so its old slope will do."""
        grid, last = self.case.grid, self._last_slopes[use]
        renewed = np.array([gauge for gauge in watched.tolist() if near[gauge] or gauge not in last], int)
        last.update(zip(renewed.tolist(), grid.flow.slopes(state, renewed), strict=True))
        slopes = np.array([last[gauge] for gauge in watched.tolist()]).reshape(len(watched), len(state.export_mw))
        return grid.columns.along(use, slopes)


def full_states(case: Case, limits_mw: Floats) -> list[State]:
    """The power flow at each full use of these limits. Raises Unsolvable."""
    states = [state for export_mw in case.grid.columns.full_uses(limits_mw) if (state := case.solve(export_mw))]
    if len(states) < 1 + bool(case.grid.columns.importers.size):
        raise Unsolvable
    return states


def overshoot(case: Case, limits_mw: Floats) -> Floats:
    """Per gauge, how far a full use takes it past what is accepted, in full-use tolerances. Raises Unsolvable."""
    over = np.max([state.values - case.bound_at(state) for state in full_states(case, limits_mw)], axis=0)
    return over / case.grid.gauges.tolerance - ACCEPTED


def breaches(case: Case, limits_mw: Floats, place: int = 0) -> Rows | None:
    """The rows that some use of these limits breaks; None where some use has no power flow."""
    try:
        rows = Watch(case, place, breaches_only=True).limit_rows(limits_mw)
    except Unsolvable:
        return None
    return rows.take(rows.breached)


def is_safe(cases: list[Case], limits_mw: Floats) -> bool:
    """Whether any use of these limits is within the bounds, by the fast power flow."""
    try:
        if any(overshoot(case, limits_mw).max() > 0 for case in cases):
            return False
    except Unsolvable:
        return False
    return all((found := breaches(case, limits_mw)) is not None and not len(found) for case in cases)
