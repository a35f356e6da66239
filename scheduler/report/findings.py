"""What a reader must know of a plan, worked out once for the terminal and the page."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from scheduler.domain import words
from scheduler.domain.kpis import Kpis, curtailed_mw
from scheduler.domain.plan import Cause, Extremes, Plan, Reading
from scheduler.report.local_time import LocalTime

SETTLED_PCT, SETTLED_PU = 0.5, 0.001
"""The promise's widest tolerance: a reading within it of its bound is no overload to warn of."""

MISSING = {
    "prices": "no price",
    "generation": "no generation forecast",
    "load": "no fresh load forecast",
    "capacity": "no site capacity",
    "solver": "no answer from the solver",
    "grid": "no allocation that passed",
}
WITHOUT_ELEMENT = {
    "limit": "a limit of the grid",
    "penalty": "the grid-usage penalty",
    "site-capacity": "the site capacity",
    "priority": "the priority rule",
    "smoothing": "smoothing between steps",
    "promise": "limits already promised",
    "held": "a silent gateway",
    "fallback": "a fallback to the floors",
}


class Verdict(NamedTuple):
    state: Literal["passed", "degraded"]
    text: str


class Fact(NamedTuple):
    label: str
    text: str


@dataclass
class Bottleneck:
    """One thing that binds, and the curtailment that goes back to it."""

    element: str | None
    """None where no element binds, as with the site capacity."""
    bound: str
    curtailed_mwh: float = 0.0
    steps: set[int] = field(default_factory=set)
    ders: set[str] = field(default_factory=set)

    def name(self, plan: Plan) -> str:
        return f"{words.element(plan, self.element)}, {self.bound}" if self.element else self.bound


def scope(plan: Plan) -> str:
    steps = f"{words.count(plan.horizon.count, 'step')} of {plan.horizon.step_minutes} min"
    return f"{words.count(len(plan.register), 'DER')}, {steps}, times in {plan.timezone}"


def method(plan: Plan) -> str:
    rules = plan.rules.allocation
    priority = f", priority {rules.priority}" if rules.policy == "bilevel" else ""
    model = "LinDistFlow" if plan.rules.model == "lindistflow" else "AC"
    return f"policy {rules.policy}{priority}, {model} model"


def verdict(plan: Plan) -> Verdict:
    passed, count = sum(step.passed for step in plan.verdicts), plan.horizon.count
    check = (
        f"The limits pass the AC check in {'all' if passed == count else f'{passed} of'} {words.count(count, 'step')}."
    )
    if any(step.inherited for step in plan.verdicts):
        check += " The grid has inherited breaches, which they do not make worse."
    if passed == count and not plan.degraded:
        return Verdict("passed", check)
    steps: dict[str, set[int]] = defaultdict(set)
    for fallback in plan.fallbacks:
        steps[MISSING.get(fallback.source, f"no {words.printable(fallback.source)}")].update(fallback.steps)
    gaps = [f"{what} for {words.count(len(where), 'step')}" for what, where in steps.items()]
    return Verdict("degraded", f"There is {words.listed(gaps, most=len(gaps))}. {check}" if gaps else check)


def curtailment(plan: Plan, kpis: Kpis) -> str:
    if not kpis.curtailed_ders:
        return f"Nobody is curtailed: all {words.energy(kpis.available_mwh)} available are allocated."
    return (
        f"{kpis.curtailed_ders:,} of {words.count(len(plan.register), 'DER')} curtailed, by "
        f"{words.energy(kpis.curtailed_mwh)} of {words.energy(kpis.available_mwh)} available "
        f"({words.percent(kpis.curtailed_pct)})."
    )


def _readings(flow: Extremes | None) -> list[Reading]:
    return [reading for reading in (flow.loading, flow.vm_max, flow.vm_min) if reading] if flow else []


def extreme_per_step(plan: Plan, tier: str, extreme: str) -> list[float]:
    """Named by a field of StepVerdict and one of Extremes; NaN where there is no power flow."""
    found = (getattr(getattr(checked, tier), extreme, None) for checked in plan.verdicts)
    return [reading.value if reading else float("nan") for reading in found]


def _worst(plan: Plan, quantity: str) -> tuple[int, Reading] | None:
    """The step and reading furthest out, over full use of either tier."""
    found = [
        (step, reading)
        for step, checked in enumerate(plan.verdicts)
        for reading in _readings(checked.limit) + _readings(checked.secure)
        if reading.quantity == quantity
    ]
    return max(found, key=lambda pair: _severity(pair[1]), default=None)


