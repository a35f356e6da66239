"""pandapower's verdict on a step. What fails is tightened and judged again, and in the end gets the floors."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from scheduler.allocation.model.priority import Order
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Cause, Extremes, Reading, StepVerdict
from scheduler.grid.case import Case, excess, worst_first
from scheduler.grid.flow import State

_TIGHTENING = (0.99, 0.95, 0.85, 0.7, 0.5)
_NEARLY_BINDS = 2  # wide tolerances
_MARGINS_SHOWN = 8


class Checked(NamedTuple):
    verdict: StepVerdict
    loading: Floats | None
    """Of each row of the line and transformer tables at the expected output, in per unit; NaN without one."""


class _Use(NamedTuple):
    """One full use of one tier."""

    passed: bool
    extremes: Extremes | None
    breaches: list[Reading]
    judged: set[Case]
    margins: list[Reading]


class _Judgement(NamedTuple):
    exports: list[_Use]
    """Per tier."""
    imports: list[_Use]

    @property
    def passed(self) -> bool:
        return all(use.passed for use in self.exports + self.imports)

    @property
    def breach(self) -> Reading | None:
        return next(iter(worst_first(each for use in self.exports + self.imports for each in use.breaches)), None)


def check(step: Step, order: Order, safe_loading_pct: float, penalty_eur: float) -> Checked:
    """`penalty_eur` is the penalty's weight over the length of the step."""
    capacity_mw = step.site_capacity_mw if np.isfinite(step.site_capacity_mw) else None
    if not step.cases:
        return Checked(StepVerdict(False, True, None, None, None, site_capacity_mw=capacity_mw, works=step.works), None)
    judgement = _enforce(step, order)
    main, uses = step.cases[0], judgement.exports + judgement.imports
    grid = main.grid
    expected = main.solve(grid.columns.exports(step.export(step.allocated_mw)))
    loading = grid.gauges.per_row(expected.values) if expected else None
    excesses = np.zeros(0) if loading is None else np.fmax(loading - safe_loading_pct / 100, 0)
    exposure = judgement.exports[0].extremes
    if not np.array_equal(step.export(step.limit_mw), step.limit_mw):
        exposed = {case: case.solve(grid.columns.exports(step.limit_mw)) for case in step.cases}
        exposure = _extremes([(case, state.values if state else None) for case, state in exposed.items()])
    margins = sorted((each for use in uses for each in use.margins), key=_excess_with_margin, reverse=True)
    verdict = StepVerdict(
        passed=judgement.passed,
        degraded=bool(step.troubles or step.marks),
        limit=judgement.exports[0].extremes,
        secure=judgement.exports[-1].extremes,
        exposure=exposure,
        binding=step.binding,
        inherited=worst_first(each for case in step.cases for each in case.readings(case.inherited, case.baseline)),
        penalty_eur=round(penalty_eur * float(excesses @ excesses), 6),
        site_capacity_mw=capacity_mw,
        imports=judgement.imports[0].extremes if judgement.imports else None,
        cases=len({case.name for case in step.cases}),
        judged_cases=len({case.name for use in uses for case in use.judged}),
        failed_cases=step.failed_cases,
        works=step.works,
        unsupplied=tuple(compress(grid.register.ids, ~step.supplied)),
        margins=tuple(_first_of_each(margins))[:_MARGINS_SHOWN],
        margin_cost_mw=step.margin_cost_mw,
    )
    return Checked(verdict, loading)


def _enforce(step: Step, order: Order) -> _Judgement:
    judgement = _judge(step)
    if judgement.passed:
        return judgement
    breach, before_mw = judgement.breach, step.allocated_mw
    failure = f"pandapower found {breach}" if breach else "pandapower found no power flow"
    for factor in _TIGHTENING:
        _tighten(step, order, factor)
        judgement = _judge(step)
        if judgement.passed:
            step.notes.append("the limits failed pandapower's check and were tightened until they passed")
            step.cut_reason = step.cut_reason or failure
            lowered = np.flatnonzero(step.allocated_mw < before_mw).tolist()
            step.causes = dict.fromkeys(lowered, Cause("limit", breach)) | step.causes
            return judgement
    step.fall_back("grid", f"{failure}, and tighter limits failed too")
    return _judge(step)


