"""The readings of a plan's AC check. Limits differ between elements and cases, so each goes by its own bound."""

from collections.abc import Iterable

from scheduler.domain import words
from scheduler.domain.plan import Extremes, Plan, Reading

SETTLED_PCT, SETTLED_PU = 0.5, 0.001
"""The promise's widest tolerance: a reading within it of its bound is no overload to warn of."""


def excess(reading: Reading) -> float:
    """How far past its bound; negative inside."""
    return (reading.value - reading.bound) * (-1 if reading.quantity == "vm_min_pu" else 1)


def most_severe(found: Iterable[Reading]) -> Reading:
    """Loadings outrank voltages."""
    return max(found, key=lambda reading: (reading.quantity == "loading_pct", excess(reading)))


def tightest(plan: Plan, quantity: str) -> tuple[int, Reading] | None:
    """The step and reading nearest to its bound, over full use of each tier."""
    found = [
        (step, reading)
        for step, checked in enumerate(plan.verdicts)
        for flow in (checked.limit, checked.secure, checked.imports)
        for reading in _readings(flow)
        if reading.quantity == quantity
    ]
    return max(found, key=lambda pair: excess(pair[1]), default=None)


def extreme_per_step(plan: Plan, tier: str, extreme: str, part: str = "value") -> list[float]:
    """Named by a field of StepVerdict, one of Extremes and one of Reading; NaN where there is no power flow."""
    found = (getattr(getattr(checked, tier), extreme, None) for checked in plan.verdicts)
    return [getattr(reading, part) if reading else float("nan") for reading in found]


def overloads_if_all_ran(plan: Plan, step: int) -> list[Reading]:
    """The limits that idle DERs would break, or break further, by running."""
    checked = plan.verdicts[step]
    planned = {reading.quantity: max(excess(reading), 0) for reading in _readings(checked.limit)}
    return [
        reading
        for reading in _readings(checked.exposure)
        if excess(reading) - planned.get(reading.quantity, 0)
        > (SETTLED_PCT if reading.quantity == "loading_pct" else SETTLED_PU)
    ]


def has_own_bound(plan: Plan, reading: Reading) -> bool:
    """Whether its limit is another than the site's."""
    rules = plan.rules
    usual = {"loading_pct": rules.max_loading_pct, "vm_max_pu": rules.vm_max_pu, "vm_min_pu": rules.vm_min_pu}
    return abs(reading.bound - usual[reading.quantity]) > 1e-6


def located(plan: Plan, reading: Reading, time: str = "") -> str:
    """`119.9% on trafo 1 at 12:00 if trafo 0 trips (limit 120%)`."""
    place = f"{words.level(reading.quantity, reading.value)} on {words.element(plan, reading.element)}"
    limit = f" (limit {words.bound(reading)})" if has_own_bound(plan, reading) else ""
    return f"{place}{f' at {time}' if time else ''}{words.case(reading, edge=False)}{limit}"


def _readings(flow: Extremes | None) -> list[Reading]:
    return [reading for reading in (flow.loading, flow.vm_max, flow.vm_min) if reading] if flow else []
