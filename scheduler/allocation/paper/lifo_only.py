"""The paper's LIFO-only benchmark: eqs. 2 and 3, no grid rows, and a site capacity that shrinks until it is safe."""

from dataclasses import replace

import numpy as np

from scheduler.allocation.model.bilevel import Model
from scheduler.allocation.model.grid_rows import Linearisation
from scheduler.allocation.model.request import Request
from scheduler.allocation.search.causes import nearest_limit
from scheduler.allocation.solvers.interface import NoOptimum
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.plan import CURTAILED_MW, Cause
from scheduler.grid.ac_rows import breaches, is_safe
from scheduler.grid.rows import Rows

SENIORS_FIRST = 1.0
_HALVINGS = 14


def allocate_lifo_only(step: Step, request: Request, model: Model) -> None:
    no_slope, nothing, nobody = np.zeros((0, len(request.wanted_mw))), np.zeros(0), np.zeros(0, int)
    no_grid = Linearisation(
        no_slope, nothing, no_slope, nothing, nobody, nobody, nobody, nothing, np.ones(model.order.count)
    )

    # Eq. 2 knows no imports, so they shrink by a capacity of their own, in the room that the exports have left.
    for direction in (request.is_export, ~request.is_export)[: 1 + (not request.is_export.all())]:
        wanted_mw = np.where(direction, request.wanted_mw, step.allocated_mw)
        own = replace(request, floor_mw=request.granted(step.allocated_mw), wanted_mw=wanted_mw, is_export=direction)
        try:
            refused_mw = _shrink(step, own if direction[0] else replace(own, site_capacity_mw=np.inf), model, no_grid)
        except NoOptimum as error:
            step.troubles.append(("solver", f"{error}, so the limits are safe but not the best"))
            return
        _explain(step, model, direction, refused_mw)


def _shrink(step: Step, request: Request, model: Model, no_grid: Linearisation) -> Floats | None:
    """Returns the least that was refused, if anything was."""

    def under(capacity_mw: float) -> Floats:
        if capacity_mw >= request.exported(request.wanted_mw):
            return request.wanted_mw
        model.pose([replace(request, site_capacity_mw=capacity_mw)])
        return round_down(request.allocated(model.solve([no_grid])[0].share[model.order.rung]))

    # The promise covers every use below a limit, so less capacity is never less safe and halving finds the most.
    safe_mw, unsafe_mw = request.exported(request.base_mw), min(request.room_mw, request.exported(request.wanted_mw))
    trial_mw, refused_mw = unsafe_mw, None
    for _ in range(_HALVINGS + 1):
        allocated_mw = under(trial_mw)
        if is_safe(step.cases, request.granted(allocated_mw)):
            step.allocated_mw, safe_mw = allocated_mw, trial_mw
        else:
            refused_mw, unsafe_mw = request.granted(allocated_mw), trial_mw
        if safe_mw >= unsafe_mw:
            break
        trial_mw = (safe_mw + unsafe_mw) / 2
    return refused_mw


def _explain(step: Step, model: Model, direction: Mask, refused_mw: Floats | None) -> None:
    short = np.flatnonzero(direction & (step.wanted_mw - step.allocated_mw > CURTAILED_MW))
    if not short.size:
        return
    ids, weight = step.cases[0].grid.columns.register.ids, model.order.weight
    first = int(short[weight[short].argmax()])
    found = [] if refused_mw is None else [breaches(case, refused_mw, place) for place, case in enumerate(step.cases)]
    rows = Rows.join([Rows.none(len(weight)), *filter(None, found)])
    for der in short.tolist():
        cause = Cause("site-capacity") if refused_mw is None else nearest_limit(step.cases, rows, first, der)
        step.causes[der] = cause if der == first else replace(cause, kind="priority", der=ids[first])
    reading = step.causes[first].reading
    step.binding += (reading,) if reading else ()
