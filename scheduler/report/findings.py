"""What a reader must know of a plan, worked out once for the terminal and the page."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from scheduler.domain import words
from scheduler.domain.kpis import Kpis, kpis_of
from scheduler.domain.plan import Plan
from scheduler.domain.sides import unsupplied
from scheduler.report import standing
from scheduler.report.local_time import LocalTime
from scheduler.report.readings import has_own_bound, located, most_severe, overloads_if_all_ran, tightest

MISSING = {
    "prices": "no price",
    "generation": "no generation forecast",
    "load": "no fresh load forecast",
    "capacity": "no site capacity",
    "outages": "no fresh outage list",
    "risk": "no history of forecast errors",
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
    state: Literal["passed", "degraded", "breached"]
    text: str


class Fact(NamedTuple):
    label: str
    text: str


def scope(plan: Plan) -> str:
    steps = f"{words.count(plan.horizon.count, 'step')} of {plan.horizon.step_minutes} min"
    return f"{words.count(len(plan.register), 'DER')}, {steps}, times in {plan.timezone}"


def method(plan: Plan) -> str:
    rules = plan.rules.allocation
    priority = f", priority {rules.priority}" if rules.policy == "bilevel" else ""
    priority += " per bottleneck" if priority and rules.priority != "none" and rules.order_scope == "constraint" else ""
    model = "LinDistFlow" if plan.rules.model == "lindistflow" else "AC"
    return f"policy {rules.policy}{priority}, {model} model"


def verdict(plan: Plan) -> Verdict:
    passed, count = sum(step.passed for step in plan.verdicts), plan.horizon.count
    check = (
        f"The limits pass the AC check in {'all' if passed == count else f'{passed} of'} {words.count(count, 'step')}."
    )
    if any(step.inherited for step in plan.verdicts):
        check += " The grid has inherited breaches, which they do not make worse."
    if any(step.failed_cases for step in plan.verdicts):
        check += " They promise nothing after a loss that leaves no power flow."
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


def import_curtailment(plan: Plan, kpis: Kpis) -> str:
    asked = words.energy(kpis.import_limit_mwh + kpis.import_curtailed_mwh)
    if not kpis.import_curtailed_ders:
        return f"No import is limited: all {asked} of import capacity are granted."
    importers = words.count(sum(der.import_capacity_mw > 0 for der in plan.register), "importer")
    cut = words.energy(kpis.import_curtailed_mwh)
    return f"{kpis.import_curtailed_ders:,} of {importers} limited, by {cut} of {asked} of import capacity."


def grid_facts(plan: Plan) -> Iterator[Fact]:
    """The extremes of the AC check, how the grid stands, and what the limits do not cover."""
    local = LocalTime.of(plan)
    labels = {"loading_pct": "Highest loading", "vm_max_pu": "Highest voltage", "vm_min_pu": "Lowest voltage"}
    for quantity, label in labels.items():
        if found := tightest(plan, quantity):
            step, reading = found
            own = quantity == "loading_pct" and has_own_bound(plan, reading)
            yield Fact("Tightest loading" if own else label, located(plan, reading, local.at(step)))
    for part in (_cases, _margins, _inherited, _exposure, _supply):
        yield from part(plan)
    if plan.broken_promises:
        ders = list(dict.fromkeys(words.printable(promise.der) for promise in plan.broken_promises))
        when = local.spans(promise.step for promise in plan.broken_promises)
        yield Fact("Promises broken", f"for safety: {words.listed(ders)}, {when}")


def _cases(plan: Plan) -> Iterator[Fact]:
    local = LocalTime.of(plan)
    if any(step.cases > 1 for step in plan.verdicts):
        cases, judged = (
            words.between((getattr(step, name) for step in plan.verdicts), "{:,.0f}".format)
            for name in ("cases", "judged_cases")
        )
        yield Fact("Cases", f"{cases} a step, of which pandapower judged {judged}")
    for label, found in {"Works": standing.works(plan), "No flow without": standing.failed_losses(plan)}.items():
        if found:
            yield Fact(label, words.listed([f"{name} {local.spans(steps)}" for name, steps in found.items()], most=6))


def _margins(plan: Plan) -> Iterator[Fact]:
    found, kpis = standing.margins(plan), kpis_of(plan)
    if found or kpis.margin_cost_mwh:
        text = f"cost {words.energy(kpis.margin_cost_mwh)} ({words.money(kpis.margin_cost_eur)})"
        text += f" for a risk of {plan.rules.risk_pct:g}%" if plan.rules.risk_pct else ""
        widest = {each.widest.quantity == "loading_pct": each.widest for each in reversed(found)}
        sizes = [
            f"{words.margin(one.quantity, one.margin)} on {words.element(plan, one.element)}" for one in widest.values()
        ]
        yield Fact("Margins", f"{text}; up to {words.listed(sizes)}" if sizes else text)


def _supply(plan: Plan) -> Iterator[Fact]:
    local, groups = LocalTime.of(plan), defaultdict(list)
    for der, dark in zip(plan.register.ids, unsupplied(plan).T, strict=True):
        if dark.any():
            when = "" if dark.all() else f" {local.spans(np.flatnonzero(dark).tolist())}"
            groups[when].append(words.printable(der))
    if groups:
        yield Fact("Without supply", "; ".join(words.listed(ders) + when for when, ders in groups.items()))


def _inherited(plan: Plan) -> Iterator[Fact]:
    breaches = [(step, reading) for step, checked in enumerate(plan.verdicts) for reading in checked.inherited]
    if breaches:
        elements = words.count(len({reading.element for _, reading in breaches}), "element")
        when = LocalTime.of(plan).spans(step for step, _ in breaches)
        peak = located(plan, most_severe(reading for _, reading in breaches))
        yield Fact("Inherited", f"{elements} past a limit with DERs at zero or their floors, {when}; worst {peak}")


def _exposure(plan: Plan) -> Iterator[Fact]:
    overloads = {step: found for step in range(plan.horizon.count) if (found := overloads_if_all_ran(plan, step))}
    unsolved = sum(bool(checked.limit) and not checked.exposure for checked in plan.verdicts)
    parts = []
    if overloads:
        peak = located(plan, most_severe(reading for found in overloads.values() for reading in found))
        parts.append(f"past a limit in {words.count(len(overloads), 'step')}, up to {peak}")
    if unsolved:
        parts.append(f"no power flow solution in {words.count(unsolved, 'step')}")
    if parts:
        yield Fact("If idle DERs ran", "; ".join([*parts, "the secure limits cover that"]))
