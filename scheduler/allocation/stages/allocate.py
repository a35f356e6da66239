"""The allocation and its secure tier, under each policy."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from config.planning import AllocationSettings, Priority
from scheduler.allocation.model.bilevel import Model
from scheduler.allocation.model.priority import Order
from scheduler.allocation.model.request import Request
from scheduler.allocation.paper.lifo_only import SENIORS_FIRST, allocate_lifo_only
from scheduler.allocation.search.causes import Causes
from scheduler.allocation.search.linearisation import Search
from scheduler.allocation.search.settle import settle, tighten
from scheduler.allocation.solvers.interface import NoOptimum
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.plan import CURTAILED_MW
from scheduler.domain.register import Register
from scheduler.grid.partial_use import Unsolvable

_JUNIORS_CUT_FIRST = 0.2


class Allocator:
    def __init__(
        self, register: Register, rules: AllocationSettings, tick: Callable[[], None], seniors: Mask | None = None
    ) -> None:
        """`register` has a contract for each column. `tick` is called before every solve, and may end the run."""
        self.register, self.rules, self._tick, self._seniors = register, rules, tick, seniors
        rule: Priority = "none" if rules.policy == "opf-only" else rules.priority
        if rules.policy == "lifo-only":  # its one limit, the site capacity, has everybody in its stack
            self.order = Order(register, "lifo", SENIORS_FIRST, seniors=seniors)
        else:
            self.order = Order(register, rule, seniors=seniors, stacked=rules.order_scope == "constraint")
        self._penalised = rules.policy == "bilevel" and rules.penalty_eur_per_h > 0

    @cached_property
    def model(self) -> Model:
        return Model(self.order, self.rules, self.register.capacity_mw)

    @cached_property
    def _unordered_model(self) -> Model:
        order = Order(self.register, "none", _JUNIORS_CUT_FIRST, seniors=self._seniors)
        return Model(order, self.rules, self.register.capacity_mw)

    def allocate(self, step: Step) -> Search | None:
        """Fill in the step's allocation. Returns the search that found it, for smoothing to go on from."""
        request = replace(step.request(step.floor_mw, step.wanted_mw), penalised=self._penalised)
        if self.rules.policy == "lifo-only":
            allocate_lifo_only(step, request, self.model)
            return None
        search = self._search(step, request, self.order, lambda: self.model)
        self._adopt(step, search)
        return search

    def price_margins(self, step: Step) -> None:
        """Allocate once more without the margins for forecast error, to tell what they cost."""
        if step.bare_cases and not step.troubles and step.exported(step.wanted_mw - step.allocated_mw) > CURTAILED_MW:
            bare = copy(step)
            bare.cases, bare.causes, bare.troubles = step.bare_cases, {}, []
            bare.__post_init__()
            self.allocate(bare)
            step.margin_cost_mw = round(max(step.exported(bare.allocated_mw - step.allocated_mw), 0), 6)

    def smooth(self, allocated: Sequence[tuple[Step, Search | None]], step_hours: float) -> None:
        """Solve neighbouring steps again as one model, with a price on changes of share. A failed step parts them."""
        for _, neighbours in groupby(allocated, lambda pair: bool(pair[1] and pair[1].last_safe)):
            pairs = [(step, search) for step, search in neighbours if search and search.last_safe]
            if len(pairs) < 2 or not any(search.answer for _, search in pairs):
                continue
            for _, search in pairs:
                search.free_moves()
            model = Model(self.order, self.rules, self.register.capacity_mw, len(pairs), step_hours)
            self._settle([step for step, _ in pairs], model, [search for _, search in pairs])
            for step, search in pairs:
                self._adopt(step, search)

    def secure(self, step: Step) -> None:
        """The same model with nobody idle, capped by the allocation."""
        step.limit_mw = step.secure_mw = np.maximum(step.allocated_mw, step.floor_mw)
        if np.array_equal(step.export(step.limit_mw), step.limit_mw):
            return
        request = step.request(step.floor_mw, step.wanted_mw, secure=True)
        request = replace(request, penalised=self._penalised, cap_mw=step.allocated_mw)
        step.secure_mw = np.minimum(self.fit(step, request), step.limit_mw)
        step.secure_imports()

    def fit(self, step: Step, request: Request, *, ordered: bool = True) -> Floats:
        """The safe limits that meet most of a request. Unless `ordered`, priority only decides between near equals."""
        if not request.asked_mw.any():
            return request.floor_mw
        if ordered:
            search = self._search(step, request, self.order, lambda: self.model)
        else:
            search = self._search(step, request, self._unordered_model.order, lambda: self._unordered_model)
        if search is None or search.last_safe is None:
            return request.floor_mw
        return request.granted(round_down(search.last_safe.allocated_mw))

    def _search(self, step: Step, request: Request, order: Order, model: Callable[[], Model]) -> Search | None:
        try:
            search = Search(step.cases, request, order, self.rules)
        except Unsolvable:
            step.troubles.append(("grid", "some use of the floors has no power flow, so no DER gets more"))
            return None
        if not search.is_obvious():
            self._settle([step], model(), [search])
        return search

    def _settle(self, steps: Sequence[Step], model: Model, searches: Sequence[Search]) -> None:
        try:
            if settle(model, searches, self._tick):
                return
            failure = None
        except (NoOptimum, Unsolvable) as error:
            failure = str(error) or "the power flow did not converge"
        for step, search in zip(steps, searches, strict=True):
            tighten(search)
            if failure:
                step.troubles.append(("solver", f"{failure}, so the limits are safe but not the best"))
            elif search.last_safe:
                step.troubles.append(("solver", "the linearisation did not settle, so the limits may not be the best"))
            else:
                step.troubles.append(("grid", "no safe allocation was found, so no DER gets more than its floor"))

    @staticmethod
    def _adopt(step: Step, search: Search | None) -> None:
        if search is None or search.last_safe is None:
            return
        step.allocated_mw = round_down(search.last_safe.allocated_mw)
        step.peaks = search.last_safe.limits.take(search.last_safe.limits.partial)
        if search.answer and not step.troubles:
            causes = Causes(search)
            step.causes, step.binding = causes.per_der(search.last_safe.allocated_mw), causes.binding()
