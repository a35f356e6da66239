"""Planning: a function from a site and its inputs to a checked plan."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import groupby
from time import perf_counter

from scheduler.allocation.assembly import assemble
from scheduler.allocation.stages.allocate import Allocator
from scheduler.allocation.stages.baseline import Steps
from scheduler.allocation.stages.course import Course, Done, Stopwatch
from scheduler.allocation.workers import share_out, usable_cores
from scheduler.domain.arrays import Mask
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Cause, Plan
from scheduler.domain.site import Site
from scheduler.domain.terms import Limits, Terms
from scheduler.grid.states import Grids

Progress = Callable[[int, int], None]

_KEPT_ALLOCATORS = 4


class PlanMaker:
    """Plans one site again and again, on up to `workers` cores; None means all.

    It keeps the grids, the model and the steps of its last plan. Without smoothing a step's limits depend on that
    step's inputs alone, so a plan is the same whatever was planned before, and on however many cores.
    """

    def __init__(self, site: Site, *, workers: int | None = 1) -> None:
        self.site, self._workers = site, min(workers or 1 << 16, usable_cores())
        self._allocators: dict[bytes, Allocator] = {}
        self._known: dict[tuple[bytes, bytes], Done] = {}
        """By the step's fingerprint, and by the promises if they changed it."""
        self._progress: Progress | None = None
        self._done, self._total, self._process = 0, 0, os.getpid()

    @cached_property
    def grids(self) -> Grids:
        """Raises InputError for the grid and SolverError for the solver."""
        if self.site.settings.allocation.solver == "gurobi":
            from scheduler.allocation.solvers.gurobi import require_licence

            require_licence()  # now, and not on the first day that needs a solve
            self._workers = 1  # a licence is held by one process
        return Grids(self.site)

    def steps(self, inputs: Inputs, terms: Terms | None = None) -> Steps:
        return Steps(self.site, inputs, terms or Terms(), self.grids, self._allocator)

    def plan(
        self, inputs: Inputs, *, created: datetime, terms: Terms | None = None, progress: Progress | None = None
    ) -> Plan:
        """Allocate and check every step. `progress(done, total)` is called often, and may raise to end the run."""
        started, watch = self._begin(inputs, progress), Stopwatch()
        with watch.phase("setup"):
            steps = self.steps(inputs, terms)
        promised = steps.in_columns(terms.promised) if terms and terms.promised else None
        per_step = [promised.at(index) if promised else None for index in range(inputs.horizon.count)]
        if self.site.settings.allocation.smoothing_eur:
            done = worked = self._smoothed(steps, per_step, inputs.horizon.step_hours, watch)
        else:
            done, worked = self._apart(steps, per_step, inputs.horizon.step_hours)
        with watch.phase("assembly"):
            plan = assemble(self.site, inputs, self.grids.normal, steps, done, promised, created)
        return replace(plan, timing=_timing(started, watch, worked))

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
        """`plan`, lowered as far as needed to be safe while silent gateways follow `held` (zero for all others)."""
        started, watch = self._begin(inputs, progress), Stopwatch()
        steps = self.steps(inputs, replace(terms or Terms(), running=~plan.idle))
        own = steps.in_columns(Limits(plan.limit_mw, plan.secure_mw, plan.import_limit_mw))
        allocated_mw, held = steps.columns.join(plan.allocated_mw, plan.import_limit_mw), steps.in_columns(held)
        causes = self._causes_in(plan)

        def work(index: int) -> Done:
            course = Course(steps, index, inputs.horizon.step_hours)
            step, verdict = course.step, plan.verdicts[index]
            step.causes, step.binding, step.margin_cost_mw = causes[index], verdict.binding, verdict.margin_cost_mw
            if step.cases:
                step.allocated_mw = allocated_mw[index].clip(max=step.wanted_mw)
                step.limit_mw, step.secure_mw = own.limit_mw[index], own.secure_mw[index]
            return course.finish_around(held.at(index))

        results = share_out(work, range(inputs.horizon.count), self._workers, self._report)
        done = [results[index] for index in range(inputs.horizon.count)]
        result = assemble(self.site, inputs, self.grids.normal, steps, done, None, created)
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
            timing=_timing(started, watch, done),
        )

    def close(self) -> None:
        """Let go of the steps that were kept. No worker outlives a plan."""
        self._known = {}

    def _apart(self, steps: Steps, promised: list[Limits | None], step_hours: float) -> tuple[list[Done], list[Done]]:
        """All steps, and those of them that had to be worked out."""
        keys = [
            (steps.fingerprint(index), each.limit_mw.tobytes() + each.secure_mw.tobytes() if each else b"")
            for index, each in enumerate(promised)
        ]
        done: dict[tuple[bytes, bytes], Done] = {}
        for key, each in zip(keys, promised, strict=True):
            unpromised = self._known.get((key[0], b""))
            if known := self._known.get(key, unpromised if unpromised and unpromised.stands_under(each) else None):
                done[key] = known

        def work(index: int) -> Done:
            course = Course(steps, index, step_hours)
            course.allocate()
            return course.finish(promised[index])

        tasks = sorted({key: index for index, key in enumerate(keys) if key not in done}.values())
        kept = len(keys) - len(tasks)
        worked = share_out(work, tasks, self._workers, lambda count: self._report(kept + count))
        done |= {keys[index]: result for index, result in worked.items()}
        self._known = {
            (key[0], b"" if done[key].stands_under(each) else key[1]): done[key]
            for key, each in zip(keys, promised, strict=True)
            if not any(source == "solver" for source, _ in done[key].step.troubles)  # it may have more time next run
        }
        return [done[key] for key in keys], list(worked.values())

    def _smoothed(self, steps: Steps, promised: list[Limits | None], step_hours: float, watch: Stopwatch) -> list[Done]:
        courses = [Course(steps, index, step_hours) for index in range(len(promised))]
        searches = [course.allocate() for course in courses]
        with watch.phase("smoothing"):
            for allocator, pairs in groupby(zip(courses, searches, strict=True), lambda pair: pair[0].allocator):
                allocator.smooth([(course.step, search) for course, search in pairs], step_hours)
        tasks = range(len(courses))
        done = share_out(lambda index: courses[index].finish(promised[index]), tasks, self._workers, self._report)
        return [done[index] for index in tasks]

    def _allocator(self, seniors: Mask | None) -> Allocator:
        key = b"" if seniors is None else seniors.tobytes()
        if key not in self._allocators:
            if len(self._allocators) >= _KEPT_ALLOCATORS:
                del self._allocators[next(iter(self._allocators))]
            register = self.grids.normal.columns.register
            self._allocators[key] = Allocator(register, self.site.settings.allocation, self._tick, seniors)
        return self._allocators[key]

    def _causes_in(self, plan: Plan) -> dict[int, dict[int, Cause]]:
        """By step and column."""
        columns, causes = self.grids.normal.columns, defaultdict[int, dict[int, Cause]](dict)
        imports = {der: column for column, der in enumerate(columns.register.ids)}
        for known, column_of in ((plan.causes, self.site.register.column), (plan.import_causes, imports)):
            for (index, der), cause in known.items():
                causes[index][column_of[der]] = cause
        return causes

    def _begin(self, inputs: Inputs, progress: Progress | None) -> float:
        self._progress, self._total, self._process = progress, inputs.horizon.count, os.getpid()
        self._report(0)
        return perf_counter()

    def _report(self, done: int) -> None:
        self._done = done
        self._tick()

    def _tick(self) -> None:
        if self._progress and os.getpid() == self._process:
            self._progress(self._done, self._total)


def make_plan(
    site: Site, inputs: Inputs, *, created: datetime, terms: Terms | None = None, progress: Progress | None = None
) -> Plan:
    """One plan, in this process. Raises InputError and SolverError."""
    return PlanMaker(site).plan(inputs, created=created, terms=terms, progress=progress)


def plan_around(
    site: Site, inputs: Inputs, plan: Plan, held: Limits, *, created: datetime, progress: Progress | None = None
) -> Plan:
    return PlanMaker(site).around(inputs, plan, held, created=created, progress=progress)


def check_plannable(site: Site) -> None:
    """Raise what any plan of this site would: InputError for its grid, SolverError for its solver."""
    _ = PlanMaker(site).grids


def _timing(started: float, watch: Stopwatch, worked: Iterable[Done]) -> dict[str, float]:
    """The stages' times are summed over the workers."""
    for done in worked:
        for name, seconds in done.seconds.items():
            watch.seconds[name] += seconds
    return {
        f"{name}_seconds": round(value, 4)
        for name, value in {"total": perf_counter() - started, **watch.seconds}.items()
    }
