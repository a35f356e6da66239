"""Limits that are already out: those promised to owners, and those that silent gateways may still follow."""

from copy import copy
from dataclasses import replace

import numpy as np

from scheduler.allocation.stages.allocate import Allocator
from scheduler.allocation.stages.step import WATT_MW, Step
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import CURTAILED_MW, Cause
from scheduler.domain.terms import Limits
from scheduler.grid.ac_rows import breaches, is_safe
from scheduler.grid.case import NoBaseline, excess
from scheduler.grid.cases import cases_above

_NEGLIGIBLE_RAISE = 2e-3  # of the raise that is wanted: less would only make every replan a new revision


def covers(step: Step, promised: Limits) -> bool:
    """Whether the step's limits are at least those promised, as far as the contracts and the supply allow."""
    tiers = zip(promised[:2], (step.limit_mw, step.secure_mw), strict=True)
    return all((np.minimum(promised_mw, step.ceiling_mw) <= own_mw).all() for promised_mw, own_mw in tiers)


def keep_promises(step: Step, promised: Limits, allocator: Allocator) -> bool:
    """Keep what is safe of the promised limits, then add what fits of the step's own. False if it had them all."""
    if covers(step, promised):
        return False
    limit_mw, secure_mw = (np.clip(mw, step.floor_mw, step.ceiling_mw) for mw in promised[:2])
    own_mw, granted_mw = step.allocated_mw, np.maximum(step.allocated_mw, step.floor_mw)
    # Floors above the forecast do not count against the site capacity.
    capacity_mw = step.site_capacity_mw + step.exported(np.maximum(step.floor_mw - step.wanted_mw, 0))

    def fit(least_mw: Floats, most_mw: Floats, *, secure: bool, ordered: bool) -> Floats:
        request = step.request(least_mw, np.maximum(least_mw, most_mw), secure=secure)
        return allocator.fit(step, replace(request, site_capacity_mw=capacity_mw), ordered=ordered)

    def keep(least_mw: Floats, most_mw: Floats, *, secure: bool) -> Floats:
        most_mw = np.maximum(least_mw, most_mw)
        export_mw = most_mw if secure else step.export(most_mw)
        if step.exported(most_mw) <= capacity_mw + WATT_MW and is_safe(step.cases, export_mw):
            return most_mw
        step.cut_reason = step.cut_reason or _danger(step, export_mw)
        # A promise outranks priority, so nobody is cut for order's sake. Spare capacity goes before energy.
        least_mw = fit(least_mw, np.minimum(most_mw, step.wanted_mw), secure=secure, ordered=False)
        return fit(least_mw, most_mw, secure=secure, ordered=False)

    def lift(least_mw: Floats, most_mw: Floats, *, secure: bool) -> Floats:
        lifted_mw = fit(least_mw, most_mw, secure=secure, ordered=True)
        negligible_mw = _NEGLIGIBLE_RAISE * np.maximum(most_mw - least_mw, 0).sum() + 1e-4 * least_mw.sum()
        worthwhile = (lifted_mw >= most_mw).all() or (lifted_mw - least_mw).sum() > negligible_mw
        return lifted_mw if worthwhile else least_mw

    secure_mw = keep(step.floor_mw, secure_mw, secure=True)
    step.limit_mw = lift(keep(secure_mw, limit_mw, secure=False), granted_mw, secure=False)
    if np.array_equal(step.export(step.limit_mw), step.limit_mw):
        step.secure_mw = step.limit_mw
    else:
        step.secure_mw = lift(secure_mw, np.minimum(step.limit_mw, np.minimum(step.secure_mw, granted_mw)), secure=True)
    step.allocated_mw = np.minimum(step.limit_mw, step.wanted_mw)
    step.secure_imports()
    step.causes |= dict.fromkeys(np.flatnonzero(own_mw - step.allocated_mw > CURTAILED_MW).tolist(), Cause("promise"))
    return True


def give_way(step: Step, held: Limits, allocator: Allocator) -> None:
    """Lower the step's limits until they are safe beside what silent gateways may still follow."""
    own_mw = step.allocated_mw

    def fit(held_mw: Floats, own_limit_mw: Floats, *, secure: bool) -> Floats:
        least_mw = np.maximum(step.floor_mw, held_mw)
        most_mw = np.maximum(least_mw, own_limit_mw)
        if np.array_equal(most_mw, own_limit_mw):
            return own_limit_mw
        # What is held cannot be undone. If it breaches a limit by itself, the others at least add nothing to that.
        tier, base_mw = copy(step), least_mw if secure else step.export(least_mw)
        if not is_safe(step.cases, base_mw):
            tier.cases, failed, beyond = cases_above(step.cases, base_mw)
            if failed:
                raise NoBaseline
            for own, around in zip(step.cases, tier.cases, strict=True):
                beyond += own.readings(around.baseline > own.promised, around.baseline)
            if beyond:
                step.troubles.append(
                    ("grid", f"a silent gateway's limit alone takes {beyond[0].element} past its limit")
                )
        step.held["secure" if secure else "limit"] = tier.cases, held_mw
        capacity_mw = max(step.site_capacity_mw, step.exported(own_limit_mw))
        for wanted_mw, ordered in ((np.minimum(most_mw, step.wanted_mw), True), (most_mw, False)):
            request = step.request(least_mw, np.maximum(least_mw, wanted_mw), secure=secure)
            least_mw = allocator.fit(tier, replace(request, site_capacity_mw=capacity_mw), ordered=ordered)
        return np.minimum(least_mw, own_limit_mw)

    try:
        step.limit_mw = fit(held.limit_mw, step.limit_mw, secure=False)
        step.secure_mw = np.minimum(step.secure_mw, step.limit_mw)
        if step.idle.any():
            step.secure_mw = fit(held.secure_mw, step.secure_mw, secure=True)
        elif "limit" in step.held:
            step.held["secure"] = step.held["limit"]
    except NoBaseline:
        step.fall_back("grid", "the power flow does not converge at the limits that silent gateways may still follow")
        return
    step.secure_imports()
    cause = Cause("held", der=allocator.register.ids[int((held.limit_mw - step.limit_mw).argmax())])
    step.causes |= dict.fromkeys(np.flatnonzero(own_mw - step.allocated_mw > CURTAILED_MW).tolist(), cause)


def _danger(step: Step, export_mw: Floats) -> str:
    for case in step.cases:
        rows = breaches(case, export_mw)
        if rows is None:
            return "the promised limits would leave the grid without a power flow"
        if len(rows):
            reading = case.limit_reading(rows, int(((rows.value - rows.bound) / rows.tolerance).argmax()))
            return f"the promised limits would put {reading}" + ", with too little margin" * (excess(reading) <= 0)
    return f"the promised limits exceed the site capacity of {step.site_capacity_mw:g} MW"
