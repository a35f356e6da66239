"""Setting up each step: what the DERs ask for, how the grid may stand, and what it carries without them."""

from collections.abc import Callable
from hashlib import blake2b

import numpy as np

from scheduler.allocation.model.owners import idle_mask
from scheduler.allocation.stages.allocate import Allocator
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Mask
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site
from scheduler.domain.standing import Switching, states_during
from scheduler.domain.terms import Limits, Terms
from scheduler.grid.case import NoBaseline
from scheduler.grid.cases import cases_above, outlines
from scheduler.grid.loads import LoadForecast, Loads, lowered
from scheduler.grid.margins import Doubt
from scheduler.grid.past_errors import FEWEST_DAYS, PastErrors
from scheduler.grid.states import Grids


class Steps:
    """Its arrays are steps × columns: each DER's export, then the imports."""

    def __init__(
        self, site: Site, inputs: Inputs, terms: Terms, grids: Grids, allocator_for: Callable[[Mask | None], Allocator]
    ) -> None:
        self._site, self._inputs, self._terms, self._grids = site, inputs, terms, grids
        self._allocator_for, self._forecast = allocator_for, LoadForecast(site.net, inputs.demand)
        self.columns = columns = grids.normal.columns
        horizon, register = inputs.horizon, columns.register
        self.states = [states_during(inputs.outages or (), start, start + horizon.step) for start in horizon.steps]
        grids.forget_others({state for states in self.states for state in states})
        supplied = np.array([self._supplied(states) for states in self.states])
        self.supplied: Mask = columns.join(supplied, supplied)
        wanted_mw = columns.join(inputs.forecast_mw, np.full(supplied.shape, np.inf))
        self.available_mw = round_down(np.clip(wanted_mw, 0, register.capacity_mw) * self.supplied)
        idle = idle_mask(site, inputs) & (site.settings.allocation.policy == "bilevel")
        idle = idle if terms.running is None else idle & ~terms.running
        self.idle: Mask = columns.join(idle, np.zeros_like(idle))
        self._floor_mw, self._min_mw = round_down(register.floor_mw), round_down(register.min_mw)
        self._at_risk = site.settings.risk.pct is not None and terms.errors is None
        self._past = PastErrors(site, inputs.history, horizon.start) if self._at_risk and inputs.history else None

    def allocator(self, index: int) -> Allocator:
        seniors = None if self._terms.seniors is None else self._terms.seniors[index]
        return self._allocator_for(
            self.columns.join(seniors, seniors) if seniors is not None and seniors.any() else None
        )

    def in_columns(self, limits: Limits) -> Limits:
        """With the import limits, if there are any, in both tiers."""
        import_mw = 0 * limits.limit_mw if limits.import_limit_mw is None else limits.import_limit_mw
        return Limits(self.columns.join(limits.limit_mw, import_mw), self.columns.join(limits.secure_mw, import_mw))

    def fingerprint(self, index: int) -> bytes:
        """Of all that the step's own limits depend on, apart from the site."""
        inputs, terms, digest = self._inputs, self._terms, blake2b()
        rows = self._past.rows_for(inputs.horizon.steps[index]) if self._past else None
        arrays = [self.available_mw[index], self.idle[index], self.allocator(index).order.rank]
        arrays += [*(self._forecast.at(index) or {}).values(), *(terms.errors or {}).values()]
        for array in (*arrays, *([] if rows is None else [rows])):
            digest.update(array.tobytes())
        facts = (
            self.states[index],
            float(inputs.site_capacity_mw[index]),
            inputs.horizon.step_minutes,
            inputs.outages is None,
            [array.shape for array in arrays],
            self._past and self._past.digest,
            list(terms.errors or ()),
            sorted(terms.kept_back.items()),
            [self._is_marked(index, source) for source in ("load", "outages", "risk")],
        )
        digest.update(repr(facts).encode())
        return digest.digest()

    def open(self, index: int) -> Step:
        states, capacity_mw = self.states[index], self.columns.register.capacity_mw
        step = Step(
            cases=[],
            floor_mw=self._floor_mw,
            wanted_mw=self.available_mw[index],
            ceiling_mw=np.where(self.supplied[index], round_down(capacity_mw), self._floor_mw),
            idle=self.idle[index],
            min_mw=self._min_mw,
            site_capacity_mw=float(self._inputs.site_capacity_mw[index]),
            is_export=self.columns.is_export,
            supplied=self.supplied[index],
            works=tuple(dict.fromkeys(str(change) for state in states for change in state)),
        )
        if step.exported(step.allocated_mw) > step.site_capacity_mw + 1e-6:
            step.notes.append("the floors alone exceed the site capacity")
        loads = self._forecast.at(index)
        if loads is None:
            return self._floored(step, index, "load", "there is no load forecast")
        if self._inputs.outages is None:
            return self._floored(step, index, "outages", "the outage list is not known")
        doubt, margin_pct = self._doubt(step, index)
        try:
            found = cases_above(outlines(self._grids, states, self._levels(loads, margin_pct), doubt), step.floor_mw)
        except NoBaseline as error:
            where = f" {error.args[0]}" if error.args and error.args[0] else ""
            step.fall_back(
                "grid", f"the power flow does not converge even with the DERs at zero or at their floors{where}"
            )
            step.unsolved = True
            return step
        step.cases, step.failed_cases = found.cases, tuple(dict.fromkeys(found.failed))
        for lost in dict.fromkeys(name.lost for name in found.failed):
            step.notes.append(
                f"there is no power flow if {lost} trips, even at the floors, so that loss is not covered"
            )
        if found.beyond:
            step.troubles.append(
                ("grid", f"some use of the floors alone takes {found.beyond[0].element} past its limit")
            )
        if self._terms.errors is None and (margin_pct or (doubt and doubt.errors)):
            step.bare_cases = [case.without_margins() for case in step.cases if case.loads is loads]
        return step

    def likely_cause(self, index: int) -> str | None:
        """Of this step having no power flow."""
        grid, loads = self._grids.intact(self.states[index][0]), self._forecast.at(index)
        return grid.likely_cause(loads) if grid and loads else None

    def _supplied(self, states: list[Switching]) -> Mask:
        grids = filter(None, map(self._grids.intact, states))
        supplied = [grid.circuit.supplied for grid in grids] or [self._grids.normal.circuit.supplied]
        return np.logical_or.reduce(supplied)

    def _levels(self, loads: Loads, margin_pct: float) -> list[Loads]:
        """Less load is not worse everywhere, so the limits must hold at the forecast as well. Imports fear more."""
        if not margin_pct:
            return [loads]
        more = [lowered(loads, -margin_pct)] if self.columns.importers.size else []
        return [lowered(loads, margin_pct), loads, *more]

    def _doubt(self, step: Step, index: int) -> tuple[Doubt | None, float]:
        """With the flat margin that applies beside it."""
        terms, settings = self._terms, self._site.settings
        if self._past and (rows := self._past.rows_for(self._inputs.horizon.steps[index])) is not None:
            return Doubt(self._past.errors(rows), 1 - (settings.risk.pct or 0) / 100, terms.kept_back), 0
        if self._at_risk and (self._past or not self._is_marked(index, "risk")):
            few = f"fewer than {min(FEWEST_DAYS, settings.risk.days)} past days have a forecast and an actual load"
            step.marks.append(
                ("risk", f"{few}, so load.margin_pct = {settings.load.margin_pct:g} stands in for [risk]")
            )
        doubt = Doubt(terms.errors, 1, terms.kept_back) if terms.errors or terms.kept_back else None
        return doubt, settings.load.margin_pct

    def _floored(self, step: Step, index: int, source: str, cause: str) -> Step:
        if not self._is_marked(index, source):
            step.fall_back(source, cause)
        step.cut_reason = cause
        return step

    def _is_marked(self, index: int, source: str) -> bool:
        return any(index in fallback.steps for fallback in self._inputs.fallbacks if fallback.source == source)
