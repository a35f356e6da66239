"""One step through all the stages, in their order."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from time import perf_counter
from typing import NamedTuple

from scheduler.allocation.search.linearisation import Search
from scheduler.allocation.stages.ac_verdict import Checked, check
from scheduler.allocation.stages.baseline import Steps
from scheduler.allocation.stages.promises import covers, give_way, keep_promises
from scheduler.allocation.stages.spare import release_spare
from scheduler.allocation.stages.step import Step
from scheduler.domain.terms import Limits


class Done(NamedTuple):
    step: Step
    checked: Checked
    own: Step | None
    """The step before promises came into it; None if it had no cases."""
    seconds: dict[str, float]

    def stands_under(self, promised: Limits | None) -> bool:
        """Whether these promises would have changed nothing about the step's own limits."""
        return promised is None or self.own is None or covers(self.own, promised)


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = Counter()  # type: ignore[assignment]

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = perf_counter()
        yield
        self.seconds[name] += perf_counter() - started


class Course(Stopwatch):
    def __init__(self, steps: Steps, index: int, step_hours: float) -> None:
        super().__init__()
        self.allocator, self._step_hours = steps.allocator(index), step_hours
        with self.phase("baselines"):
            self.step = steps.open(index)

    def allocate(self) -> Search | None:
        """Returns the search, for smoothing to go on from."""
        if not self.step.cases:
            return None
        with self.phase("allocation"):
            search = self.allocator.allocate(self.step)
        if self.step.bare_cases:
            with self.phase("margins"):
                self.allocator.price_margins(self.step)
        return search

    def finish(self, promised: Limits | None) -> Done:
        """All that follows the allocation."""
        step, allocator, rules, own = self.step, self.allocator, self.allocator.rules, None
        if step.cases:
            with self.phase("secure"):
                allocator.secure(step)
            if rules.release_spare:
                with self.phase("spare"):
                    release_spare(step, allocator.order.rank, rules.safe_loading_pct)
            own = copy(step)
            own.release_flows()
            if promised:
                with self.phase("promises"):
                    if keep_promises(step, promised, allocator) and rules.release_spare:
                        release_spare(step, allocator.order.rank, rules.safe_loading_pct, top_up=True)
        return self._judged(own)

    def finish_around(self, held: Limits) -> Done:
        """For a step that already has its limits."""
        if self.step.cases:
            with self.phase("allocation"):
                give_way(self.step, held, self.allocator)
        return self._judged(None)

    def _judged(self, own: Step | None) -> Done:
        rules = self.allocator.rules
        with self.phase("verdict"):
            penalty_eur = rules.penalty_eur_per_h * self._step_hours
            checked = check(self.step, self.allocator.order, rules.safe_loading_pct, penalty_eur)
        self.step.release_flows()
        return Done(self.step, checked, own, self.seconds)
