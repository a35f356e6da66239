"""Posing an estimate as a one-step plan, with more or less margin for what the points cannot see."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from scheduler.allocation.planner import PlanMaker
from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Demand, Inputs, LoadColumn
from scheduler.domain.live import Question, with_measured
from scheduler.domain.site import Site
from scheduler.domain.standing import Switching
from scheduler.domain.terms import Terms
from scheduler.grid.loads import TABLES, Loads
from scheduler.live.ders import Ders
from scheduler.live.estimation.estimate import Estimate
from scheduler.live.margins import Limit
from scheduler.live.room import Room

_KEEPING = 0.5  # of a margin: with that much left, limits stay as they are
_LEAST_ERROR_TO_CUT, _LEAST_ERROR_TO_RAISE, _MOST_ERROR = 0.2, 0.6, 1.5  # in the forecast's usual errors


class Rooms:
    """A cut needs evidence, so its margin grows with the error that is seen. A raise keeps more in hand."""

    def __init__(
        self,
        maker: PlanMaker,
        question: Question,
        ders: Ders,
        found: Estimate,
        switching: Switching,
        kept_back: Mapping[Limit, float],
        held_mw: Floats,
    ) -> None:
        """`held_mw` is per column."""
        self._maker, self._found, self._held_mw = maker, found, held_mw
        ids, unknowns = maker.site.register.ids, found.flow.model.unknowns
        caps_mw = np.array([question.caps_mw.get(der, np.inf) for der in ids])
        demand = _demand(maker.site, unknowns.loads(found.flow.values))
        self._inputs = _from_now(question, switching, demand, np.minimum(ders.wanted_mw, caps_mw))
        seniors = np.array([[der in question.seniors for der in ids]])
        self._terms = Terms(running=~ders.idle[None], seniors=seniors, kept_back=kept_back)
        error = min(found.forecast_error(), _MOST_ERROR)
        self._to_cut = max(error, _LEAST_ERROR_TO_CUT), _LEAST_ERROR_TO_CUT, max(error, _LEAST_ERROR_TO_CUT)
        self._to_raise = max(error, _LEAST_ERROR_TO_RAISE), max(error, 1), 1.0
        self._made: list[Room] = []

    @cached_property
    def to_cut(self) -> Room:
        return self._room(self._to_cut, 1)

    @cached_property
    def to_keep(self) -> Room:
        return self._room((_LEAST_ERROR_TO_CUT,) * 3, _KEEPING)

    @cached_property
    def to_raise(self) -> Room:
        return self._room(self._to_raise, 1)

    @cached_property
    def to_renew(self) -> Room:
        return self._room(self._to_raise, _KEEPING)

    @property
    def troubles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text for room in self._made for text in room.troubles))

    def _room(self, factors: tuple[float, float, float], part: float) -> Room:
        errors = self._found.flow.model.unknowns.loads(part * self._found.unseen(*factors))
        self._made.append(Room(self._maker.steps(self._inputs, replace(self._terms, errors=errors)), self._held_mw))
        return self._made[-1]


def _demand(site: Site, loads: Loads) -> Demand:
    columns = tuple(
        LoadColumn(table, index, quantity)  # type: ignore[arg-type]
        for quantity in ("p_mw", "q_mvar")
        for table in TABLES
        for index in site.net[table].index.tolist()
    )
    mva = np.concatenate([loads[table] for table in TABLES])
    return Demand(columns, np.concatenate([mva.real, mva.imag])[None], np.ones(1), np.ones(1, bool))


def _from_now(question: Question, switching: Switching, demand: Demand, wanted_mw: Floats) -> Inputs:
    """The limits must hold in the states that the step has yet to see, and no longer in those that have passed."""
    inputs, now = question.present.inputs, question.now
    outages = with_measured(inputs.outages, switching, now)
    if outages is not None:
        coming = (row for row in outages if row.end is None or row.end > now)
        outages = tuple(replace(row, start=inputs.horizon.start) if row.start <= now else row for row in coming)
    return replace(inputs, forecast_mw=wanted_mw[None], demand=demand, outages=outages, history=None)
