"""The paragraphs of an explanation that are about more than one DER: its stacks, and how the grid stands."""

from collections import defaultdict
from collections.abc import Iterator

from scheduler.domain import words
from scheduler.domain.plan import Plan
from scheduler.domain.sides import Side, sides, unsupplied
from scheduler.report import standing
from scheduler.report.bottlenecks import Bottleneck, what_binds
from scheduler.report.local_time import LocalTime

Paragraph = tuple[str, str]
"""A line that leads, and the text indented below it."""


def stacks(plan: Plan, side: Side, der: str, steps: list[int]) -> Iterator[Paragraph]:
    """Each bottleneck of the DER. A stack that changes is listed as it is at the deepest cut."""
    local, cut_mw = LocalTime.of(plan), side.curtailed_mw[:, plan.register.column[der]]
    found: dict[str, dict[int, tuple[str, ...]]] = defaultdict(dict)
    for step in steps:
        if (cause := side.causes.get((step, der))) and cause.stack:
            found[Bottleneck(*what_binds(plan, side, step, der)).name(plan)][step] = cause.stack
    for name, by_step in found.items():
        deepest = max(by_step, key=cut_mw.__getitem__)
        stack = by_step[deepest]
        moment = f" at {local.at(deepest)}" if len(set(by_step.values())) > 1 else ""
        text = f"Its stack{moment}, seniors first: {', '.join(stack)}."
        text += f" {der} is number {stack.index(der) + 1:,} of {len(stack):,}." if der in stack else ""
        yield f"Bottleneck, {local.spans(by_step)}: {name}.", words.printable(text)


def of_the_grid(plan: Plan, der: str, steps: list[int]) -> Iterator[Paragraph]:
    local, column = LocalTime.of(plan), plan.register.column[der]
    dark = unsupplied(plan)[:, column]
    if not dark.all() and (without := [step for step in steps if dark[step]]):
        yield (
            f"It has no supply: {local.spans(without, most=6)}.",
            "It asks for nothing then, and its limit is its floor. That is not counted as curtailment.",
        )

    def told(found: dict[str, list[int]]) -> str:
        inside = {name: set(when).intersection(steps) for name, when in found.items()}
        return "; ".join(f"{name}, {local.spans(when)}" for name, when in inside.items() if when)

    if works := told(standing.works(plan)):
        yield "Works and ratings in force on the site:", words.sentence(works)
    if losses := told(standing.failed_losses(plan)):
        yield "There is no power flow after these losses, so the limits promise nothing then:", words.sentence(losses)
    causes = [side.causes.get((step, der)) for side in sides(plan) for step in steps]
    cost_mwh = sum(plan.verdicts[step].margin_cost_mw for step in steps) * plan.horizon.step_hours
    if cost_mwh and any(cause and cause.reading and cause.reading.margin for cause in causes):
        risk = f", for a risk of {plan.rules.risk_pct:g}% that a step breaks a limit" if plan.rules.risk_pct else ""
        yield (
            f"Margins for forecast error cost all DERs together {words.energy(cost_mwh)}.",
            f"They are sized from past errors of the load forecast{risk}.",
        )
