"""What exports would have done to the grid at the load that really came."""

from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Demand
from scheduler.domain.plan import Reading
from scheduler.domain.site import Site
from scheduler.grid.case import Case, NoBaseline
from scheduler.grid.loads import LoadForecast
from scheduler.grid.network import Grid


def breaches_at(site: Site, demand: Demand, export_mw: Floats) -> list[tuple[Reading, ...] | None]:
    """Per step, the AC breaches that are not inherited; None without a load or a power flow."""
    grid, forecast = Grid(site), LoadForecast(site.net, demand)

    def at(step: int) -> tuple[Reading, ...] | None:
        loads = forecast.at(step)
        if loads is None:
            return None
        try:
            case = Case(grid, loads, site.register.floor_mw)
        except NoBaseline:
            return None
        state = case.solve(export_mw[step])
        return grid.gauges.readings(state.values > case.promised, state.values, grid.gauges.limit) if state else None

    return [at(step) for step in range(len(export_mw))]
