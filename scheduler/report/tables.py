"""The tables of a plan's report."""

from collections.abc import Iterable

from scheduler.domain import words
from scheduler.domain.plan import Rules
from scheduler.report import findings
from scheduler.report.figures.shown import Shown
from scheduler.report.frame import Table


def bottlenecks(shown: Shown) -> Table:
    rows = [
        [item.name(shown.plan), shown.local.spans(item.steps), f"{len(item.ders):,}", words.number(item.curtailed_mwh)]
        for item in findings.bottlenecks(shown.plan)
    ]
    aid = "A DER that priority caps counts towards what holds its senior back."
    headings = ["Cause", "When", "DERs", "Curtailed (MWh)"]
    return Table(
        "binds", f"What binds{shown.under}", aid, headings, rows or [["Nothing", "", "0", "0"]], text_columns=2
    )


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
    spell = {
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
    }
    rows = [[key, f"{value:g}" if isinstance(value, float) else str(value).lower()] for key, value in values.items()]
    return Table("settings", "Settings", "The keys of site.toml that shaped this result.", ["Key", "Value"], rows)
