"""What binds in a plan, and how much curtailment goes back to each thing."""

from dataclasses import dataclass, field, replace

from scheduler.domain import words
from scheduler.domain.plan import Cause, Plan
from scheduler.domain.sides import Side
from scheduler.domain.standing import CaseName
from scheduler.report.findings import WITHOUT_ELEMENT
from scheduler.report.readings import SETTLED_PCT


@dataclass
class Bottleneck:
    """One thing that binds, and the curtailment that goes back to it."""

    element: str | None
    """None where no element binds, as with the site capacity."""
    bound: str
    case: CaseName = field(default_factory=CaseName)
    """Without an edge: the regulators' two count as one."""
    curtailed_mwh: float = 0.0
    steps: set[int] = field(default_factory=set)
    ders: set[str] = field(default_factory=set)

    def name(self, plan: Plan) -> str:
        if not self.element:
            return self.bound
        return words.printable(f"{words.element(plan, self.element)}, {self.bound} {self.case}").rstrip()


def bottlenecks(plan: Plan, side: Side, *, per_state: bool = True) -> list[Bottleneck]:
    """Largest first. Unless `per_state`, a limit counts once over all switching states, with the works they share."""
    cut_mwh = side.curtailed_mw * plan.horizon.step_hours
    found: dict[object, Bottleneck] = {}
    for step, der in side.causes:
        element, bound, case = what_binds(plan, side, step, der)
        bottleneck = found.setdefault(
            (element, bound, case if per_state else case.lost), Bottleneck(element, bound, case)
        )
        if bottleneck.case != case:
            bottleneck.case = replace(case, works=tuple(each for each in case.works if each in bottleneck.case.works))
        bottleneck.curtailed_mwh += float(cut_mwh[step, plan.register.column[der]])
        bottleneck.steps.add(step)
        bottleneck.ders.add(der)
    return sorted(found.values(), key=lambda bottleneck: -bottleneck.curtailed_mwh)


def what_binds(plan: Plan, side: Side, step: int, der: str) -> tuple[str | None, str, CaseName]:
    """The first fields of the DER's Bottleneck. Curtailment by priority counts towards what holds the senior back."""
    cause = side.causes[step, der]
    if cause.kind == "priority" and not cause.reading:
        cause = side.causes.get((step, cause.der or ""), cause)
    if cause.reading is None or cause.kind not in ("limit", "penalty", "priority"):
        return None, WITHOUT_ELEMENT[cause.kind], CaseName()
    what = "grid-usage penalty" if is_penalty(plan, cause) else words.LIMITS[cause.reading.quantity]
    return cause.reading.element, what, replace(cause.reading.case or CaseName(), edge=None)


def is_penalty(plan: Plan, cause: Cause) -> bool:
    """Whether the cause's element is merely past the safe loading, with room left to its limit."""
    reading = cause.reading
    if cause.kind != "priority" or reading is None:
        return cause.kind == "penalty"
    # An element's own limit may equal the safe loading, but a limit is never passed.
    safe = reading.quantity == "loading_pct" and abs(reading.bound - plan.rules.allocation.safe_loading_pct) < 0.01
    return cause.penalty_eur_per_mwh is not None or (safe and reading.value > reading.bound + SETTLED_PCT)
