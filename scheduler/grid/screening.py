"""Rows from many cases. All are screened with the fast power flow, and only those that break a limit give rows."""

from collections.abc import Hashable, Iterable

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.grid.ac_rows import Watch, breaches, overshoot
from scheduler.grid.case import Case
from scheduler.grid.lindistflow import LinearWatch
from scheduler.grid.partial_use import Unsolvable
from scheduler.grid.rows import Rows

_NEARLY_SAFE = 30  # full-use tolerances


class Screen:
    def __init__(self, cases: list[Case]) -> None:
        """The first case is the main one, and always gives rows."""
        self._cases, main = cases, cases[0]
        self._linear = main.grid.lindistflow
        # Under LinDistFlow, AC rows come in only to tighten what fails the AC check.
        self._watches: list[Watch | LinearWatch] = [
            *(
                LinearWatch(self._linear, case.grid.gauges, case.grid.columns, case.loads, case.floor_mw, place)
                for place, case in enumerate(cases)
                if self._linear and case.grid is main.grid
            ),
            Watch(main, breaches_only=bool(self._linear)),
        ]
        self._waiting = dict(enumerate(cases[1:], 1))
        self._stage = 0

    def limit_rows(self, limits_mw: Floats) -> Rows:
        """If none of them is breached, the limits are safe in every case. Raises Unsolvable."""
        rows = Rows.join([watch.limit_rows(limits_mw) for watch in self._watches])
        if not self._waiting:
            return rows
        # The others are looked at from the first point, from the first that is nearly safe, and from every safe one.
        stage = 1 + bool((rows.value < rows.bound + _NEARLY_SAFE * rows.tolerance).all())
        if stage > self._stage or not rows.breached.any():
            self._stage = max(stage, self._stage)
            rows = self._with(rows, self._worst_at_full_use(limits_mw), limits_mw)
        if not rows.breached.any():
            broken = self._worst_at_any_use(limits_mw)
            rows = self._with(Rows.join([rows, *broken.values()]), list(broken), limits_mw)
        return rows

    def penalty_rows(self, limits_mw: Floats, safe_loading: float) -> Rows:
        return self._watches[0].penalty_rows(limits_mw, safe_loading)

    def _with(self, rows: Rows, places: list[int], limits_mw: Floats) -> Rows:
        new = [Watch(self._waiting.pop(place), place, breaches_only=bool(self._linear)) for place in places]
        self._watches += new
        return Rows.join([rows, *(watch.limit_rows(limits_mw) for watch in new)])

    def _worst_at_full_use(self, limits_mw: Floats) -> list[int]:
        """For each gauge that is some case's worst, the case in which it is worst of all."""
        found = []
        for place, case in self._waiting.items():
            over = overshoot(case, limits_mw)
            for part in (case.grid.gauges.loadings, slice(case.grid.gauges.branch_count, None)):
                if over[part].max(initial=0) > 0:
                    gauge = part.start + int(over[part].argmax())
                    found.append((over[gauge], case.grid.gauges.names[gauge], place))
        return _leading(found)

    def _worst_at_any_use(self, limits_mw: Floats) -> dict[int, Rows]:
        """The same, with the rows that they break."""
        found, broken = [], {}
        for place, case in self._waiting.items():
            if (rows := breaches(case, limits_mw, place)) is None:
                raise Unsolvable
            if len(rows):
                over, broken[place] = (rows.value - rows.bound) / rows.tolerance, rows
                found.append((over.max(), case.grid.gauges.names[rows.gauge[np.argmax(over)]], place))
        return {place: broken[place] for place in _leading(found)}


def _leading(found: Iterable[tuple[float, Hashable, int]]) -> list[int]:
    """From each case's excess, gauge and place: the place of the worst case of each gauge."""
    return sorted(set({name: place for _, name, place in sorted(found, key=lambda each: each[0])}.values()))
