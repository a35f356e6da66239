"""Why each DER is curtailed, read from the prices that the optimum puts on its constraints."""

from collections.abc import Sequence

import numpy as np

from scheduler.allocation.search.linearisation import Search
from scheduler.allocation.search.stacks import SITE_CAPACITY, Stacks
from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.plan import CURTAILED_MW, Cause, CauseKind, Reading
from scheduler.grid.case import Case
from scheduler.grid.rows import Rows

_PAYS_ITS_WAY = 0.97  # of the curtailment cost: above this, a DER is curtailed on its own account


class Causes:
    def __init__(self, search: Search) -> None:
        assert search.answer is not None and search.priced is not None
        self._search, self._ids = search, search.cases[0].grid.columns.register.ids
        answer, self._limit_count = search.answer, len(search.priced[0])
        self._rows = Rows.join(search.priced)
        self._readings: dict[int, Reading] = {}
        row_prices = np.concatenate([answer.limit_prices, answer.penalty_prices])
        # Rows × DERs, in €/MWh. What an idle DER is allocated does not reach the grid.
        self._charges: Floats = row_prices[:, None] * self._rows.slope * ~search.request.idle
        self._penalty_eur = self._charges[self._limit_count :].sum(axis=0)
        self._capacity_eur = answer.capacity_eur_per_mwh * search.request.is_export
        self._price_eur = self._charges.sum(axis=0) + self._capacity_eur
        self._pays: Mask = self._price_eur >= _PAYS_ITS_WAY * search.rules.curtailment_cost_eur_per_mwh

    def binding(self) -> tuple[Reading, ...]:
        """The rows that cost some DER a noticeable part of what its energy is worth, dearest first."""
        worth_eur = self._search.rules.curtailment_cost_eur_per_mwh
        dearest = (self._charges * (self._search.request.asked_mw > 0)).max(axis=1, initial=0)
        found: dict[tuple[str, str, float], Reading] = {}
        for row in np.argsort(-dearest, kind="stable")[: (dearest > 0.02 * worth_eur).sum()].tolist():
            reading = self._reading(row)
            found.setdefault((reading.element, reading.quantity, round(reading.bound, 2)), reading)
        return tuple(found.values())

    def per_der(self, allocated_mw: Floats) -> dict[int, Cause]:
        request = self._search.request
        short = request.wanted_mw - allocated_mw > CURTAILED_MW
        share = (allocated_mw - request.base_mw) / np.maximum(request.asked_mw, 1e-12)
        if self._search.stacks:
            return self._in_stacks(self._search.stacks, short, share)
        order, causes = self._search.order, {}
        own_rows: dict[int, tuple[CauseKind, int | None]] = {}
        for ladder in np.unique(order.ladder[order.rung[short]]):
            members = np.flatnonzero(short & (order.ladder[order.rung] == ladder))
            for der in members.tolist():
                holder = self._holder(der, members, share)
                if holder not in own_rows:
                    own_rows[holder] = self._own_row(holder)
                causes[der] = self._cause(*own_rows[holder], der, holder)
        return causes

    def _in_stacks(self, stacks: Stacks, short: Mask, share: Floats) -> dict[int, Cause]:
        order, causes = self._search.order, {}
        by_rank, names = np.argsort(order.rank, kind="stable"), {}
        for der in np.flatnonzero(short).tolist():
            if (bottleneck := stacks.bottlenecks.get(der)) is None or bottleneck.row < SITE_CAPACITY:
                causes[der] = self._cause(*self._own_row(der), der, der)
                continue
            row, stack = bottleneck.row, bottleneck.stack & (order.group == order.group[der])
            if (key := stack.tobytes()) not in names:
                names[key] = tuple(self._ids[each] for each in by_rank[stack[by_rank]].tolist())
            kind: CauseKind = "site-capacity" if row < 0 else "limit" if row < self._limit_count else "penalty"
            holder = self._holder(der, np.flatnonzero(short & stack), share)
            causes[der] = self._cause(kind, None if row < 0 else row, der, holder, names[key])
        return causes

    def _holder(self, der: int, others: Ints, share: Floats) -> int:
        """Whose share caps that of `der`, among the curtailed `others` of its order; else `der` itself."""
        order = self._search.order
        above = others[order.level[others] <= order.level[der]]
        if order.strict and (order.level[above] < order.level[der]).any():
            return int(above[order.level[above].argmin()])
        if self._pays[der]:
            return der
        tied = above[share[above] <= share[der] + 1e-4]
        holder = int(tied[self._price_eur[tied].argmax()])
        return holder if self._pays[holder] else der

    def _own_row(self, der: int) -> tuple[CauseKind, int | None]:
        """What holds `der` back on its own account."""
        charges = self._charges[:, der]
        limits_eur, penalty_eur = charges[: self._limit_count], self._penalty_eur[der]
        if self._search.rules.smoothing_eur and not self._pays[der]:
            return "smoothing", None
        if self._capacity_eur[der] > max(limits_eur.max(initial=0), penalty_eur, 1e-9):
            return "site-capacity", None
        # A hard limit is named unless the penalty alone would hold the DER back just as well.
        hard = limits_eur.max(initial=0) > 1e-6 and penalty_eur < _PAYS_ITS_WAY * self._price_eur[der]
        if hard and limits_eur.max() > 0.1 * penalty_eur:
            return "limit", int(limits_eur.argmax())
        if penalty_eur > 1e-6:
            return "penalty", self._limit_count + int(charges[self._limit_count :].argmax())
        return "limit", _nearest(self._rows.take(np.arange(self._limit_count)), der)

    def _cause(self, kind: CauseKind, row: int | None, der: int, holder: int, stack: tuple[str, ...] = ()) -> Cause:
        """With what one more MW from `der` would add to the row."""
        penalty_eur = round(float(self._penalty_eur[der]), 3) if kind == "penalty" else None
        kind, senior = (kind, None) if holder == der else ("priority", self._ids[holder])
        if row is None:
            return Cause(kind, der=senior, stack=stack)
        per_mw = _per_mw(self._search.cases, self._rows, row, der)
        return Cause(kind, self._reading(row), per_mw, senior, bool(self._rows.partial[row]), penalty_eur, stack)

    def _reading(self, row: int) -> Reading:
        if row not in self._readings:
            rows, case = self._rows, self._search.cases[self._rows.case[row]]
            if row < self._limit_count:
                self._readings[row] = case.limit_reading(rows, row)
            else:
                self._readings[row] = case.reading(rows.gauge[row], rows.value[row], rows.bound[row])
        return self._readings[row]


def nearest_limit(cases: Sequence[Case], rows: Rows, der: int, asker: int) -> Cause:
    """Without a price to go by: the row that `der` would break first, and what `asker` would add to it."""
    if (row := _nearest(rows, der)) is None:
        return Cause("limit")
    reading = cases[rows.case[row]].limit_reading(rows, row)
    return Cause("limit", reading, _per_mw(cases, rows, row, asker), partial_use=bool(rows.partial[row]))


def _nearest(rows: Rows, der: int) -> int | None:
    """None without rows: then the power flow itself gives out."""
    room_mw = (np.maximum(rows.bound - rows.value, 0) + 1e-6) / np.maximum(rows.slope[:, der], 1e-12)
    return int(room_mw.argmin()) if len(rows) else None


def _per_mw(cases: Sequence[Case], rows: Rows, row: int, der: int) -> float:
    return float(f"{cases[rows.case[row]].grid.gauges.in_unit(rows.gauge[row], rows.slope[row, der]):.5g}")