def grid_facts(plan: Plan) -> Iterator[Fact]:
    """The extremes of the AC check, then what the limits do not cover."""
    local = LocalTime.of(plan)
    labels = {"loading_pct": "Highest loading", "vm_max_pu": "Highest voltage", "vm_min_pu": "Lowest voltage"}
    for quantity, label in labels.items():
        if found := _worst(plan, quantity):
            yield Fact(label, f"{_where(plan, found[1])} at {local.at(found[0])}")
    yield from _inherited(plan)
    yield from _exposure(plan)
    if plan.unsupplied:
        yield Fact("Without supply", words.listed([words.printable(der) for der in plan.unsupplied]))
    if plan.broken_promises:
        ders = list(dict.fromkeys(words.printable(promise.der) for promise in plan.broken_promises))
        when = local.spans(promise.step for promise in plan.broken_promises)
        yield Fact("Promises broken", f"for safety: {words.listed(ders)}, {when}")


def overloads_if_all_ran(plan: Plan, step: int) -> list[Reading]:
    """The limits that idle DERs would break, or break further, by running."""
    checked = plan.verdicts[step]
    planned = {reading.quantity: _severity(reading) for reading in _readings(checked.limit)}
    return [
        reading
        for reading in _readings(checked.exposure)
        if _severity(reading) - (SETTLED_PCT if reading.quantity == "loading_pct" else SETTLED_PU)
        > max(_sign(reading) * reading.bound, planned.get(reading.quantity, -float("inf")))
    ]


def bottlenecks(plan: Plan) -> list[Bottleneck]:
    """Largest first. Curtailment by priority counts towards what holds the senior back."""
    cut_mwh = curtailed_mw(plan) * plan.horizon.step_hours
    found: dict[tuple[str | None, str], Bottleneck] = {}
    for (step, der), cause in plan.causes.items():
        senior = plan.causes.get((step, cause.der or "")) if cause.kind == "priority" and not cause.reading else None
        key = _what_binds(plan, senior or cause)
        bottleneck = found.setdefault(key, Bottleneck(*key))
        bottleneck.curtailed_mwh += float(cut_mwh[step, plan.register.column[der]])
        bottleneck.steps.add(step)
        bottleneck.ders.add(der)
    return sorted(found.values(), key=lambda bottleneck: -bottleneck.curtailed_mwh)


def is_penalty(plan: Plan, cause: Cause) -> bool:
    """Whether the cause's element is merely past the safe loading, with room left to its limit."""
    reading = cause.reading
    if cause.kind != "priority" or reading is None:
        return cause.kind == "penalty"
    return reading.quantity == "loading_pct" and reading.bound < plan.rules.max_loading_pct


def most_severe(found: Iterable[Reading]) -> Reading:
    """Loadings outrank voltages."""
    return max(found, key=_severity)


def _what_binds(plan: Plan, cause: Cause) -> tuple[str | None, str]:
    if cause.reading is None or cause.kind not in ("limit", "penalty", "priority"):
        return None, WITHOUT_ELEMENT[cause.kind]
    bounds = {"loading_pct": "loading limit", "vm_max_pu": "upper voltage limit", "vm_min_pu": "lower voltage limit"}
    what = "grid-usage penalty" if is_penalty(plan, cause) else bounds[cause.reading.quantity]
    return cause.reading.element, what


def _inherited(plan: Plan) -> Iterator[Fact]:
    breaches = [(step, reading) for step, checked in enumerate(plan.verdicts) for reading in checked.inherited]
    if breaches:
        elements = words.count(len({reading.element for _, reading in breaches}), "element")
        when = LocalTime.of(plan).spans(step for step, _ in breaches)
        peak = _where(plan, most_severe(reading for _, reading in breaches))
        yield Fact("Inherited", f"{elements} past a limit with DERs at zero or their floors, {when}; worst {peak}")


def _exposure(plan: Plan) -> Iterator[Fact]:
    overloads = {step: found for step in range(plan.horizon.count) if (found := overloads_if_all_ran(plan, step))}
    unsolved = sum(bool(checked.limit) and not checked.exposure for checked in plan.verdicts)
    parts = []
    if overloads:
        peak = _where(plan, most_severe(reading for found in overloads.values() for reading in found))
        parts.append(f"past a limit in {words.count(len(overloads), 'step')}, up to {peak}")
    if unsolved:
        parts.append(f"no power flow solution in {words.count(unsolved, 'step')}")
    if parts:
        yield Fact("If idle DERs ran", "; ".join([*parts, "the secure limits cover that"]))


def _where(plan: Plan, reading: Reading) -> str:
    return f"{words.level(reading.quantity, reading.value)} on {words.element(plan, reading.element)}"


def _sign(reading: Reading) -> int:
    return -1 if reading.quantity == "vm_min_pu" else 1


def _severity(reading: Reading) -> float:
    return _sign(reading) * reading.value