def _judge(step: Step) -> _Judgement:
    columns, tiers = step.cases[0].grid.columns, step.full_uses()
    exports = [_judge_use(cases, columns.exports(limits_mw)) for cases, limits_mw in tiers]
    cases, limits_mw = tiers[-1]
    return _Judgement(exports, [_judge_use(cases, import_mw) for import_mw in columns.full_uses(limits_mw)[1:]])


def _judge_use(cases: list[Case], export_mw: Floats) -> _Use:
    """pandapower judges the main case and those that bind or nearly do. The fast power flow clears the others."""
    fast = {case: case.solve(export_mw) for case in cases}
    judged = {case: _values(case, export_mw, fast[case]) for case in _worth_judging(fast)}
    breaches: list[Reading] = []
    margins: list[Reading] = []
    for case, values in judged.items():
        if values is not None:
            breaches += case.readings(values > case.promised, values)
        if state := fast[case]:
            margins += case.margins_reached(state)
    passed = not breaches and all(values is not None for values in judged.values())
    found = [(case, judged.get(case, state.values if state else None)) for case, state in fast.items()]
    return _Use(passed, _extremes(found), breaches, set(judged), margins)


def _worth_judging(fast: dict[Case, State | None]) -> Iterator[Case]:
    """A loss that leaves the gauges near their limits just as they were in a judged case says nothing new."""
    seen: list[tuple[Case, State]] = []
    for place, (case, state) in enumerate(fast.items()):
        gauges = case.grid.gauges
        if place and state:
            near = state.values > case.bound_at(state) - _NEARLY_BINDS * gauges.wide_tolerance
            if not near.any():
                continue
            alike = (other for known, other in seen if known.grid.gauges.node is gauges.node and not case.is_intact)
            if (state.values <= case.promised).all() and any(
                (np.abs(other.values - state.values) < gauges.tolerance / 2)[near].all() for other in alike
            ):
                continue
        if state:
            seen.append((case, state))
        yield case


def _values(case: Case, export_mw: Floats, fast: State | None) -> Floats | None:
    values = case.grid.judge(case.loads, export_mw, fast or case.zero)
    # What pandapower kept from its last run may have led it astray.
    doubted = values is None or fast is None or (values > case.promised).any() or case.grid.differs(fast, values)
    if doubted and case.grid.recycles:
        values = case.grid.judge(case.loads, export_mw, fast or case.zero, afresh=True)
    return values


def _extremes(found: Sequence[tuple[Case, Floats | None]]) -> Extremes | None:
    """What comes nearest to its limit in any case; None if one has no power flow."""
    nearest: list[tuple[float, Case, int, float] | None] = [None] * 3
    for case, values in found:
        if values is None:
            return None
        gauges = case.grid.gauges
        over = np.where(gauges.live, values - gauges.limit, -np.inf)
        for kind, part in enumerate((gauges.loadings, gauges.highs, gauges.lows)):
            if part.stop > part.start:
                # Of twins the first is named, whatever the last digits say.
                gauge, known = part.start + int((over[part] >= over[part].max() - 1e-7).argmax()), nearest[kind]
                if over[gauge] > (known[0] + 1e-6 if known else -np.inf):
                    nearest[kind] = over[gauge], case, gauge, values[gauge]
    loading, high, low = (
        each and each[1].reading(each[2], each[3], each[1].grid.gauges.limit[each[2]]) for each in nearest
    )
    assert high and low
    return Extremes(loading, high, low)


def _excess_with_margin(reading: Reading) -> float:
    return excess(reading) + reading.margin * (10 if reading.quantity == "loading_pct" else 1e4)


def _first_of_each(readings: list[Reading]) -> Iterator[Reading]:
    seen = set()
    for reading in readings:
        if (key := (reading.element, reading.quantity)) not in seen:
            seen.add(key)
            yield reading


def _tighten(step: Step, order: Order, factor: float) -> None:
    """Take back all spare capacity and a part of the allocation, keeping the priority rule."""
    base_mw = np.minimum(step.floor_mw, step.allocated_mw)
    above_mw = step.allocated_mw - base_mw
    kept = order.shrink(np.ones(order.count), above_mw, factor)[order.rung]
    step.allocated_mw = round_down(base_mw + above_mw * kept)
    step.limit_mw = np.maximum(step.allocated_mw, step.floor_mw)
    secure_mw = round_down(step.floor_mw + factor * (step.secure_mw - step.floor_mw))
    step.secure_mw = np.minimum(secure_mw, step.limit_mw) if step.idle.any() else step.limit_mw
    step.secure_imports()
