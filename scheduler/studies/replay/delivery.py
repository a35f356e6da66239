"""What a day's limits come to at the load and the generation that really came."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from scheduler.allocation.planner import PlanMaker
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.caps import Direction, count_plan, supplied_in
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan, Reading
from scheduler.domain.register import best_response
from scheduler.grid.actuals import breaches_at
from scheduler.studies.replay.job import Actuals
from scheduler.studies.replay.results import excess

Breaches = tuple[Reading, ...] | None
"""Of one step; None without a power flow."""


@dataclass(frozen=True, eq=False)
class Weather:
    """Steps × DERs; zero where the actuals are not known or the DER has no supply."""

    possible_mw: Floats
    wanted_mw: Floats
    """What the owners would export without a limit."""
    available_mw: Floats
    """For the counters of caps: what is possible, or the forecast where that is not known."""

    @classmethod
    def of(cls, plan: Plan, idle: Mask, actuals: Actuals) -> "Weather":
        known = actuals.demand.known[:, None]
        supplied = np.array([supplied_in(plan, step) for step in range(plan.horizon.count)])
        possible_mw = actuals.possible_mw * known * supplied
        wanted_mw = best_response(possible_mw, idle, plan.register.min_mw)
        return cls(possible_mw, wanted_mw, np.where(known, possible_mw, plan.available_mw))


@dataclass(frozen=True, eq=False)
class Delivery:
    export_mw: Floats
    """Steps × DERs, as the mean over each step."""
    breaches: list[Breaches]
    counters: Mapping[Direction, Floats]
    """Steps × DERs × the fields of `Counters`."""
    loop: Mapping[str, float] = field(default_factory=dict)


def under_the_plan(maker: PlanMaker, inputs: Inputs, plan: Plan, actuals: Actuals, weather: Weather) -> Delivery:
    """Nobody knows when a battery charges, so a step is judged both with and without every import at its limit."""
    export_mw = np.minimum(weather.wanted_mw, plan.limit_mw)
    uses = [export_mw, importing(export_mw, plan.import_limit_mw)][: 1 + bool(plan.import_limit_mw.any())]
    judged = [breaches_at(maker.site, inputs, actuals.demand, use_mw, maker.grids) for use_mw in uses]
    counters: dict[Direction, Floats] = {
        "export": count_plan(plan, "export", available_mw=weather.available_mw),
        "import": count_plan(plan, "import"),
    }
    return Delivery(export_mw, [worst_of(each) for each in zip(*judged, strict=True)], counters)


def importing(export_mw: Floats, import_limit_mw: Floats) -> Floats:
    """The exports, with every DER that may import doing so in full."""
    return np.where(import_limit_mw > 0, -import_limit_mw, export_mw)


def worst_of(judged: Iterable[Breaches]) -> Breaches:
    """One reading for each element and quantity. None if a power flow is lacking and no other shows a breach."""
    judged = list(judged)
    readings = sorted((reading for each in judged for reading in each or ()), key=excess)
    worst = tuple({(reading.element, reading.quantity): reading for reading in readings}.values())
    return None if None in judged and not worst else worst
