"""The HTML reports of a plan and of a comparison."""

from collections.abc import Sequence

from scheduler.domain import words
from scheduler.domain.comparison import Comparison
from scheduler.domain.plan import Plan
from scheduler.domain.sides import Side, has_imports
from scheduler.domain.site import Site
from scheduler.domain.works_trial import WorksTrial
from scheduler.report import findings, side_by_side, tables
from scheduler.report.figures import curtailment, economy, loading
from scheduler.report.figures.grid_map import grid_map
from scheduler.report.figures.shown import Shown
from scheduler.report.frame import Chart, Page, Section, Table, Tile, render


def plan_report(site: Site, plan: Plan, trial: WorksTrial | None = None) -> str:
    """`trial` is the one that gave `plan`, if any."""
    shown = Shown({plan.rules.allocation.policy: plan}, plan.idle)
    (kpis,) = shown.kpis.values()
    priced = kpis.unpriced_steps < plan.horizon.count
    tiles = [
        Tile("Allocated", words.energy(kpis.allocated_mwh), f"of {words.energy(kpis.available_mwh)} available"),
        Tile("Curtailed", words.energy(kpis.curtailed_mwh), f"{words.percent(kpis.curtailed_pct)} of available"),
        Tile(
            "DERs curtailed",
            f"{kpis.curtailed_ders:,} of {len(plan.register):,}",
            f"in {words.count(int(plan.curtailed.any(axis=1).sum()), 'step')}",
        ),
        Tile("Curtailment cost", words.money(kpis.curtailment_cost_eur), f"penalty {words.money(kpis.penalty_eur)}"),
        Tile(
            "Owners' revenue",
            words.money(kpis.revenue_eur) if priced else "unknown",
            f"no price in {words.count(kpis.unpriced_steps, 'step')}"
            if kpis.unpriced_steps
            else f"on {words.energy(kpis.expected_mwh)} injected",
        ),
    ]
    if has_imports(plan):
        asked = words.energy(kpis.import_limit_mwh + kpis.import_curtailed_mwh)
        tiles.append(Tile("Import limits", words.energy(kpis.import_limit_mwh), f"of {asked} of capacity"))
    return render(
        Page(
            kind="Export and import limits" if has_imports(plan) else "Export limits",
            title=_title(shown),
            subtitle=f"{findings.scope(plan)}; {findings.method(plan)}",
            verdict=findings.verdict(plan),
            facts=list(findings.grid_facts(plan)),
            warnings=plan.warnings,
            tiles=tiles,
            sections=_sections(site, shown, before=[tables.cost_of_works(trial)] if trial else []),
            footer=f"Plan {plan.id}, made {_created(shown)}.",
        )
    )


def comparison_report(site: Site, comparison: Comparison) -> str:
    shown = Shown(comparison.plans, comparison.idle)
    tiles = [
        Tile(
            f"Curtailment cost, {policy}",
            words.money(kpis.curtailment_cost_eur),
            f"{words.percent(kpis.curtailed_pct)} curtailed; "
            f"{words.energy(comparison.consequences(policy).exported_mwh)} really exported",
        )
        for policy, kpis in shown.kpis.items()
    ]
    aid = " ".join(side_by_side.notes(comparison))
    table = Table("policies", "The policies side by side", aid, *side_by_side.table(comparison))
    return render(
        Page(
            kind="Policies compared",
            title=_title(shown),
            subtitle=f"{findings.scope(shown.plan)}; the same inputs under each policy",
            verdict=side_by_side.verdict(comparison),
            facts=[findings.Fact(policy, side_by_side.POLICIES[policy]) for policy in shown.plans],
            warnings=comparison.warnings,
            tiles=tiles,
            sections=_sections(site, shown, before=[table], after=[loading.exposure(shown)]),
            footer=f"Made {_created(shown)}.",
        )
    )


def _sections(site: Site, shown: Shown, before: Sequence[Table] = (), after: Sequence[Chart] = ()) -> list[Section]:
    settings = tables.settings(shown.plan.rules, shown.plans)
    if not shown.plan.register:
        return [Section("tables", "Tables", [*before, tables.totals(shown), settings])]
    overview = [curtailment.day_profile(shown), *after, grid_map(shown, site.net), curtailment.heat_map(shown)]
    grid = [loading.ac_check(shown), loading.loading_boxes(shown), loading.loading_per_line(shown)]
    owners = [
        economy.allocation_against_injection(shown),
        economy.revenue(shown),
        economy.injection_against_price(shown),
    ]
    binds = tables.what_binds(shown, Side.exports(shown.plan))
    return [
        Section("overview", "Overview", [*before, *overview, binds, *tables.how_the_grid_stands(shown)]),
        *([_imports(shown)] if has_imports(shown.plan) else []),
        Section("utilisation", "Grid utilisation", grid),
        Section("curtailment", "Curtailment", [curtailment.severity(shown), curtailment.intervals(shown)]),
        Section("steadiness", "Steadiness", [curtailment.variability(shown), curtailment.consistency(shown)]),
        Section("owners", "Owners", owners),
        Section("tables", "Tables", [tables.totals(shown), tables.ders(shown), settings]),
    ]


def _imports(shown: Shown) -> Section:
    figures = [curtailment.import_profile(shown), curtailment.import_heat_map(shown)]
    return Section("imports", "Imports", [*figures, tables.what_binds(shown, Side.imports(shown.plan))])


def _title(shown: Shown) -> str:
    return f"{shown.plan.site}, {shown.local.period}"


def _created(shown: Shown) -> str:
    return f"{shown.plan.created.astimezone(shown.local.zone):%Y-%m-%d %H:%M %Z}"
