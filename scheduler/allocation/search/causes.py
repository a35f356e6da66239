"""Why each DER is curtailed, read from the prices that the optimum puts on its constraints."""

from dataclasses import replace

import numpy as np

from scheduler.allocation.search.linearisation import Search
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import CURTAILED_MW, Cause, Reading
from scheduler.grid.gauges import Gauges
from scheduler.grid.rows import Rows

_PAYS_ITS_WAY = 0.97  # of the curtailment cost: above this, a DER is curtailed on its own account


def cause_from_row(gauges: Gauges, rows: Rows, row: int, der: int) -> Cause:
    gauge = rows.gauge[row]
    per_mw = float(f"{gauges.in_unit(gauge, rows.slope[row, der]):.5g}")
    reading = gauges.reading(gauge, rows.value[row], rows.bound[row])
    return Cause("limit", reading, per_mw, partial_use=bool(rows.partial[row]))


class Causes:
    def __init__(self, search: Search) -> None:
        assert search.answer is not None and search.priced is not None
        self._search, self._gauges = search, search.cases[0].grid.gauges
        self._ids = search.cases[0].grid.register.ids
        answer, self._limit_count = search.answer, len(search.priced[0])
        self._rows = Rows.join(search.priced)
        self._row_prices = np.concatenate([answer.limit_prices, answer.penalty_prices])
        # Rows × DERs, in €/MWh. What an idle DER is allocated does not reach the grid.
        self._charges: Floats = self._row_prices[:, None] * self._rows.slope * ~search.request.idle
        self._capacity_eur = answer.capacity_eur_per_mwh
        self._price_eur = self._charges.sum(axis=0) + self._capacity_eur

    def binding(self) -> tuple[Reading, ...]:
        """The rows that cost some DER a noticeable part of what its energy is worth, dearest first."""
        rows, worth_eur = self._rows, self._search.rules.curtailment_cost_eur_per_mwh
        dearest = (self._charges * (self._search.request.asked_mw > 0)).max(axis=1, initial=0)
        found: dict[tuple[str, str, float], Reading] = {}
        for row in np.argsort(-dearest, kind="stable")[: (dearest > 0.02 * worth_eur).sum()]:
            reading = self._gauges.reading(rows.gauge[row], rows.value[row], rows.bound[row])
            found.setdefault((reading.element, reading.quantity, round(reading.bound, 2)), reading)
        return tuple(found.values())

    def per_der(self, allocated_mw: Floats) -> dict[int, Cause]:
        search, order = self._search, self._search.order
        request, worth_eur = search.request, search.rules.curtailment_cost_eur_per_mwh
        short = request.wanted_mw - allocated_mw > CURTAILED_MW
        share = (allocated_mw - request.base_mw) / np.maximum(request.asked_mw, 1e-12)
        ladder, burden_eur = order.ladder[order.rung], self._price_eur - worth_eur
        causes = {}
        for der in np.flatnonzero(short).tolist():
            above = short & (ladder == ladder[der]) & (order.rung <= order.rung[der])
            waits = order.strict and (order.rung[above] < order.rung[der]).any()
            if waits:
                holder = int(np.flatnonzero(above)[order.rung[above].argmin()])
            else:
                tied = np.flatnonzero(above & (share <= share[der] + 1e-4))
                holder = int(tied[burden_eur[tied].argmax()])
            held_back = self._price_eur[der] < _PAYS_ITS_WAY * worth_eur <= self._price_eur[holder]
            if waits or held_back:
                causes[der] = replace(self._own(holder, der), kind="priority", der=self._ids[holder])
            else:
                causes[der] = self._own(der, der)
        return causes

    def _own(self, der: int, asker: int) -> Cause:
        """What holds `der` back on its own account, and what one more MW from `asker` would add there."""
        rules, charges = self._search.rules, self._charges[:, der]
        limits_eur, penalty_eur = charges[: self._limit_count], charges[self._limit_count :]
        if rules.smoothing_eur and self._price_eur[der] < _PAYS_ITS_WAY * rules.curtailment_cost_eur_per_mwh:
            return Cause("smoothing")
        if self._capacity_eur > max(limits_eur.max(initial=0), penalty_eur.sum(), 1e-9):
            return Cause("site-capacity")
        # A hard limit is named unless the penalty alone would hold the DER back just as well.
        hard = limits_eur.max(initial=0) > 1e-6 and penalty_eur.sum() < _PAYS_ITS_WAY * self._price_eur[der]
        if hard and limits_eur.max() > 0.1 * penalty_eur.sum():
            return cause_from_row(self._gauges, self._rows, int(limits_eur.argmax()), asker)
        if penalty_eur.sum() > 1e-6:
            row = cause_from_row(self._gauges, self._rows, self._limit_count + int(penalty_eur.argmax()), asker)
            asker_eur = round(float(self._charges[self._limit_count :, asker].sum()), 3)
            return replace(row, kind="penalty", penalty_eur_per_mwh=asker_eur)
        return nearest_limit(self._gauges, self._rows.take(np.arange(self._limit_count)), der, asker)


def nearest_limit(gauges: Gauges, rows: Rows, der: int, asker: int) -> Cause:
    """Without a price to go by: the row that `der` would break first, and what `asker` would add to it."""
    if not len(rows):
        return Cause("limit")  # the power flow itself gives out
    room_mw = (np.maximum(rows.bound - rows.value, 0) + 1e-6) / np.maximum(rows.slope[:, der], 1e-12)
    return cause_from_row(gauges, rows, int(room_mw.argmin()), asker)
