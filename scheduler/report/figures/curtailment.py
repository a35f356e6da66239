"""Who is curtailed, when, how deeply and how steadily."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scheduler.domain.kpis import ratio
from scheduler.domain.plan import Plan
from scheduler.domain.register import best_response
from scheduler.domain.sides import Side
from scheduler.report import drawing
from scheduler.report.drawing import BLUE, DERS_NAMED, HEAT, INK, ORANGE, PALE, SKY, chart
from scheduler.report.figures.shown import POLICY_COLOURS, POLICY_DASHES, Shown
from scheduler.report.frame import Chart


def day_profile(shown: Shown) -> Chart:
    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(shown.plans), sharey=True, squeeze=False)[0]
        for axes, (policy, plan) in zip(panels, shown.plans.items(), strict=True):
            export_mw = best_response(plan.allocated_mw, shown.idle, plan.register.min_mw)
            available, allocated, expected = (
                mw.sum(axis=1) for mw in (plan.available_mw, plan.allocated_mw, export_mw)
            )
            drawing.band(axes, 0, expected, BLUE, "Allocated to running DERs" if shown.idle.any() else "Allocated")
            if shown.idle.any():
                drawing.band(axes, expected, allocated, SKY, "Allocated to idle DERs")
            drawing.band(axes, allocated, available, ORANGE, "Curtailed")
            drawing.steps(axes, available, INK, "Available", linewidth=1)
            drawing.time_axis(axes, shown.local, most_ticks=9 if len(panels) == 1 else 5)
            axes.set_title(policy if len(panels) > 1 else "")
        panels[0].set(ylabel="Power of all DERs (MW)", ylim=(0, None))
        drawing.legend(figure)

    aid = "The line is what all DERs could export together. Orange is the part that the plan withholds."
    return chart("day-profile", "Available, allocated and curtailed power", aid, 2.9, draw)


def import_profile(shown: Shown) -> Chart:
    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(shown.plans), sharey=True, squeeze=False)[0]
        for axes, (policy, plan) in zip(panels, shown.plans.items(), strict=True):
            side = Side.imports(plan)
            asked, granted = side.asked_mw.sum(axis=1), side.granted_mw.sum(axis=1)
            drawing.band(axes, 0, granted, BLUE, "Import limits")
            drawing.band(axes, granted, asked, ORANGE, "Withheld")
            drawing.steps(axes, asked, INK, "Import capacity", linewidth=1)
            drawing.time_axis(axes, shown.local, most_ticks=9 if len(panels) == 1 else 5)
            axes.set_title(policy if len(panels) > 1 else "")
        panels[0].set(ylabel="Import of all DERs (MW)", ylim=(0, None))
        drawing.legend(figure)

    aid = "The line is what all supplied DERs may import by contract. Orange is the part that the plan withholds."
    return chart("import-profile", "Import capacity and limits", aid, 2.6, draw)


def heat_map(shown: Shown) -> Chart:
    aid = "One row per DER. The darker a cell, the more of that DER's available power is withheld; white is none."
    labels = "Curtailed (% of available)", "Nothing available"
    return _heat_map(shown, Side.exports, shown.order, "heat-map", "Curtailment by DER and time", aid, labels)


def import_heat_map(shown: Shown) -> Chart:
    columns = [column for column in shown.order if shown.plan.register.import_capacity_mw[column]]
    aid = "One row per DER that imports. The darker a cell, the more of its import capacity is withheld."
    labels = "Withheld (% of capacity)", "No supply"
    return _heat_map(shown, Side.imports, columns, "import-heat-map", "Import limits by DER and time", aid, labels)


def _heat_map(
    shown: Shown,
    side_of: Callable[[Plan], Side],
    columns: list[int],
    id: str,
    title: str,
    aid: str,
    labels: tuple[str, str],
) -> Chart:
    """`labels` are those of the scale and of a cell in which nothing is asked."""
    ids = [shown.plan.register.ids[column] for column in columns]

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(shown.plans), sharey=True, squeeze=False)[0]
        for axes, (policy, plan) in zip(panels, shown.plans.items(), strict=True):
            side = side_of(plan)
            cut_pct = np.where(side.asked_mw > 0, 100 * ratio(side.curtailed_mw, side.asked_mw), np.nan)
            picture = axes.imshow(
                cut_pct[:, columns].T,
                cmap=HEAT.with_extremes(bad=PALE),
                vmin=0,
                vmax=100,
                aspect="auto",
                interpolation="nearest",
                extent=(0, plan.horizon.count, len(ids) - 0.5, -0.5),
            )
            drawing.time_axis(axes, shown.local, most_ticks=9 if len(panels) == 1 else 5)
            axes.set_title(policy if len(panels) > 1 else "")
            axes.grid(False)
        drawing.name_ticks(panels[0].yaxis, ids, shown.order_title)
        figure.colorbar(picture, ax=panels, label=labels[0], pad=0.015, aspect=25)
        drawing.legend(figure, [Patch(color=PALE, label=labels[1])])

    height = 7.5 if len(ids) > 300 else max(2.6, 1.2 + 0.16 * min(len(ids), DERS_NAMED))
    return chart(id, title, aid, height, draw)


def severity(shown: Shown) -> Chart:
    aid = "Curtailed over available energy, and the deepest cut in one step. Priority holds per step, not per day."
    measures = {"mean_severity_pct": "Average", "max_severity_pct": "Maximum"}
    return _per_der(shown, "severity", "Average and maximum curtailment per DER", aid, measures, "% of available")


def intervals(shown: Shown) -> Chart:
    horizon = shown.plan.horizon
    aid = (
        f"In how many of the {horizon.count} steps of {horizon.step_minutes} min a DER gets less than it has available."
    )
    return _per_der(
        shown, "intervals", "Curtailed intervals per DER", aid, {"curtailed_intervals": "Curtailed"}, "steps"
    )


def variability(shown: Shown) -> Chart:
    aid = "The mean change of allocation from one step to the next, as a share of available power. Lower is steadier."
    measures = {"temporal_variability": "Mean change"}
    return _per_der(shown, "variability", "Temporal variability per DER", aid, measures, "share")


def consistency(shown: Shown) -> Chart:
    asks = shown.plan.available_mw.any(axis=0)

    def draw(figure: Figure) -> None:
        if not asks.any():
            return drawing.nothing_to_show(figure, "No DER has anything available.")
        axes = figure.subplots()
        for policy in shown.plans:
            deviations = np.sort(shown.per_der("allocation_consistency", policy)[asks])
            reached_pct = np.linspace(0, 100, len(deviations) + 1)
            colour, dashes = POLICY_COLOURS[policy], POLICY_DASHES[policy]
            axes.step(
                [0, *deviations, 0.5],
                [*reached_pct, 100],
                where="post",
                label=policy,
                color=colour,
                linestyle=dashes,
                linewidth=1.8,
            )
        axes.set(xlabel="Standard deviation of allocated over available power (share)", xlim=(-0.005, 0.5))
        axes.set(ylabel="DERs at or below (%)", ylim=(-2, 102))
        drawing.legend(figure)

    aid = "The cumulative distribution (ECDF) over the DERs with anything available. Further left is more consistent."
    return chart("consistency", "Allocation consistency", aid, 2.8, draw)


def _per_der(shown: Shown, id: str, title: str, aid: str, measures: Mapping[str, str], unit: str) -> Chart:
    """A panel per measure while policies fit side by side; with more DERs, a panel per policy and measure."""
    ids, policies = shown.ordered_ids, list(shown.plans)
    together = [policies] if len(ids) <= DERS_NAMED else [[policy] for policy in policies]
    rows = [(kpi, group) for kpi in measures for group in together]
    row_inches = 1.6 if len(together) == 1 else 0.95

    def draw(figure: Figure) -> None:
        panels = figure.subplots(len(rows), sharex=True, sharey=True, squeeze=False)[:, 0]
        for axes, (kpi, group) in zip(panels, rows, strict=True):
            drawing.bars(
                axes, {policy: (shown.per_der(kpi, policy)[shown.order], POLICY_COLOURS[policy]) for policy in group}
            )
            axes.set_ylabel(f"{measures[kpi]}\n({unit})", fontsize=9 if len(together) == 1 else 8)
            axes.xaxis.grid(False)
            if len(together) > 1:
                axes.text(1.01, 0.5, group[0], transform=axes.transAxes, va="center", weight="bold")
        highest = max(shown.per_der(kpi, policy).max() for kpi in measures for policy in policies)
        panels[0].set_ylim(0, 100 if unit.startswith("%") else 1.05 * highest or 1)
        panels[0].yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], integer=unit == "steps"))
        drawing.der_axis(panels[-1], ids, shown.order_title)
        if len(together[0]) > 1:
            drawing.legend(figure)

    return chart(id, title, aid, 0.9 + row_inches * len(rows), draw)
