"""What owners do with their allocation, and what they earn."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from scheduler.domain.kpis import ratio
from scheduler.report import drawing
from scheduler.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, SKY, chart
from scheduler.report.figures.shown import Shown
from scheduler.report.frame import Chart

EXAMPLES = 6
KIND_COLOURS = {"pv": ORANGE, "wind": SKY, "chp": BLUE, "fuel-cell": PINK, "battery": GREEN, "other": GREY}


def allocation_against_injection(shown: Shown) -> Chart:
    plan, columns = shown.plan, _examples(shown)
    across = min(len(columns), 3)
    down = -(-len(columns) // across)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(down, across, squeeze=False, gridspec_kw={"hspace": 0.08}).ravel()
        for place, (axes, column) in enumerate(zip(panels, columns, strict=False)):
            der = plan.register.ders[column]
            available, allocated, expected = (
                100 * ratio(mw, plan.register.capacity_mw)[:, column]
                for mw in (plan.available_mw, plan.allocated_mw, plan.expected_mw)
            )
            drawing.band(axes, 0, available, PALE, "Available")
            drawing.band(axes, 0, expected, SKY, "Injected")
            drawing.steps(axes, allocated, INK, "Allocated", linewidth=1.2)
            drawing.time_axis(axes, shown.local, most_ticks=5, titled=place >= len(columns) - across)
            axes.set(
                title=drawing.label(f"{der.id} ({der.kind}, rank {der.priority})"),
                ylim=(0, 1.05 * available.max() or 100),
            )
            axes.set_ylabel("" if place % across else "% of capacity")
        for axes in panels[len(columns) :]:
            axes.remove()
        drawing.legend(figure)

    aid = "The most curtailed DERs of each kind. A gap under the line is allocation that the price leaves unused."
    return chart("injection", f"Allocation against injection{shown.under}", aid, 0.7 + 1.75 * down, draw)


def revenue(shown: Shown) -> Chart:
    eur_per_mw = shown.per_der("revenue_eur_per_mw")
    order = np.argsort(-eur_per_mw, kind="stable")
    allocated_pct, injected_pct = (
        100 * ratio(shown.per_der(kpi), shown.per_der("available_mwh"))[order]
        for kpi in ("allocated_mwh", "expected_mwh")
    )

    def draw(figure: Figure) -> None:
        money, use = figure.subplots(2, sharex=True)
        drawing.bars(money, {"Revenue": (eur_per_mw[order], GREEN)})
        drawing.bars(use, {"Allocated": (allocated_pct, BLUE), "Injected": (injected_pct, SKY)})
        money.set_ylabel("Revenue\n(EUR per MW)")
        money.xaxis.grid(False)
        use.set(ylabel="Energy\n(% of available)", ylim=(0, 100))
        drawing.der_axis(use, [shown.plan.register.ids[column] for column in order], "DERs, highest revenue first")
        drawing.legend(figure)

    aid = "Price less marginal cost on the injected energy, per MW of capacity. Steps without a price add nothing."
    return chart("revenue", f"Normalised revenue per DER{shown.under}", aid, 4.2, draw)


def injection_against_price(shown: Shown) -> Chart:
    plan = shown.plan
    kinds = np.array([der.kind for der in plan.register])

    def draw(figure: Figure) -> None:
        price, power = figure.subplots(2, sharex=True, height_ratios=[2, 3])
        drawing.steps(price, plan.price_eur_per_mwh, INK, "Price")
        price.set_ylabel("Price (EUR/MWh)")
        if np.isnan(plan.price_eur_per_mwh).all():
            price.text(0.5, 0.5, "The plan has no prices.", transform=price.transAxes, ha="center", va="center")
            price.set_yticks([])
        else:
            price.axhline(0, color=GREY, linewidth=0.8)
        below_mw = np.zeros(plan.horizon.count)
        for kind in sorted(set(kinds.tolist()) - {"load"}):
            above_mw = below_mw + plan.expected_mw[:, kinds == kind].sum(axis=1)
            drawing.band(power, below_mw, above_mw, KIND_COLOURS.get(kind, GREY), drawing.label(kind))
            below_mw = above_mw
        power.set(ylabel="Injected power (MW)", ylim=(0, None))
        drawing.time_axis(power, shown.local)
        drawing.legend(figure)

    aid = "Stacked by kind of DER. One with a marginal cost injects only while the price covers that cost."
    return chart("price", f"Injection against price{shown.under}", aid, 4, draw)


def _examples(shown: Shown) -> list[int]:
    """Columns: the most curtailed of each kind, then the next of each, and so on."""
    ders, seen = shown.plan.register.ders, Counter[str]()
    turns = {}
    for column in np.lexsort((-shown.per_der("available_mwh"), -shown.per_der("curtailed_mwh"))).tolist():
        seen[ders[column].kind] += 1
        turns[column] = seen[ders[column].kind]
    first = sorted(turns, key=lambda column: (not ders[column].capacity_mw, turns[column]))  # loads come last
    return sorted(first[:EXAMPLES], key=shown.order.index)
