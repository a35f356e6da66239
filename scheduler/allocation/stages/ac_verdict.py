"""pandapower's verdict on a step. What fails is tightened and judged again, and in the end gets the floors."""

from typing import NamedTuple

import numpy as np

from scheduler.allocation.model.priority import Order
from scheduler.allocation.stages.step import Step, round_down
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Cause, Extremes, Reading, StepVerdict
from scheduler.grid.case import Case

_TIGHTENING = (0.99, 0.95, 0.85, 0.7, 0.5)


class Checked(NamedTuple):
    verdict: StepVerdict
    loading: Floats | None
    """Of each line and transformer at the expected output, in per unit."""


class _Judgement(NamedTuple):
    passed: bool
    extremes: list[Extremes | None]
    """Per tier."""
    breach: Reading | None


def check(step: Step, order: Order, safe_loading_pct: float, penalty_eur: float) -> Checked:
    """`penalty_eur` is the penalty's weight over the length of the step."""
    capacity_mw = step.site_capacity_mw if np.isfinite(step.site_capacity_mw) else None
    if not step.cases:
        return Checked(StepVerdict(False, True, None, None, None, site_capacity_mw=capacity_mw), None)
    judgement = _enforce(step, order)
    case, gauges = step.cases[0], step.cases[0].grid.gauges
    expected = case.solve(step.export(step.allocated_mw))
    loading = gauges.per_element(expected.values) if expected else None
    excess = np.zeros(0) if loading is None else np.maximum(loading - safe_loading_pct / 100, 0)
    exposure = judgement.extremes[0]
    if not np.array_equal(step.export(step.limit_mw), step.limit_mw):
        exposed = case.solve(step.limit_mw)
        exposure = gauges.extremes(exposed.values) if exposed else None
    inherited = np.any([each.inherited for each in step.cases], axis=0)
    verdict = StepVerdict(
        passed=judgement.passed,
        degraded=bool(step.troubles),
        limit=judgement.extremes[0],
        secure=judgement.extremes[-1],
        exposure=exposure,
        binding=step.binding,
        inherited=gauges.readings(inherited, np.max([each.baseline for each in step.cases], axis=0), gauges.limit),
        penalty_eur=round(penalty_eur * float(excess @ excess), 6),
        site_capacity_mw=capacity_mw,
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
    extremes, passed = [], True
    breaches: list[Reading] = []
    for cases, export_mw in step.full_uses():
        found = [_values(case, export_mw) for case in cases]
        gauges = cases[0].grid.gauges
        for case, values in zip(cases, found, strict=True):
            passed &= values is not None and bool((values <= case.promised).all())
            if values is not None:
                breaches += gauges.readings(values > case.promised, values, gauges.limit)
        solved = [values for values in found if values is not None]
        extremes.append(gauges.extremes(np.max(solved, axis=0)) if len(solved) == len(found) else None)
    return _Judgement(passed, extremes, breaches[0] if breaches else None)


def _values(case: Case, export_mw: Floats) -> Floats | None:
    values = case.grid.judge(case.loads, export_mw)
    if values is None or (values > case.promised).any():  # a start from the last result may have led it astray
        values = case.grid.judge(case.loads, export_mw, afresh=True)
    return values


def _tighten(step: Step, order: Order, factor: float) -> None:
    """Take back all spare capacity and a part of the allocation, keeping the priority rule."""
    base_mw = np.minimum(step.floor_mw, step.allocated_mw)
    above_mw = step.allocated_mw - base_mw
    kept = order.shrink(np.ones(order.count), above_mw, factor)[order.rung]
    step.allocated_mw = round_down(base_mw + above_mw * kept)
    step.limit_mw = np.maximum(step.allocated_mw, step.floor_mw)
    secure_mw = round_down(step.floor_mw + factor * (step.secure_mw - step.floor_mw))
    step.secure_mw = np.minimum(secure_mw, step.limit_mw) if step.idle.any() else step.limit_mw
