"""How long a cycle of live control takes, with meters where a DSO usually has them and the load off its forecast."""

from contextlib import closing
from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np

from scheduler.domain.inputs import Inputs
from scheduler.domain.live import Present, Question
from scheduler.domain.plan import Plan
from scheduler.domain.site import Site
from scheduler.grid.loads import LoadForecast
from scheduler.live.cycle import LiveControl
from scheduler.live.meters import usual_points
from scheduler.live.true_grid import TrueGrid

STEPS = 8
TRUE_DEMAND = {"trim": 0.5, "lease": 1.5}
"""As a part of the forecast."""


def cycle_seconds(site: Site, inputs: Inputs, plan: Plan) -> dict[str, float]:
    """The median of the cycles that trim, and of those that lease. Each is a first one, which has most to do."""
    site = replace(site, points=usual_points(site))
    grid, forecast = TrueGrid(site), LoadForecast(site.net, inputs.demand)
    seconds: dict[str, list[float]] = {action: [] for action in TRUE_DEMAND}
    with closing(LiveControl(site)) as control:
        for step in range(0, plan.horizon.count, plan.horizon.count // STEPS):
            now, loads = plan.horizon.steps[step], forecast.at(step)
            present, export_mw = Present.of(plan, inputs, now), np.minimum(plan.available_mw, plan.limit_mw)[step]
            for action, part in TRUE_DEMAND.items():
                truth = grid.run({**loads, "load": part * loads["load"]}, export_mw, now)
                question = Question(now, "release", present, present.planned, truth.measurements, truth.telemetry)
                started = perf_counter()
                outcome = control.cycle(question)
                if any(each.kind == action for each in outcome.actions):
                    seconds[action].append(perf_counter() - started)
    if idle := [action for action, found in seconds.items() if not found]:
        raise SystemExit(f"No cycle led to a {idle[0]}.")
    return {action: median(found) for action, found in seconds.items()}
