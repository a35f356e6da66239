"""Setting up each step: what the DERs ask for, and what the grid carries without them."""

import numpy as np

from scheduler.allocation.model.owners import idle_mask
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Reading
from scheduler.domain.site import Site
from scheduler.domain.terms import Terms
from scheduler.grid.ac_rows import breaches
from scheduler.grid.case import Case, NoBaseline
from scheduler.grid.loads import LoadForecast, Loads, lowered
from scheduler.grid.network import Grid


class Steps:
    def __init__(self, site: Site, inputs: Inputs, terms: Terms, grid: Grid) -> None:
        self._site, self._inputs, self._grid = site, inputs, grid
        self._forecast = LoadForecast(site.net, inputs.demand)
        register, supplied = site.register, grid.circuit.supplied
        self.available_mw = round_down(np.clip(inputs.forecast_mw, 0, register.capacity_mw) * supplied)
        self.idle = idle_mask(site, inputs) & (site.settings.allocation.policy == "bilevel")
        if terms.running is not None:
            self.idle &= ~terms.running
        self._floor_mw = round_down(register.floor_mw)
        self._ceiling_mw = np.where(supplied, round_down(register.capacity_mw), self._floor_mw)

    def open(self, index: int) -> Step:
        step = Step(
            cases=[],
            floor_mw=self._floor_mw,
            wanted_mw=self.available_mw[index],
            ceiling_mw=self._ceiling_mw,
            idle=self.idle[index],
            min_mw=round_down(self._site.register.min_mw),
            site_capacity_mw=float(self._inputs.site_capacity_mw[index]),
        )
        if step.allocated_mw.sum() > step.site_capacity_mw + 1e-6:
            step.notes.append("the floors alone exceed the site capacity")
        loads, margin_pct = self._forecast.at(index), self._site.settings.load.margin_pct
        if loads is None:
            if not any(index in fallback.steps for fallback in self._inputs.fallbacks if fallback.source == "load"):
                step.fall_back("load", "there is no load forecast")
            step.cut_reason = "there is no load forecast"
            return step
        try:
            # Less load is not worse everywhere, so the limits must hold at the forecast as well.
            levels = [lowered(loads, margin_pct), loads] if margin_pct else [loads]
            step.cases, beyond = cases_above(self._grid, levels, step.floor_mw)
        except NoBaseline:
            step.fall_back("grid", "the power flow does not converge even with the DERs at zero or at their floors")
            return step
        if beyond:
            step.troubles.append(("grid", f"some use of the floors alone takes {beyond[0].element} past its limit"))
        return step


def cases_above(grid: Grid, levels: list[Loads], floor_mw: Floats) -> tuple[list[Case], list[Reading]]:
    """A case for each load level, and the breaches that only a partial use of the floors causes. Raises NoBaseline."""
    cases, beyond = [Case(grid, loads, floor_mw) for loads in levels], []
    for case in cases if floor_mw.any() else ():
        rows = breaches(case, floor_mw)
        if rows is None:
            raise NoBaseline
        beyond += case.tolerate(rows.gauge, rows.value)
    return cases, beyond
