"""What binds in a plan, and how much curtailment goes back to each thing."""

from dataclasses import dataclass, field

from scheduler.domain import words
from scheduler.domain.plan import Cause, Plan
from scheduler.domain.sides import Side
from scheduler.report.findings import WITHOUT_ELEMENT
from scheduler.report.readings import SETTLED_PCT


@dataclass
class Bottleneck:
    """One thing that binds, and the curtailment that goes back to it."""

    element: str | None
    """None where no element binds, as with the site capacity."""
    bound: str
    case: str = ""
    """What is lost and which works are in force, after a space. The regulators' two edges count as one case."""
    curtailed_mwh: float = 0.0
    steps: set[int] = field(default_factory=set)
    ders: set[str] = field(default_factory=set)

    def name(self, plan: Plan) -> str:
        return f"{words.element(plan, self.element)}, {self.bound}{self.case}" if self.element else self.bound


def bottlenecks(plan: Plan, side: Side) -> list[Bottleneck]:
    """Largest first."""
    cut_mwh = side.curtailed_mw * plan.horizon.step_hours
    found: dict[tuple[str | None, str, str], Bottleneck] = {}
    for step, der in side.causes:
        key = what_binds(plan, side, step, der)
        bottleneck = found.setdefault(key, Bottleneck(*key))
        bottleneck.curtailed_mwh += float(cut_mwh[step, plan.register.column[der]])
        bottleneck.steps.add(step)
        bottleneck.ders.add(der)
    return sorted(found.values(), key=lambda bottleneck: -bottleneck.curtailed_mwh)


def what_binds(plan: Plan, side: Side, step: int, der: str) -> tuple[str | None, str, str]:
    """The first fields of the DER's Bottleneck. Curtailment by priority counts towards what holds the senior back."""
    cause = side.causes[step, der]
    if cause.kind == "priority" and not cause.reading:
        cause = side.causes.get((step, cause.der or ""), cause)
    if cause.reading is None or cause.kind not in ("limit", "penalty", "priority"):
        return None, WITHOUT_ELEMENT[cause.kind], ""
    what = "grid-usage penalty" if is_penalty(plan, cause) else words.LIMITS[cause.reading.quantity]
    return cause.reading.element, what, words.case(cause.reading, edge=False)


def is_penalty(plan: Plan, cause: Cause) -> bool:
    """Whether the cause's element is merely past the safe loading, with room left to its limit."""
    reading = cause.reading
    if cause.kind != "priority" or reading is None:
        return cause.kind == "penalty"
    # An element's own limit may equal the safe loading, but a limit is never passed.
    safe = reading.quantity == "loading_pct" and abs(reading.bound - plan.rules.allocation.safe_loading_pct) < 0.01
    return cause.penalty_eur_per_mwh is not None or (safe and reading.value > reading.bound + SETTLED_PCT)
