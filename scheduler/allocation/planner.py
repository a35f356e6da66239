"""Planning: a function from a site and its inputs to a checked plan."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from time import perf_counter

import numpy as np

from scheduler.allocation.assembly import assemble
from scheduler.allocation.search.linearisation import Search
from scheduler.allocation.stages.ac_verdict import Checked, check
from scheduler.allocation.stages.allocate import Allocator
from scheduler.allocation.stages.baseline import Steps
from scheduler.allocation.stages.promises import give_way, keep_promises
from scheduler.allocation.stages.spare import release_spare
from scheduler.allocation.stages.step import Step
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan
from scheduler.domain.site import Site
from scheduler.domain.terms import Limits, Terms
from scheduler.grid.network import Grid

Progress = Callable[[int, int], None]


class PlanMaker:
    """Plans one site again and again, on up to `workers` cores; None means all. Close it when done."""

    def __init__(self, site: Site, *, workers: int | None = 1) -> None:
        self.site = site

    def plan(
        self, inputs: Inputs, *, created: datetime, terms: Terms | None = None, progress: Progress | None = None
    ) -> Plan:
        return make_plan(self.site, inputs, created=created, terms=terms, progress=progress)

    def around(
        self,
        inputs: Inputs,
        plan: Plan,
        held: Limits,
        *,
        created: datetime,
        terms: Terms | None = None,
        progress: Progress | None = None,
    ) -> Plan:
        return plan_around(self.site, inputs, plan, held, created=created, progress=progress)

    def close(self) -> None:
        pass


def make_plan(
    site: Site, inputs: Inputs, *, created: datetime, terms: Terms | None = None, progress: Progress | None = None
) -> Plan:
    """Allocate and check every step. `progress(done, total)` is called often, and may raise to end the run.

    Without smoothing, a step's limits depend on that step's inputs alone. Raises InputError and SolverError.
    """
    terms = terms or Terms()
    run = _Run(site, inputs, terms, progress)
    rules = site.settings.allocation
    for index, step in enumerate(run.allocated_steps()):
        if step.cases:
            with run.phase("secure"):
                run.allocator.secure(step)
            if rules.release_spare:
                with run.phase("spare"):
                    release_spare(step, rules.safe_loading_pct)
            if terms.promised:
                with run.phase("promises"):
                    if keep_promises(step, terms.promised.at(index), run.allocator) and rules.release_spare:
                        release_spare(step, rules.safe_loading_pct, top_up=True)
        run.finish(step)
    return run.plan(terms.promised, created)


def plan_around(
    site: Site, inputs: Inputs, plan: Plan, held: Limits, *, created: datetime, progress: Progress | None = None
) -> Plan:
    """`plan`, lowered as far as needed to be safe while silent gateways follow `held` (zero for all others)."""
    run = _Run(site, inputs, Terms(running=~plan.idle), progress)
    causes: dict[int, dict] = defaultdict(dict)
    for (index, der), cause in plan.causes.items():
        causes[index][site.register.column[der]] = cause
    for index, verdict in enumerate(plan.verdicts):
        with run.phase("baselines"):
            step = run.steps.open(index)
        step.causes, step.binding = causes[index], verdict.binding
        if step.cases:
            step.allocated_mw = plan.allocated_mw[index]
            step.limit_mw, step.secure_mw = plan.limit_mw[index], plan.secure_mw[index]
            with run.phase("allocation"):
                give_way(step, held.at(index), run.allocator)
        run.finish(step)
    result = run.plan(None, created)
    verdicts = (
        replace(new, degraded=new.degraded or old.degraded)
        for new, old in zip(result.verdicts, plan.verdicts, strict=True)
    )
    return replace(
        result,
        verdicts=tuple(verdicts),
        fallbacks=tuple(dict.fromkeys(plan.fallbacks + result.fallbacks)),
        warnings=tuple(dict.fromkeys(plan.warnings + result.warnings)),
        broken_promises=plan.broken_promises,
    )


def check_plannable(site: Site) -> None:
    """Raise what any plan of this site would: InputError for its grid, SolverError for its solver."""
    _prepare(site)


def _prepare(site: Site) -> Grid:
    if site.settings.allocation.solver == "gurobi":
        from scheduler.allocation.solvers.gurobi import require_licence

        require_licence()  # now, and not on the first day that needs a solve
    return Grid(site)


class _Run:
    def __init__(self, site: Site, inputs: Inputs, terms: Terms, progress: Progress | None) -> None:
        self._site, self._inputs, self._progress = site, inputs, progress
        self._started = perf_counter()
        self._seconds: dict[str, float] = defaultdict(float)
        self._done: list[tuple[Step, Checked]] = []
        self._tick()
        with self.phase("setup"):
            self.grid = _prepare(site)
            self.steps = Steps(site, inputs, terms, self.grid)
            self.allocator = Allocator(site.register, site.settings.allocation, self._tick)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = perf_counter()
        yield
        self._seconds[name] += perf_counter() - started

    def allocated_steps(self) -> Iterator[Step]:
        """One at a time, so that only one step's power flows are in memory, unless smoothing links them."""
        allocated = map(self._allocate, range(self._inputs.horizon.count))
        if not self._site.settings.allocation.smoothing_eur:
            yield from (step for step, _ in allocated)
            return
        pairs = list(allocated)
        with self.phase("smoothing"):
            self.allocator.smooth(pairs, self._inputs.horizon.step_hours)
        yield from (step for step, _ in pairs)

    def finish(self, step: Step) -> None:
        rules = self._site.settings.allocation
        penalty_eur = rules.penalty_eur_per_h * self._inputs.horizon.step_hours
        with self.phase("verdict"):
            self._done.append((step, check(step, self.allocator.order, rules.safe_loading_pct, penalty_eur)))
        step.release_flows()
        self._tick()

    def plan(self, promised: Limits | None, created: datetime) -> Plan:
        with self.phase("assembly"):
            plan = assemble(self._site, self._inputs, self.grid, self.steps, self._done, promised, created)
        seconds = {"total": perf_counter() - self._started, **self._seconds}
        return replace(plan, timing={f"{name}_seconds": float(np.round(value, 4)) for name, value in seconds.items()})

    def _allocate(self, index: int) -> tuple[Step, Search | None]:
        with self.phase("baselines"):
            step = self.steps.open(index)
        with self.phase("allocation"):
            return step, self.allocator.allocate(step) if step.cases else None

    def _tick(self) -> None:
        if self._progress:
            self._progress(len(self._done), self._inputs.horizon.count)
