"""The tables of a plan's report."""

from collections.abc import Iterable, Iterator
from functools import partial

from scheduler.domain import words
from scheduler.domain.plan import Rules
from scheduler.domain.sides import Side, has_imports
from scheduler.domain.works_trial import WorksTrial
from scheduler.report import standing, works_cost
from scheduler.report.bottlenecks import bottlenecks
from scheduler.report.figures.shown import Shown
from scheduler.report.frame import Table


def what_binds(shown: Shown, side: Side) -> Table:
    rows = [
        [item.name(shown.plan), shown.local.spans(item.steps), f"{len(item.ders):,}", words.number(item.curtailed_mwh)]
        for item in bottlenecks(shown.plan, side)
    ]
    aid = "A DER that priority caps counts towards what holds its senior back."
    id, title = ("binds", "What binds") if side.direction == "export" else ("import-binds", "What limits imports")
    headings = ["Cause", "When", "DERs", "Curtailed (MWh)"]
    return Table(id, title + shown.under, aid, headings, rows or [["Nothing", "", "0", "0"]], text_columns=2)


def how_the_grid_stands(shown: Shown) -> Iterator[Table]:
    """Only the tables that have rows."""
    plan, spans = shown.plan, partial(shown.local.spans, most=6)
    if works := standing.works(plan):
        aid = "The limits of a step hold in every state that occurs within it, however briefly."
        rows = [[name, spans(steps)] for name, steps in works.items()]
        yield Table("works", "Works and ratings in force", aid, ["Change", "Steps"], rows, text_columns=2)
    if failed := standing.failed_losses(plan):
        aid = "There is none even with all DERs at their floors, so the limits promise nothing after these losses."
        rows = [[name, spans(steps)] for name, steps in failed.items()]
        yield Table("failed", "Losses without a power flow", aid, ["Lost element", "Steps"], rows, text_columns=2)
    if margins := standing.margins(plan):
        cost = words.energy(next(iter(shown.kpis.values())).margin_cost_mwh)
        aid = f"How far planning stays inside each limit that is reached or nearly so. Together they cost {cost}."
        rows = [
            [
                f"{words.element(plan, widest.element)}, {words.LIMITS[widest.quantity]}",
                shown.local.spans(steps),
                words.between(sizes, partial(words.margin, widest.quantity)),
            ]
            for widest, sizes, steps in margins
        ]
        title = f"Margins for forecast error{shown.under}"
        yield Table("margins", title, aid, ["Limit", "When", "Margin"], rows, text_columns=2)


def cost_of_works(trial: WorksTrial) -> Table:
    headings, rows = works_cost.table(trial)
    aid = works_cost.headline(trial) + (f" Tried: {'; '.join(works_cost.tried(trial))}." if trial.outages else "")
    return Table("works-cost", "What the tried works cost each DER", aid, headings, rows)


def ders(shown: Shown) -> Table:
    columns = {
        "available_mwh": "Available (MWh)",
        "curtailed_mwh": "Curtailed (MWh)",
        "mean_severity_pct": "Average cut (%)",
        "max_severity_pct": "Deepest cut (%)",
        "mean_severity_mw": "Average cut (MW)",
        "curtailed_intervals": "Intervals",
        "temporal_variability": "Variability",
        "allocation_consistency": "Consistency",
        "curtailment_cost_eur": "Curtailment cost (EUR)",
        "revenue_eur": "Revenue (EUR)",
    }
    if has_imports(shown.plan):
        columns["import_curtailed_mwh"] = "Import withheld (MWh)"
    if shown.per_der("unsupplied_hours").any():
        columns["unsupplied_hours"] = "Without supply (h)"
    spell = {
        "hours": "{:g}".format,
        "mwh": words.number,
        "mw": words.number,
        "pct": "{:.1f}".format,
        "eur": "{:z,.2f}".format,
        "intervals": "{:.0f}".format,
    }
    cells = [list(map(spell.get(kpi.rpartition("_")[2], "{:.3f}".format), shown.per_der(kpi))) for kpi in columns]
    rows = []
    for column in shown.order:
        der = shown.plan.register.ders[column]
        rank = f"{der.priority} in {der.group}" if der.group else str(der.priority)
        rows.append([der.id, rank, *(values[column] for values in cells)])
    aid = f"{shown.order_title}. Variability and consistency are shares of available power; lower is steadier."
    return Table("ders", f"KPIs per DER{shown.under}", aid, ["DER", "Rank", *columns.values()], rows, text_columns=2)


def totals(shown: Shown) -> Table:
    names = {
        "available_mwh": "Available (MWh)",
        "allocated_mwh": "Allocated (MWh)",
        "curtailed_mwh": "Total curtailed capacity (MWh)",
        "curtailment_cost_eur": "Curtailment cost (EUR)",
        "penalty_eur": "Grid-usage penalty (EUR)",
        "base_charge_eur": "Base charge (EUR)",
        "total_cost_eur": "Total cost (EUR)",
        "revenue_eur": "Owners' revenue (EUR)",
    }
    plans = shown.kpis.values()
    if has_imports(shown.plan):
        names |= {"import_limit_mwh": "Import limits (MWh)", "import_curtailed_mwh": "Import withheld (MWh)"}
    if shown.plan.rules.risk_pct:
        names |= {"margin_cost_mwh": "Cost of the margins (MWh)", "margin_cost_eur": "Cost of the margins (EUR)"}
    rows = [[name, *(words.number(getattr(kpis, kpi)) for kpis in plans)] for kpi, name in names.items()]
    rows.append(["Curtailed intervals", *(f"{kpis.curtailed_intervals:,}" for kpis in plans)])
    for statistic, name in (("mean", "Mean line loading (%)"), ("max", "Highest line loading (%)")):
        spreads = (kpis.line_loading_pct for kpis in plans)
        rows.append([name, *(f"{getattr(spread, statistic):.1f}" if spread else "unknown" for spread in spreads)])
    aid = "At the export that each plan expects."
    aid += " The benchmarks expect every DER to run, whatever the price." if set(shown.plans) != {"bilevel"} else ""
    return Table("totals", "KPIs of the site", aid, ["KPI", *shown.plans], rows)


def settings(rules: Rules, policies: Iterable[str] = ()) -> Table:
    """`policies` are those of a comparison."""
    grid = {key: getattr(rules, key) for key in ("model", "max_loading_pct", "vm_min_pu", "vm_max_pu")}
    values = {
        **{f"grid.{key}": value for key, value in grid.items()},
        **{f"allocation.{key}": value for key, value in rules.allocation},
        "allocation.policy": ", ".join(policies) or rules.allocation.policy,
        "load.margin_pct": rules.load_margin_pct,
        **({"risk.pct": rules.risk_pct} if rules.risk_pct else {}),
    }
    rows = [[key, f"{value:g}" if isinstance(value, float) else str(value).lower()] for key, value in values.items()]
    return Table("settings", "Settings", "The keys of site.toml that shaped this result.", ["Key", "Value"], rows)
