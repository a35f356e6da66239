"""What exports would have done to the grid at the load that really came."""

from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Demand, Inputs
from scheduler.domain.plan import Reading
from scheduler.domain.site import Site
from scheduler.domain.standing import states_during
from scheduler.grid.case import Case, NoBaseline, worst_first
from scheduler.grid.cases import outlines
from scheduler.grid.loads import LoadForecast
from scheduler.grid.states import Grids


def breaches_at(
    site: Site, inputs: Inputs, actual: Demand, export_mw: Floats, grids: Grids | None = None
) -> list[tuple[Reading, ...] | None]:
    """Per step, the AC breaches that are not inherited; None without a load or a power flow. Imports are negative.

    Every switching state of the step counts, at both edges of the regulators. No element is lost.
    """
    known, forecast, horizon = grids or Grids(site), LoadForecast(site.net, actual), inputs.horizon
    floor_mw = known.normal.columns.register.floor_mw

    def at(step: int) -> tuple[Reading, ...] | None:
        loads, start, found = forecast.at(step), horizon.steps[step], list[Reading]()
        if loads is None:
            return None
        states = states_during(inputs.outages or (), start, start + horizon.step)
        for grid, _, name, _ in outlines(known, states, [loads], None, losses=False):
            try:
                case = Case(grid, loads, floor_mw, name) if grid else None
            except NoBaseline:
                return None
            if case is None or (state := case.solve(export_mw[step])) is None:
                return None
            found += case.readings(state.values > case.promised, state.values)
        return worst_first(found)

    return [at(step) for step in range(len(export_mw))]
