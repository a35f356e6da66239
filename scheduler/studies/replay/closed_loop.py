"""A day under live control: the daemon's own cycle, played against a simulated true grid at the actual load."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.caps import Direction, count, count_plan, supplied_in
from scheduler.domain.live import LiveState, Present, Question, applied
from scheduler.domain.plan import Plan
from scheduler.domain.site import Site
from scheduler.domain.standing import state_at
from scheduler.domain.terms import Limits
from scheduler.grid.loads import LoadForecast, Loads
from scheduler.live.cycle import LiveControl
from scheduler.live.true_grid import TrueGrid, Truth
from scheduler.studies.replay.delivery import Breaches, Delivery, Weather, importing, worst_of
from scheduler.studies.replay.job import Actuals, Job

LOOP = ("plan_alone_breached_steps", "breached_before_steps", "breach_seconds", "trimmed_steps", "leased_steps")
CYCLES_TO_ACT = 3
"""A breach that outlasts them, or begins later, is one after the loop has acted."""
QUIET_CYCLES = 4
"""After as many without a change, on a load that does not change either, the limits are taken to rest."""
MOST_CYCLES = 40
"""Limits that have not come to rest by then are held all the same, and counted."""


class _Spell(NamedTuple):
    """A time for which limits and flows stay as they are."""

    hours: float
    limits: Limits
    truth: Truth
    loop_has_acted: bool


@dataclass(frozen=True, eq=False)
class _Step:
    present: Present
    loads: Loads
    possible_mw: Floats
    wanted_mw: Floats


class ClosedLoop:
    def __init__(self, site: Site) -> None:
        self._site, self._control = site, LiveControl(site)

    def play(self, job: Job, plan: Plan, actuals: Actuals, weather: Weather) -> Delivery:
        """Each day starts with nothing in force and noise of its own, so that any worker gives the same result."""
        horizon, forecast = plan.horizon, LoadForecast(self._site.net, actuals.demand)
        day = _Day(self._site, self._control, job)
        export_mw = np.zeros_like(weather.wanted_mw)
        breaches: list[Breaches] = [None] * horizon.count
        counters: dict[Direction, Floats] = {way: count_plan(plan, way) for way in ("export", "import")}
        sums: dict[str, float] = dict.fromkeys(LOOP, 0)
        for index, start in enumerate(horizon.steps):
            present, loads = Present.of(plan, job.inputs, start), forecast.at(index)
            if present is None or loads is None:
                continue
            step = _Step(present, loads, weather.possible_mw[index], weather.wanted_mw[index])
            parts = list(pairwise(day.switchings(start, start + horizon.step)))
            sums["plan_alone_breached_steps"] += any(day.truth(step, present.planned, at).breaches for at, _ in parts)
            spells = [spell for part in parts for spell in day.spells(step, *part)]
            breaches[index] = worst_of(spell.truth.breaches for spell in spells if spell.loop_has_acted)
            sums["breached_before_steps"] += any(spell.truth.breaches for spell in spells[:CYCLES_TO_ACT])
            sums["breach_seconds"] += 3600 * sum(spell.hours for spell in spells if spell.truth.breaches)

            hours, supplied = np.array([spell.hours for spell in spells]), supplied_in(plan, index)
            limit_mw = np.array([spell.limits.limit_mw for spell in spells])
            import_mw = np.array([spell.limits.import_limit_mw for spell in spells])
            export_mw[index] = hours @ np.minimum(limit_mw, step.wanted_mw) / horizon.step_hours
            exports = count(plan.register, "export", 1, step.possible_mw, limit_mw, supplied)
            imports = count(plan.register, "import", 1, plan.register.import_capacity_mw, import_mw, supplied)
            counters["export"][index] = np.tensordot(hours, exports, 1)
            counters["import"][index] = np.tensordot(hours, imports, 1)
            change_mw = np.hstack([limit_mw - plan.limit_mw[index], import_mw - plan.import_limit_mw[index]])
            sums["trimmed_steps"] += bool((change_mw < 0).any())
            sums["leased_steps"] += bool((change_mw > 0).any())
        sums["plan_alone_mwh"] = float(np.minimum(weather.wanted_mw, plan.limit_mw).sum()) * horizon.step_hours
        return Delivery(export_mw, breaches, counters, sums | {"cycles": day.cycles, "restless_steps": day.restless})


class _Day:
    def __init__(self, site: Site, control: LiveControl, job: Job) -> None:
        self._register, self._live, self._control = site.register, site.settings.live, control
        self._outages, self._seniors = job.inputs.outages or (), frozenset(job.seniors)
        self._grid = TrueGrid(site, seed=int(job.inputs.horizon.start.timestamp()))
        self._state = LiveState()
        self.cycles = self.restless = 0

    def switchings(self, start: datetime, end: datetime) -> list[datetime]:
        """Both ends, and the moments between them at which the grid is switched."""
        moments = (moment for row in self._outages for moment in (row.start, row.end))
        return sorted({start, end, *(moment for moment in moments if moment and start < moment < end)})

    def truth(self, step: _Step, limits: Limits, now: datetime) -> Truth:
        """A DER that may import does so in full whenever it has nothing to export."""
        assert limits.import_limit_mw is not None
        export_mw = importing(
            np.minimum(step.wanted_mw, limits.limit_mw), limits.import_limit_mw * (step.wanted_mw <= 0)
        )
        return self._grid.run(step.loads, export_mw, now, state_at(self._outages, now), step.possible_mw)

    def spells(self, step: _Step, start: datetime, end: datetime) -> Iterator[_Spell]:
        """Cycles until the limits rest, and then holds them. DERs follow a new limit by the next cycle."""
        live, now, number, quiet = self._live, start, 0, 0
        cycle = timedelta(seconds=live.cycle_seconds)
        lifted_by = start + timedelta(minutes=live.hold_minutes) + QUIET_CYCLES * cycle
        while now < end:
            limits, truth = self._cycle(step, now)
            is_same = np.array_equal(np.array(limits), np.array(self._in_force(step, now)))
            quiet = quiet + 1 if is_same else 0
            if number >= MOST_CYCLES:
                until, self.restless = end, self.restless + (quiet < QUIET_CYCLES)
            elif quiet < QUIET_CYCLES:
                until = min(now + cycle, end)
            elif self._state.trims and now < lifted_by:  # a trim from before may still be lifted
                renewals = (lease.until - cycle for lease in self._state.leases)
                until = min(max(min([lifted_by, *renewals]), now + cycle), end)
            else:
                until = end
            yield _Spell((until - now) / timedelta(hours=1), limits, truth, number >= CYCLES_TO_ACT or until == end)
            if until == end and self._state.trims and now < end - cycle:
                self._cycle(step, end - cycle)  # a trim that is still needed reaches into what follows
            now, number = until, number + 1

    def _cycle(self, step: _Step, now: datetime) -> tuple[Limits, Truth]:
        limits = self._in_force(step, now)
        truth = self.truth(step, limits, now)
        heard = truth.measurements, truth.telemetry
        question = Question(now, self._live.mode, step.present, limits, *heard, self._state, seniors=self._seniors)
        self._state = self._control.cycle(question).state
        self.cycles += 1
        return limits, truth

    def _in_force(self, step: _Step, now: datetime) -> Limits:
        return applied(step.present.planned, self._register, self._state.trims, self._state.leases, now)
