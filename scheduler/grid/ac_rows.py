"""Rows from the AC equations (eqs. 5-12), linearised at the exports in hand."""

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.grid.case import Case
from scheduler.grid.flow import State
from scheduler.grid.partial_use import STARTS, Lead, PartialUse, Unsolvable
from scheduler.grid.rows import Rows

ACCEPTED = 0.01
"""Of the full-use tolerance: a row this little over its bound is met."""

_NEAR_LOADING, _NEAR_PU = 0.02, 0.002


class Watch:
    """Finds the rows that matter in one case, and keeps finding those that once did."""

    def __init__(self, case: Case, *, breaches_only: bool = False) -> None:
        """With `breaches_only`, a gauge gets a row only once it has been over its bound."""
        self.case = case
        gauges = case.grid.gauges
        self._near = gauges.per_kind(_NEAR_LOADING, _NEAR_PU, _NEAR_PU) * (not breaches_only)
        self._at_full_use: Mask = np.zeros(len(gauges.limit), bool)
        self._at_partial_use = {start: self._at_full_use.copy() for start in STARTS}
        self._leads: list[Lead] = []
        self._penalised = self._at_full_use.copy()
        self._last_slopes: dict[int, Floats] = {}

    def limit_rows(self, export_mw: Floats) -> Rows:
        """Eqs. 11 and 12, for any use of limits that allow these exports. Raises Unsolvable."""
        case, gauges = self.case, self.case.grid.gauges
        full = case.solve(export_mw)
        if full is None:
            raise Unsolvable
        bound = case.bound_at(full)
        over = full.values - bound
        self._at_full_use |= gauges.foremost(over > -self._near, over, few=12)
        watched = np.flatnonzero(self._at_full_use)
        slopes = self._slopes(full, watched, over > -2 * self._near - gauges.wide_tolerance)
        parts = [Rows.of(watched, full.values[watched], slopes, bound[watched])]

        search = PartialUse(case, full)
        # Far outside the limits the worst uses are slow to find and say little about those at the solution.
        nearly_safe = (over < 10 * gauges.wide_tolerance).all()
        suspects = search.suspects() if nearly_safe and export_mw.any() else {}
        for start, known in self._at_partial_use.items():
            rows = search.rows(start, np.flatnonzero(known | suspects.get(start, False)))
            known[rows.gauge[rows.value > rows.bound - self._near[rows.gauge] / 4]] = True
            parts.append(rows.take(known[rows.gauge]))
        parts.append(search.follow(self._leads))
        if suspects and (leads := search.leads(Rows.join(parts))):
            self._leads += leads
            parts.append(search.follow(leads))
        return Rows.join(parts)

    def penalty_rows(self, export_mw: Floats, safe_loading: float) -> Rows:
        """The loadings that eq. 13 may charge for. Raises Unsolvable."""
        gauges = self.case.grid.gauges
        state = self.case.solve(export_mw)
        if state is None:
            raise Unsolvable
        over = state.values - gauges.per_kind(safe_loading, np.inf, np.inf)
        # At first whole feeders may be overloaded, and relieving the worst branch of each relieves the rest.
        self._penalised |= gauges.foremost(over > -_NEAR_LOADING, over) | (over > 0) & self._penalised.any()
        watched = np.flatnonzero(self._penalised)
        slopes = self._slopes(state, watched, over > -2 * _NEAR_LOADING)
        return Rows.of(watched, state.values[watched], slopes, np.full(len(watched), safe_loading))

    def _slopes(self, state: State, watched: Ints, near: Mask) -> Floats:
        """A row far from its bound only has to stop the optimiser from going back there, so its old slope will do."""
        last = self._last_slopes
        renewed = np.array([gauge for gauge in watched.tolist() if near[gauge] or gauge not in last], int)
        last.update(zip(renewed.tolist(), self.case.grid.flow.slopes(state, renewed), strict=True))
        return np.array([last[gauge] for gauge in watched.tolist()]).reshape(len(watched), len(state.export_mw))


def breached(case: Case, rows: Rows) -> Mask:
    return rows.value > rows.bound + ACCEPTED * case.grid.gauges.tolerance[rows.gauge]


def breaches(case: Case, export_mw: Floats) -> Rows | None:
    """The rows that some use of these exports breaks; None where some use has no power flow."""
    try:
        rows = Watch(case, breaches_only=True).limit_rows(export_mw)
    except Unsolvable:
        return None
    return rows.take(breached(case, rows))


def is_safe(cases: list[Case], export_mw: Floats) -> bool:
    """Whether any use of these exports is within the bounds, by the fast power flow."""
    for case in cases:
        full = case.solve(export_mw)
        if full is None or (full.values > case.bound_at(full) + ACCEPTED * case.grid.gauges.tolerance).any():
            return False
    return all((found := breaches(case, export_mw)) is not None and not len(found) for case in cases)
