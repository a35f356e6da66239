"""The present step on an estimate, with the model, order and cases of a plan. pandapower checks all that is sent.

Limits here are vectors over the grid's columns: each DER's export, then the imports, which are alike in both tiers.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from scheduler.allocation.stages.ac_verdict import check
from scheduler.allocation.stages.baseline import Steps
from scheduler.allocation.stages.spare import release_spare
from scheduler.allocation.stages.step import WATT_MW, Step
from scheduler.domain.arrays import Floats
from scheduler.domain.terms import Limits
from scheduler.grid.ac_rows import breaches, is_safe
from scheduler.grid.case import SPENT_ON_INHERITED, Case, NoBaseline, excess
from scheduler.grid.cases import cases_above

_NEAR, _CLEARLY_INHERITED = 4, 0.5  # wide tolerances from a limit
_GIVE = 0.03  # of a cut DER's share: a search that starts right on its bounds takes ten times as long
_WORTH_DISORDER = 0.005


class NoRoom(Exception):
    """The step cannot be solved on this estimate. The argument says why."""


class Room:
    def __init__(self, steps: Steps, held_mw: Floats, growth: float) -> None:
        """`held_mw` is what DERs may use whatever their limit. Raises NoRoom, as do the methods.

        `growth` is what may be added where the margin is gone already, in wide tolerances.
        """
        self._growth = growth
        self._step, self._allocator, self._held_mw = steps.open(0), steps.allocator(0), held_mw
        if not self._step.cases:
            raise NoRoom(self._step.cut_reason)
        self._step.cases = [_with_growth(case, growth) for case in self._step.cases]
        self._has_no_order = self._allocator.rules.priority == "none"
        self.troubles: list[str] = []

    def holds(self, limits: Limits, given: Limits | None = None) -> bool:
        """Whether these limits are safe by the fast power flow, or at least add nothing to what `given` does."""
        step = self._at(limits, given)
        fits = step.exported(limits.limit_mw) <= self._capacity_mw(given) + WATT_MW
        return fits and all(is_safe(*use) for use in step.full_uses())

    def passes(self, limits: Limits, given: Limits) -> bool:
        """The same by pandapower, for limits that are about to be sent."""
        step = self._at(limits, given)
        checked = self._checked(step)
        return bool((checked.limit_mw >= step.limit_mw).all() and (checked.secure_mw >= step.secure_mw).all())

    def danger(self, limits: Limits) -> str:
        """What is most wrong with them."""
        for cases, limits_mw in self._at(limits, None).full_uses():
            for case in cases:
                if (rows := breaches(case, limits_mw)) is None:
                    return "the limits would leave the grid without a power flow"
                if len(rows):
                    reading = case.limit_reading(rows, int(((rows.value - rows.bound) / rows.tolerance).argmax()))
                    return f"the limits would put {reading}" + ", with too little margin" * (excess(reading) <= 0)
        return "the limits leave too little margin"

    def cut(self, limits: Limits) -> Limits:
        """No further than needed: what is not used goes first, then the juniors; but nobody for order's sake alone."""
        step = self._at(limits, None)

        def kept(least_mw: Floats, most_mw: Floats, tier: str) -> Floats:
            cases, most_mw = step.held[tier][0], np.maximum(least_mw, most_mw)
            if is_safe(cases, most_mw if tier == "secure" else step.export(most_mw)):
                return most_mw
            used_mw = np.minimum(most_mw, step.wanted_mw)
            kept_mw = self._fit(step, least_mw, used_mw, tier, np.inf, ordered=not self._has_no_order)
            if not self._has_no_order:
                start_mw = np.where(kept_mw < used_mw - WATT_MW, kept_mw - _GIVE * (kept_mw - least_mw), kept_mw)
                more_mw = self._fit(step, start_mw, used_mw, tier, np.inf, ordered=False)
                kept_mw = more_mw if more_mw.sum() > (1 + _WORTH_DISORDER) * kept_mw.sum() else kept_mw
            return self._fit(
                step, kept_mw, np.where(kept_mw < used_mw - WATT_MW, kept_mw, most_mw), tier, np.inf, ordered=False
            )

        secure_mw = limit_mw = kept(np.maximum(step.floor_mw, step.held["secure"][1]), step.secure_mw, "secure")
        if not np.array_equal(step.limit_mw, step.secure_mw):
            most_mw = np.where(step.is_export, step.limit_mw, secure_mw)
            limit_mw = kept(np.maximum(secure_mw, self._held_mw), most_mw, "limit")
        step.limit_mw, step.secure_mw = np.minimum(limit_mw, step.limit_mw), np.minimum(secure_mw, step.secure_mw)
        found = self._checked(step)
        return Limits(np.minimum(found.limit_mw, limits.limit_mw), np.minimum(found.secure_mw, limits.secure_mw))

    def best(self, most_mw: Floats) -> Floats:
        """The limits that a plan would give, if no DER asked for more than this."""
        step, rules = self._copy(), self._allocator.rules
        step.wanted_mw = np.minimum(step.wanted_mw, most_mw)
        self._allocator.allocate(step)
        step.limit_mw = step.secure_mw = np.maximum(step.allocated_mw, step.floor_mw)
        self.troubles += [text for _, text in step.troubles]
        if rules.release_spare and not step.idle.any():
            release_spare(step, self._allocator.order.rank, rules.safe_loading_pct)
        return step.limit_mw

    def raised(self, given: Limits, most: Limits) -> Limits:
        """From `given` towards `most`, in priority order and energy first. See that it `passes` before it is sent."""
        step, capacity_mw = self._at(given, given), self._capacity_mw(given)

        def lifted(least_mw: Floats, most_mw: Floats, tier: str) -> Floats:
            least_mw, most_mw = np.maximum(least_mw, step.held[tier][1]), np.minimum(most_mw, step.ceiling_mw)
            least_mw = self._fit(step, least_mw, np.minimum(most_mw, step.wanted_mw), tier, capacity_mw, ordered=True)
            spare_mw = np.where(least_mw >= np.minimum(most_mw, step.wanted_mw) - WATT_MW, most_mw, least_mw)
            return np.minimum(self._fit(step, least_mw, spare_mw, tier, capacity_mw, ordered=False), most_mw)

        step.limit_mw = np.maximum(lifted(step.limit_mw, most.limit_mw, "limit"), step.limit_mw)
        secure_mw = np.minimum(most.secure_mw, step.limit_mw)
        if step.idle.any():
            secure_mw = lifted(step.secure_mw, secure_mw, "secure")
        step.secure_mw = np.maximum(secure_mw, step.secure_mw)
        step.secure_imports()
        return Limits(np.maximum(step.limit_mw, given.limit_mw), np.maximum(step.secure_mw, given.secure_mw))

    def _copy(self) -> Step:
        step = copy(self._step)
        step.troubles, step.notes, step.causes, step.held = [], [], {}, {}
        return step

    def _at(self, limits: Limits, given: Limits | None) -> Step:
        """The step with these limits, and with cases in which what is held or given counts as inherited."""
        step = self._copy()
        step.limit_mw, step.secure_mw = (np.clip(mw, step.floor_mw, step.ceiling_mw) for mw in limits[:2])
        known: dict[bytes, list[Case]] = {}
        for place, tier in enumerate(("limit", "secure")):
            held_mw = self._held_mw * ~(step.idle & (tier == "secure"))
            base_mw = np.clip(np.maximum(held_mw, given[:2][place] if given else 0), step.floor_mw, None)
            base_mw = base_mw if tier == "secure" else step.export(base_mw)
            if base_mw.tobytes() not in known:
                known[base_mw.tobytes()] = self._above(base_mw)
            step.held[tier] = known[base_mw.tobytes()], held_mw
        return step

    def _above(self, base_mw: Floats) -> list[Case]:
        cases = self._step.cases
        if (base_mw <= self._step.floor_mw).all() or is_safe(cases, base_mw):
            return cases
        try:
            found = cases_above(cases, base_mw, self._growth)
        except NoBaseline:
            found = None
        if found is None or found.failed:
            raise NoRoom("there is no power flow at what the DERs may already use")
        return found.cases

    def _capacity_mw(self, given: Limits | None) -> float:
        """The site capacity binds raises only: the plan has met it already."""
        return max(self._step.site_capacity_mw, self._step.exported(given.limit_mw)) if given else np.inf

    def _fit(
        self, step: Step, least_mw: Floats, most_mw: Floats, tier: str, capacity_mw: float, *, ordered: bool
    ) -> Floats:
        within = self._copy()
        within.cases = step.held[tier][0]
        request = step.request(least_mw, np.maximum(least_mw, most_mw), secure=tier == "secure")
        found_mw = self._allocator.fit(within, replace(request, site_capacity_mw=capacity_mw), ordered=ordered)
        self.troubles += [text for _, text in within.troubles]
        return found_mw

    def _checked(self, step: Step) -> Limits:
        """The step's limits, tightened if pandapower does not pass them."""
        step = copy(step)
        step.allocated_mw = np.minimum(step.limit_mw, step.wanted_mw)
        check(step, self._allocator.order, 100, 0)
        self.troubles += [text for _, text in step.troubles]
        return Limits(step.limit_mw, step.secure_mw)


def _with_growth(case: Case, growth: float) -> Case:
    """Where the load alone has taken the margin, a plan may still add a little. On an estimate that would breach."""
    gauges = case.grid.gauges
    over = (case.baseline - gauges.limit) / gauges.wide_tolerance
    if not ((over > -_NEAR) & (over < _CLEARLY_INHERITED)).any():
        return case
    return cases_above([case], case.floor_mw, np.where(over < _CLEARLY_INHERITED, growth, SPENT_ON_INHERITED)).cases[0]
