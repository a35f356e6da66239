"""The figures of a replay: when, whom and what the grid curtails."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from scheduler.domain import words
from scheduler.domain.arrays import Floats
from scheduler.domain.kpis import ratio
from scheduler.report import drawing
from scheduler.report.drawing import BLUE, GREY, HEAT, ORANGE, PALE, RED, chart
from scheduler.report.frame import Chart
from scheduler.studies.replay.report import actuals, findings
from scheduler.studies.replay.results import HOURS
from scheduler.studies.replay.totals import Replay, percent_of

LIMITERS_DRAWN, MONTHS_LABELLED = 10, 14


def by_month(replay: Replay) -> Chart:
    names, available_mwh, cut_mwh = _months(replay)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        _stack(
            axes, np.arange(len(names)), available_mwh.sum(axis=1), cut_mwh.sum(axis=1), len(names) <= MONTHS_LABELLED
        )
        labels = [name.replace(" (", "\n(") for name in names]
        every = -(-len(names) // MONTHS_LABELLED)
        axes.set_xticks(range(0, len(names), every), labels[::every])
        margin = 0.6 + max(0, 6 - len(names)) / 2  # keeps a lone month from filling the page
        axes.set_xlim(-margin, len(names) - 1 + margin)
        drawing.legend(figure)

    aid = "Each bar is the energy available in the days that count; the figure above it is the curtailed share."
    return chart("by-month", "Curtailment by month", aid, 2.9, draw)


def by_hour(replay: Replay) -> Chart:
    names, available_mwh, cut_mwh = _months(replay)

    def draw(figure: Figure) -> None:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, rows_inches])
        _stack(upper, np.arange(HOURS) + 0.5, np.nansum(available_mwh, axis=0), np.nansum(cut_mwh, axis=0), True)
        cut_pct = np.where(available_mwh > 0, 100 * ratio(cut_mwh, available_mwh), np.nan)
        picture = lower.imshow(
            cut_pct,
            cmap=HEAT.with_extremes(bad=PALE),
            vmin=0,
            vmax=max(1, np.nan_to_num(cut_pct).max()),
            aspect="auto",
            interpolation="nearest",
            extent=(0, HOURS, len(names) - 0.5, -0.5),
        )
        drawing.name_ticks(lower.yaxis, names, "")
        lower.set_xticks(range(0, HOURS + 1, 3), [f"{hour:02}:00" for hour in range(0, HOURS + 1, 3)])
        lower.set_xlabel(f"Time of day ({replay.settings.timezone})")
        lower.grid(False)
        figure.colorbar(picture, ax=[upper, lower], label="Curtailed (% of available)", pad=0.015, aspect=30)
        drawing.legend(figure)

    rows_inches = 0.3 + 0.18 * min(len(names), drawing.DERS_NAMED)
    aid = "Above, the whole period. Below, each month: darker is more curtailed, and grey had nothing available."
    return chart("by-hour", "Curtailment by hour of the day", aid, 2.9 + rows_inches, draw)


def by_day(replay: Replay) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        available_mwh = _per_day(replay, "available_mwh")
        allocated_mwh = available_mwh - _per_day(replay, "curtailed_mwh")
        drawing.band(axes, 0, allocated_mwh, BLUE, "Allocated")
        drawing.band(axes, allocated_mwh, available_mwh, ORANGE, "Curtailed")
        axes.set_ylabel("Energy (MWh)")
        _day_axis(axes, replay)
        drawing.legend(figure)

    return chart("by-day", "Curtailment by day", "The top of each column is the energy available that day.", 2.7, draw)


def breaches_by_day(replay: Replay) -> Chart:
    def draw(figure: Figure) -> None:
        if not replay.steps["breached"]:
            when = "after the loop has acted" if replay.live_mode else "in any step that was compared"
            return drawing.nothing_to_show(figure, f"No breach {when}.")
        axes = figure.subplots()
        drawing.band(axes, 0, _per_day(replay, "breached_steps"), RED, "Steps with a breach")
        axes.set_ylabel(f"Steps of {replay.settings.step_minutes} min")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        _day_axis(axes, replay)
        drawing.legend(figure)

    return chart("breaches-by-day", "AC breaches by day", actuals.safety(replay), 2.3, draw)


def by_rank(replay: Replay) -> Chart:
    ders, figures = sorted(replay.register, key=lambda der: (der.group, der.priority)), replay.per_der
    order = [replay.register.column[der.id] for der in ders]
    cut_pct = 100 * ratio(figures["curtailed_mwh"], figures["available_mwh"])

    def draw(figure: Figure) -> None:
        upper, lower = figure.subplots(2, sharex=True)
        drawing.bars(upper, {"Curtailed": (cut_pct[order], ORANGE)})
        drawing.bars(lower, {"Hours": (figures["curtailed_hours"][order], BLUE)})
        upper.set(ylabel="Curtailed (% of available)", ylim=(0, None))
        upper.xaxis.grid(False)
        lower.set(ylabel="Curtailed (hours)", ylim=(0, None))
        grouped = "by group, then " if len({der.group for der in ders}) > 1 else ""
        drawing.der_axis(
            lower, [f"{der.id} ({der.priority})" for der in ders], f"DER (rank), {grouped}senior to junior"
        )

    aid = "How much of its available energy each DER loses, and for how long it gets less than it has."
    return chart("by-rank", "Curtailment by rank", aid, 4.2, draw)


def limiters(replay: Replay) -> Chart:
    blames, total_mwh = replay.blames()[:LIMITERS_DRAWN], replay.totals["curtailed_mwh"]

    def draw(figure: Figure) -> None:
        if not blames:
            return drawing.nothing_to_show(figure, "Nothing is curtailed.")
        axes, places = figure.subplots(), range(len(blames))
        colours = [ORANGE if blame.limiter.element else GREY for blame in blames]
        bars = axes.barh(places, [blame.curtailed_mwh for blame in blames], 0.7, color=colours)
        axes.bar_label(bars, _percents((blame.curtailed_mwh, total_mwh) for blame in blames), padding=3)
        names = (findings.limiter_name(replay, blame.limiter).rpartition(", ") for blame in blames)
        axes.set_yticks(places, [drawing.label(element) + comma + what for element, comma, what in names])
        axes.set(xlabel="Curtailed energy that goes back to it (MWh)", ylim=(len(blames) - 0.5, -0.5))
        axes.yaxis.grid(False)

    aid = (
        "Each cut is put down to the element that binds most. The next may bind right behind it, "
        "so replay the reinforced network to learn the gain."
    )
    return chart("limiters", "Which elements to reinforce first", aid, 0.8 + 0.27 * len(blames), draw)


def _stack(axes: Axes, places: ArrayLike, available_mwh: Floats, cut_mwh: Floats, labelled: bool) -> None:
    available_mwh, cut_mwh = np.nan_to_num(available_mwh), np.nan_to_num(cut_mwh)
    axes.bar(places, available_mwh - cut_mwh, color=BLUE, label="Allocated")
    tops = axes.bar(places, cut_mwh, bottom=available_mwh - cut_mwh, color=ORANGE, label="Curtailed")
    if labelled:
        axes.bar_label(tops, _percents(zip(cut_mwh, available_mwh, strict=True)), padding=2, fontsize=8)
    axes.set(ylabel="Energy (MWh)", ylim=(0, 1.12 * available_mwh.max() or 1))
    axes.xaxis.grid(False)


def _percents(pairs: Iterable[tuple[float, float]]) -> list[str]:
    return [words.percent(percent_of(part, whole)) if whole else "" for part, whole in pairs]


def _days(replay: Replay) -> list[date]:
    return [replay.first + timedelta(offset) for offset in range(replay.day_count)]


def _per_day(replay: Replay, figure: str) -> Floats:
    return np.array([getattr(replay.days.get(day), figure, 0) for day in _days(replay)], float)


def _months(replay: Replay) -> tuple[list[str], Floats, Floats]:
    """Names, and months × hours of available and curtailed MWh. A month that is not whole says so in its name."""
    firsts = list(dict.fromkeys(day.replace(day=1) for day in _days(replay)))
    names, (available_mwh, cut_mwh) = [], np.full((2, len(firsts), HOURS), np.nan)
    for row, first in enumerate(firsts):
        month = replay.months.get(first)
        days = month.days if month else 0
        whole = (first + timedelta(days)).month != first.month
        names.append(f"{first:%b %Y}" + ("" if whole else f" ({words.count(days, 'day')})"))
        if month:
            available_mwh[row], cut_mwh[row] = month.available_mwh_by_hour, month.curtailed_mwh_by_hour
    return names, available_mwh, cut_mwh


def _day_axis(axes: Axes, replay: Replay) -> None:
    """Shades the days that are left out, which would otherwise look like days with nothing."""
    days = _days(replay)
    axes.set(xlim=(0, len(days)), ylim=(0, axes.get_ylim()[1]))
    if replay.failed_days:
        drawing.band(axes, 0, [axes.get_ylim()[1] * (day in replay.failed_days) for day in days], PALE, "Left out")
    ticks = [place for place, day in enumerate(days) if day.day == 1 or len(days) < 100]
    ticks = ticks[:: -(-len(ticks) // 12)]
    year = " %Y" if replay.first.year != replay.last.year else ""
    axes.set_xticks(np.add(ticks, 0.5), [f"{days[place].day} {days[place]:%b{year}}" for place in ticks])
    axes.xaxis.grid(False)
