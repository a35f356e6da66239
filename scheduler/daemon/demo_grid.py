"""The true grid of the live demo, whose load departs from the forecast so as to call for a trim and for a release."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import CURTAILED_MW, Plan, Reading
from scheduler.domain.register import best_response
from scheduler.domain.site import Site
from scheduler.domain.standing import state_at
from scheduler.grid.loads import LoadForecast, Loads
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.live.true_grid import TrueGrid, Truth

FEEDER_BUSES, HEAD_LINE, HEAD_POINT = range(3, 12), 0, "feeder1.i"
"""The feeder with all the DERs, its first cable, and the current in that."""


class Act(NamedTuple):
    departure_mw: float
    """Of the feeder's net demand from its forecast. 1 MW is over a quarter of the derated cable's capacity."""
    awaits: Literal["trim", "release"] | None


ACTS = Act(0, None), Act(-1, "trim"), Act(1, "release")


@dataclass(frozen=True, eq=False)
class Moment:
    time: datetime
    act: Act
    truth: Truth
    head_loading_pct: float
    """As measured."""
    trimmed_mw: Mapping[str, float]
    released_mw: Mapping[str, float]
    """The limits that DERs follow, where they are below and above the plan's."""

    @property
    def breaches(self) -> tuple[Reading, ...]:
        return self.truth.breaches or ()

    @property
    def is_settled(self) -> bool:
        """Whether live control has done what the act calls for."""
        done = {None: True, "trim": bool(self.trimmed_mw), "release": bool(self.released_mw) and not self.trimmed_mw}
        return done[self.act.awaits] and self.truth.breaches == ()


class DemoGrid:
    """Plays the acts over and over. Each lasts until live control has answered it, and then for `dwell` more."""

    def __init__(self, site: Site, dwell: timedelta) -> None:
        self._site, self._dwell, self._grid = site, dwell, TrueGrid(site)
        self._acts = cycle(ACTS)
        self._act = next(self._acts)
        self._settled_since: datetime | None = None
        self._inputs: Inputs | None = None
        self.acts_done = 0

    def at(self, now: datetime, plan: Plan, limit_mw: Floats) -> Moment | None:
        """The DERs export what the plan expects them to have, up to `limit_mw`. None if the plan is over."""
        if (step := plan.horizon.index_of(now)) is None:
            return None
        wanted_mw = best_response(plan.available_mw[step], plan.idle[step], plan.register.min_mw)
        if self._inputs is None or self._inputs.horizon != plan.horizon:
            self._inputs = gather_inputs(self._site, plan.horizon, now)
        state = state_at(self._inputs.outages or (), now)
        truth = self._grid.run(self._loads(self._inputs, step), np.minimum(wanted_mw, limit_mw), now, state)
        head_ka = truth.measurements[HEAD_POINT].value or 0
        # A limit that the DER does not reach changes nothing to look at.
        change_mw = truth.export_mw - np.minimum(wanted_mw, plan.limit_mw[step])
        trimmed_mw, released_mw = (
            {plan.register.ids[column]: float(limit_mw[column]) for column in np.flatnonzero(mw > CURTAILED_MW)}
            for mw in (-change_mw, change_mw)
        )
        rated_ka = self._site.net.line.max_i_ka[HEAD_LINE] * dict(state).get(f"line {HEAD_LINE}", 1)
        loading_pct = 100 * head_ka / rated_ka
        moment = Moment(now, self._act, truth, loading_pct, trimmed_mw, released_mw)
        self._settled_since = (self._settled_since or now) if moment.is_settled else None
        if self._settled_since and now - self._settled_since >= self._dwell:
            self._act, self._settled_since = next(self._acts), None
            self.acts_done += 1
        return moment

    def _loads(self, inputs: Inputs, step: int) -> Loads:
        loads = LoadForecast(self._site.net, inputs.demand).at(step)
        assert loads is not None, "the example's load repeats every day"
        size_mw = loads["load"].real * self._site.net.load.bus.isin(FEEDER_BUSES).to_numpy()
        return {**loads, "load": loads["load"] + self._act.departure_mw * size_mw / size_mw.sum()}
