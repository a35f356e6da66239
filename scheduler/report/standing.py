"""How the grid stands over a plan: works, losses without a power flow, DERs without supply, and margins."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from scheduler.domain import words
from scheduler.domain.plan import Plan, Reading, StepVerdict


class Margin(NamedTuple):
    """One limit that is kept back for forecast error."""

    widest: Reading
    sizes: list[float]
    steps: list[int]


def works(plan: Plan) -> dict[str, list[int]]:
    """Each change, with the element's own name, and the steps that it touches."""
    return _steps_by(plan, lambda verdict: (change(plan, text) for text in verdict.works))


def change(plan: Plan, text: str) -> str:
    """`line 0 (Farm road) out` for `line 0 out`."""
    key = changed_element(text)
    return words.element(plan, key) + words.printable(text.removeprefix(key))


def changed_element(text: str) -> str:
    return " ".join(text.split()[:2])


def failed_losses(plan: Plan) -> dict[str, list[int]]:
    """Each element after whose loss there is no power flow, and when."""
    return _steps_by(
        plan, lambda verdict: (words.element(plan, case.lost or str(case)) for case in verdict.failed_cases)
    )


def margins(plan: Plan) -> list[Margin]:
    """Per element and limit: loadings, then voltages, each with the widest first."""
    found: dict[tuple[str, str], list[tuple[int, Reading]]] = defaultdict(list)
    for step, verdict in enumerate(plan.verdicts):
        for reading in verdict.margins:
            found[reading.element, reading.quantity].append((step, reading))
    limits = (
        Margin(
            max((reading for _, reading in pairs), key=lambda reading: reading.margin),
            [reading.margin for _, reading in pairs],
            sorted({step for step, _ in pairs}),
        )
        for pairs in found.values()
    )
    return sorted(limits, key=lambda each: (each.widest.quantity != "loading_pct", -each.widest.margin))


def _steps_by(plan: Plan, names: Callable[[StepVerdict], Iterable[str]]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = defaultdict(list)
    for step, verdict in enumerate(plan.verdicts):
        for name in dict.fromkeys(names(verdict)):
            found[name].append(step)
    return dict(found)
