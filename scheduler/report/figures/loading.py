"""How hard the grid works: the AC check over time, and the paper's two figures of line loading."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scheduler.domain import words
from scheduler.domain.plan import Plan, Spread
from scheduler.domain.sides import has_imports
from scheduler.report import drawing
from scheduler.report.drawing import BLUE, GREEN, GREY, INK, PALE, RED, SKY, chart
from scheduler.report.figures.shown import POLICY_COLOURS, POLICY_DASHES, Shown
from scheduler.report.frame import Chart
from scheduler.report.readings import extreme_per_step

BRANCHES_NAMED = 25
NO_LOADING = "There is no loading to show: nothing has a rating, or no step has a power flow."


def ac_check(shown: Shown) -> Chart:
    plan = shown.plan

    def draw(figure: Figure) -> None:
        loading, voltage = figure.subplots(1, 2)
        tiers = [("limit", BLUE, "solid", "Limits")]
        if plan.idle.any():
            tiers += [
                ("secure", SKY, "dashed", "Secure limits"),
                ("exposure", RED, "solid", "If idle DERs ran too"),
            ]
        if has_imports(plan):
            tiers.append(("imports", GREEN, "solid", "Import limits"))
        for layer, (tier, colour, dashes, name) in enumerate(tiers):
            for axes, extreme in ((loading, "loading"), (voltage, "vm_max"), (voltage, "vm_min")):
                order = 2 if tier == "exposure" else 3 + layer
                drawing.steps(axes, extreme_per_step(plan, tier, extreme), colour, name, linestyle=dashes, zorder=order)
        for axes, extreme, usual in (
            (loading, "loading", plan.rules.max_loading_pct),
            (voltage, "vm_max", plan.rules.vm_max_pu),
            (voltage, "vm_min", plan.rules.vm_min_pu),
        ):
            own = np.array(extreme_per_step(plan, "limit", extreme, "bound"))
            if (np.abs(own - usual) > 1e-6).any():
                drawing.steps(axes, own, INK, "That element's own limit", linewidth=1.1, linestyle="dotted", zorder=6)
        _bounds(loading.axhline, plan)
        for vm_pu in (plan.rules.vm_min_pu, plan.rules.vm_max_pu):
            voltage.axhline(vm_pu, color=INK, linewidth=0.9)
        low, high = voltage.get_ylim()
        voltage.axhspan(low, plan.rules.vm_min_pu, color=PALE, zorder=0)
        voltage.axhspan(plan.rules.vm_max_pu, high, color=PALE, zorder=0, label="Outside the band")
        loading.set(ylabel="Highest loading (%)", ylim=(0, 1.05 * loading.get_ylim()[1]))
        voltage.set(ylabel="Highest and lowest voltage (p.u.)", ylim=(low, high))
        drawing.time_axis(loading, shown.local, most_ticks=5)
        drawing.time_axis(voltage, shown.local, most_ticks=5)
        drawing.legend(figure)

    aid = "The element nearest to its limit at full use. It passes that only in an inherited breach or a failed step."
    return chart("ac-check", f"The AC check, step by step{shown.under}", aid, 3, draw)


def exposure(shown: Shown) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for policy, plan in shown.plans.items():
            drawing.steps(
                axes,
                np.fmax(extreme_per_step(plan, "exposure", "loading"), extreme_per_step(plan, "imports", "loading")),
                POLICY_COLOURS[policy],
                policy,
                ls=POLICY_DASHES[policy],
            )
        _bounds(axes.axhline, shown.plan)
        axes.set(ylabel="Highest loading (%)", ylim=(0, 1.05 * axes.get_ylim()[1]))
        drawing.time_axis(axes, shown.local)
        drawing.legend(figure)

    aid = "Idle DERs run too. Bilevel passes the hard limit where it has given their room to others as well."
    return chart("exposure", "Worst loading if every limit were used", aid, 2.8, draw)


def loading_boxes(shown: Shown) -> Chart:
    spreads = {policy: plan.utilisation.lines for policy, plan in shown.plans.items() if plan.utilisation.lines}

    def draw(figure: Figure) -> None:
        if not spreads:
            return drawing.nothing_to_show(figure, NO_LOADING)
        axes = figure.subplots()
        _boxes(axes, list(spreads), list(spreads.values()), [POLICY_COLOURS[policy] for policy in spreads], shown.plan)
        drawing.legend(figure)

    aid = "All lines and steps at the expected export. The box holds the middle half; whiskers reach the extremes."
    return chart("loading-boxes", "Line loading per policy", aid, 1.2 + 0.4 * len(spreads), draw)


def loading_per_line(shown: Shown) -> Chart:
    plan = shown.plan
    ranked = sorted(plan.utilisation.branches.items(), key=lambda item: -item[1].max)
    named = ranked[:BRANCHES_NAMED]

    def draw(figure: Figure) -> None:
        if not ranked:
            return drawing.nothing_to_show(figure, NO_LOADING)
        if len(ranked) == len(named):
            axes = figure.subplots()
        else:
            axes, rest = figure.subplots(1, 2, width_ratios=[3, 2])
            axes.set_title(f"The {len(named)} most loaded")
            _all_branches(rest, [spread for _, spread in ranked], plan)
        names = [drawing.label(words.element(plan, key)) for key, _ in named]
        _boxes(axes, names, [spread for _, spread in named], [BLUE] * len(named), plan)
        drawing.legend(figure)

    aid = "The range at the expected export, most loaded first. The box holds the middle half of the steps."
    title = f"Loading per line and transformer{shown.under}"
    return chart("loading-per-line", title, aid, 1.3 + 0.18 * len(named), draw)


def _boxes(axes: Axes, names: Sequence[str], spreads: Sequence[Spread], colours: Sequence[str], plan: Plan) -> None:
    rows = np.arange(len(spreads))
    low, q1, median, q3, high, mean = np.array([[s.min, s.q1, s.median, s.q3, s.max, s.mean] for s in spreads]).T
    axes.errorbar(low, rows, xerr=[0 * low, high - low], fmt="none", ecolor=INK, elinewidth=0.8, capsize=3, zorder=2)
    axes.barh(rows, q3 - q1, 0.6, left=q1, color=colours, zorder=3)
    axes.plot(median, rows, "|", ms=11, color=INK, mew=1.6, zorder=4, label="Median")
    axes.plot(mean, rows, "D", ms=4, mfc="white", mec=INK, mew=0.7, zorder=5, label="Mean")
    _bounds(axes.axvline, plan)
    axes.set_yticks(rows, names)
    axes.set(xlabel="Loading (%)", xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))
    axes.yaxis.grid(False)


def _all_branches(axes: Axes, spreads: Sequence[Spread], plan: Plan) -> None:
    drawing.band(axes, 0, [spread.max for spread in spreads], SKY, "", rasterized=True)
    _bounds(axes.axhline, plan)
    axes.set(title=f"All {len(spreads):,}", xlabel="Lines and transformers, most loaded first")
    axes.set(ylabel="Highest loading of the day (%)", xlim=(-0.01 * len(spreads), len(spreads)), ylim=(0, None))


def _bounds(rule: Callable[..., Any], plan: Plan) -> None:
    safe_pct, hard_pct = plan.rules.allocation.safe_loading_pct, plan.rules.max_loading_pct
    rule(safe_pct, color=GREY, linewidth=1, linestyle=(0, (5, 3)), zorder=1, label=f"Safe loading ({safe_pct:g}%)")
    rule(hard_pct, color=INK, linewidth=0.9, zorder=1, label=f"Hard limit ({hard_pct:g}%)")
