"""The paper's LIFO-only benchmark: eqs. 2 and 3, no grid rows, and a site capacity that shrinks until it is safe."""

from dataclasses import replace

import numpy as np

from scheduler.allocation.model.bilevel import Model
from scheduler.allocation.model.grid_rows import Linearisation
from scheduler.allocation.model.request import Request
from scheduler.allocation.search.causes import nearest_limit
from scheduler.allocation.solvers.interface import NoOptimum
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import CURTAILED_MW, Cause
from scheduler.grid.ac_rows import breaches, is_safe
from scheduler.grid.rows import Rows

SENIORS_FIRST = 1.0
_HALVINGS = 14


def allocate_lifo_only(step: Step, request: Request, model: Model) -> None:
    no_slope, nothing, nobody = np.zeros((0, len(request.wanted_mw))), np.zeros(0), np.zeros(0, int)
    no_grid = Linearisation(no_slope, nothing, no_slope, nothing, nobody, nobody, nothing, np.ones(model.order.count))

    def under(capacity_mw: float) -> Floats:
        if capacity_mw >= request.wanted_mw.sum():
            return request.wanted_mw
        model.pose([replace(request, site_capacity_mw=capacity_mw)])
        return round_down(request.allocated(model.solve([no_grid])[0].share[model.order.rung]))

    # The promise covers every use below a limit, so less capacity is never less safe and halving finds the most.
    safe_mw, unsafe_mw = float(request.base_mw.sum()), min(request.room_mw, float(request.wanted_mw.sum()))
    trial_mw, refused_mw = unsafe_mw, None
    try:
        for _ in range(_HALVINGS + 1):
            allocated_mw = under(trial_mw)
            if is_safe(step.cases, request.granted(allocated_mw)):
                step.allocated_mw, safe_mw = allocated_mw, trial_mw
            else:
                refused_mw, unsafe_mw = request.granted(allocated_mw), trial_mw
            if safe_mw >= unsafe_mw:
                break
            trial_mw = (safe_mw + unsafe_mw) / 2
    except NoOptimum as error:
        step.troubles.append(("solver", f"{error}, so the limits are safe but not the best"))
    else:
        _explain(step, model, refused_mw)


def _explain(step: Step, model: Model, refused_mw: Floats | None) -> None:
    short = np.flatnonzero(step.wanted_mw - step.allocated_mw > CURTAILED_MW)
    if not short.size:
        return
    grid, weight = step.cases[0].grid, model.order.weight
    first = int(short[weight[short].argmax()])
    found = [] if refused_mw is None else [rows for case in step.cases if (rows := breaches(case, refused_mw))]
    rows = Rows.join([Rows.none(len(weight)), *found])
    for der in short.tolist():
        cause = Cause("site-capacity") if refused_mw is None else nearest_limit(grid.gauges, rows, first, der)
        step.causes[der] = cause if der == first else replace(cause, kind="priority", der=grid.register.ids[first])
    reading = step.causes[first].reading
    step.binding = (reading,) if reading else ()
