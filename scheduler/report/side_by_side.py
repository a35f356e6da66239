"""What a reader must know of a comparison, for the terminal and the page."""

from collections.abc import Iterator

from scheduler.domain import words
from scheduler.domain.comparison import Comparison
from scheduler.domain.kpis import kpis_of
from scheduler.domain.sides import has_imports
from scheduler.report import findings

POLICIES = {
    "bilevel": "Grid limits, the priority rule, the grid-usage penalty and owners' response to prices",
    "opf-only": "The least curtailment within the grid's limits; no priority, and nobody counted idle",
    "lifo-only": "Seniors first, within one site capacity that shrinks until the AC check passes",
}


def verdict(comparison: Comparison) -> findings.Verdict:
    verdicts = {policy: findings.verdict(plan) for policy, plan in comparison.plans.items()}
    if len(set(verdicts.values())) == 1:
        state, text = next(iter(verdicts.values()))
        return findings.Verdict(state, f"Under each policy, {text[0].lower()}{text[1:]}")
    return findings.Verdict("degraded", " ".join(f"{policy}: {found.text}" for policy, found in verdicts.items()))


def table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each policy."""
    headings = [
        "Policy",
        "Curtailed (MWh)",
        "Curtailed intervals",
        "Curtailment cost (EUR)",
        "Really exported (MWh)",
        "Worst loading at full use",
    ]
    imports = any(map(has_imports, comparison.plans.values()))
    headings += ["Import withheld (MWh)"] if imports else []
    rows = []
    for policy, plan in comparison.plans.items():
        kpis, consequences = kpis_of(plan), comparison.consequences(policy)
        loading_pct = consequences.worst_loading_pct
        loading = "unknown" if loading_pct is None else words.level("loading_pct", loading_pct)
        rows.append(
            [
                policy,
                words.number(kpis.curtailed_mwh),
                f"{kpis.curtailed_intervals:,}",
                words.number(kpis.curtailment_cost_eur),
                words.number(consequences.exported_mwh),
                f"at least {loading}" if consequences.unsolved_steps and loading_pct is not None else loading,
                *([words.number(kpis.import_curtailed_mwh)] if imports else []),
            ]
        )
    return headings, rows


def notes(comparison: Comparison) -> Iterator[str]:
    """How to read the table."""
    costs = {policy: kpis_of(plan).curtailment_cost_eur for policy, plan in comparison.plans.items()}
    bilevel_eur = costs.pop("bilevel")
    if bilevel_eur or any(costs.values()):
        against = [f"{_relative(bilevel_eur, cost_eur)} {policy}'s" for policy, cost_eur in costs.items()]
        yield f"The bilevel curtailment cost is {words.listed(against)}."
    if comparison.idle.any():
        yield (
            "That cost counts capacity given to idle DERs as a gain. Really exported is what owners would send under "
            "each policy's limits at these prices. Full use has idle DERs run too; the bilevel plan's secure limits "
            "are there for that case."
        )
    else:
        yield "No owner is idle at these prices, so all that is allocated is exported."
    for policy in comparison.plans:
        if unsolved := comparison.consequences(policy).unsolved_steps:
            yield f"Under {policy}, there is no power flow at full use in {words.count(unsolved, 'step')}."


def _relative(cost_eur: float, benchmark_eur: float) -> str:
    if abs(cost_eur - benchmark_eur) < 0.005:
        return "the same as"
    difference = abs(cost_eur - benchmark_eur)
    amount = words.percent(100 * difference / benchmark_eur) if benchmark_eur else words.money(difference)
    return f"{amount} {'below' if cost_eur < benchmark_eur else 'above'}"
