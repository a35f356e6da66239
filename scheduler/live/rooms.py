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
from scheduler.live.estimation.tracks import averaged
from scheduler.live.margins import Limit
from scheduler.live.room import Room

_CUT, _KEEP, _RAISE, _RENEW = 1.0, 0.5, 1.3, 0.9  # of the samples: the margin to go to, and the one to stay with
_GROWTH = 0.08, 0.1  # likewise where the margin is gone already: see `Room`
_LEAST_TO_CUT, _TO_RAISE, _MOST_ERROR = 0.2, 0.8, 1.1  # in the forecast's usual errors
_CYCLES_TO_CUT = 3
_ALLOWED = 0.5  # of the promise's tolerance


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
        readings: float,
    ) -> None:
        """`held_mw` is per column. `readings` is how many are in the meters' means."""
        self._maker, self._found, self._held_mw, self._readings = maker, found, held_mw, readings
        ids, unknowns = maker.site.register.ids, found.flow.model.unknowns
        caps_mw = np.array([question.caps_mw.get(der, np.inf) for der in ids])
        demand = _demand(maker.site, unknowns.loads(found.flow.values))
        self._inputs = _from_now(question, switching, demand, np.minimum(ders.wanted_mw, caps_mw))
        seniors = np.array([[der in question.seniors for der in ids]])
        self._terms = Terms(running=~ders.idle[None], seniors=seniors, kept_back=kept_back)
        self._error = min(found.forecast_error(), _MOST_ERROR)
        self._told = ders.told

    @cached_property
    def to_cut(self) -> Room:
        """A cut that is too deep stays for minutes, and one that is too shallow for a cycle.

        So on the first readings it keeps only the margin for noise that will be left after a few more.
        """
        noise = min(float(averaged(_CYCLES_TO_CUT) / averaged(self._readings)), 1)
        ders = np.where(self._told, noise, _LEAST_TO_CUT)
        return self._room(_CUT, max(self._error, _LEAST_TO_CUT), _LEAST_TO_CUT, ders, noise=noise)

    @cached_property
    def to_keep(self) -> Room:
        """Only for the meters' noise. Points that tell nothing must not trim a plan that is right at its limit."""
        gauges, kept_back = self._found.flow.model.grid.gauges, self._terms.kept_back
        allowed = (_ALLOWED * gauges.tolerance * gauges.per_kind(100, 1, 1)).tolist()
        eased: dict[Limit, float] = {
            name: kept_back.get(name, -most) for name, most in zip(gauges.names, allowed, strict=True)
        }
        return self._room(_KEEP, 0, 0, self._told.astype(float), eased)

    @cached_property
    def to_raise(self) -> Room:
        return self._room(_RAISE, _TO_RAISE, 1, 1)

    @cached_property
    def to_renew(self) -> Room:
        return self._room(_RENEW, _TO_RAISE, 1, 1)

    @property
    def troubles(self) -> tuple[str, ...]:
        """Of cutting only: a raise that goes wrong is simply not given."""
        return tuple(dict.fromkeys(self.to_cut.troubles)) if "to_cut" in vars(self) else ()

    def _room(
        self,
        part: float,
        own: float,
        shared: float,
        ders: Floats | float,
        kept_back: Mapping[Limit, float] | None = None,
        noise: float = 1,
    ) -> Room:
        errors = self._found.flow.model.unknowns.loads(part * self._found.unseen(own, shared, ders, noise))
        terms = replace(self._terms, errors=errors, kept_back=kept_back or self._terms.kept_back)
        return Room(self._maker.steps(self._inputs, terms), self._held_mw, _GROWTH[part in (_KEEP, _RENEW)])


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
