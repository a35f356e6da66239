"""The geometry of the page's charts. Positions are percentages, so one drawing fits any screen."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.times import when
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Plan
from scheduler.domain.sides import has_imports
from scheduler.domain.terms import Limits
from scheduler.domain.words import case, element, power


class Trace(NamedTuple):
    style: str
    label: str
    path: str
    """For a box one unit a step wide and 100 high."""


class Tick(NamedTuple):
    at_pct: float
    label: str
    style: str = ""


class Chart(NamedTuple):
    title: str
    caption: str
    traces: list[Trace]
    levels: list[Tick]
    tips: list[str]
    """One a step."""


def sent_per_step(snapshot: Snapshot, plan: Plan) -> Limits:
    """The limits sent, on the plan's steps and in the columns of `snapshot.sent`."""
    present = plan.horizon.index_of(snapshot.now)  # trims and leases split it
    moments = (snapshot.now if step == present else start for step, start in enumerate(plan.horizon.steps))
    return Limits(*np.stack([snapshot.sent.tiers_at(moment) for moment in moments], axis=1))


def limits_chart(snapshot: Snapshot, plan: Plan, sent: Limits) -> Chart:
    forecast, limit, secure = (mw.sum(axis=1) for mw in (plan.available_mw, sent.limit_mw, sent.secure_mw))
    imports = sent.import_limit_mw.sum(axis=1) if sent.import_limit_mw is not None and has_imports(plan) else None
    highest_mw = max(forecast.max(), limit.max(), 0 if imports is None else imports.max())
    unit, factor = ("kW", 1000) if 0 < highest_mw < 1 else ("MW", 1)
    top, levels = _axis(highest_mw * factor)
    traces = [
        Trace("forecast", "Forecast", staircase(forecast * factor, top, filled=True)),
        Trace("limit", "Limit", staircase(limit * factor, top)),
        Trace("secure", "Secure limit", staircase(secure * factor, top)),
    ]
    tips = [
        f"{when(snapshot, start)}: limit {power(limit[step])}, secure {power(secure[step])}, "
        f"forecast {power(forecast[step])}"
        for step, start in enumerate(plan.horizon.steps)
    ]
    if imports is not None:
        traces.append(Trace("import", "Import limit", staircase(imports * factor, top)))
        tips = [f"{tip}, import {power(mw)}" for tip, mw in zip(tips, imports, strict=True)]
    return Chart("Limits over time", f"{unit}, all DERs together, as sent", traces, levels, tips)


def loading_chart(snapshot: Snapshot, plan: Plan) -> Chart:
    worst = [verdict.limit.loading if verdict.limit else None for verdict in plan.verdicts]
    loading_pct = np.array([reading.value if reading else np.nan for reading in worst])
    hard_pct, safe_pct = plan.rules.max_loading_pct, plan.rules.allocation.safe_loading_pct
    bound_pct = np.array([reading.bound if reading else hard_pct for reading in worst])
    maximum = f"Maximum {hard_pct:g}%" if np.allclose(bound_pct, hard_pct) else "Its own limit"
    top, levels = _axis(1.1 * loading_pct.max(initial=max(*bound_pct, safe_pct), where=np.isfinite(loading_pct)))
    traces = [
        Trace("safe", f"Safe {safe_pct:g}%", staircase(np.full(len(worst), safe_pct), top)),
        Trace("hard", maximum, staircase(bound_pct, top)),
        Trace("limit", "Worst element", staircase(loading_pct, top)),
    ]
    tips = [
        f"{when(snapshot, start)}: "
        + (f"{reading.value:.1f}% on {element(plan, reading.element)}{case(reading)}" if reading else "unknown")
        for start, reading in zip(plan.horizon.steps, worst, strict=True)
    ]
    return Chart("Worst loading", "% of rating, if all planned limits are used", traces, levels, tips)


def time_ticks(snapshot: Snapshot, plan: Plan) -> list[Tick]:
    """Every third local hour; narrow screens hide the minor ones."""
    ticks = []
    for step, start in enumerate(plan.horizon.steps):
        local = start.astimezone(snapshot.settings.zone)
        if local.minute == 0 and local.hour % 3 == 0:
            label = f"{local:%H:%M}" if local.hour else f"{local:%a} {local.day}"
            style = "minor" if local.hour % 6 else "major" if local.hour else "midnight"
            ticks.append(Tick(round(100 * step / plan.horizon.count, 2), label, style))
    return ticks


def now_pct(snapshot: Snapshot, plan: Plan) -> float | None:
    part = (snapshot.now - plan.horizon.start) / (plan.horizon.end - plan.horizon.start)
    return round(100 * part, 1) if 0 <= part < 1 else None


def staircase(values: Floats, top: float, *, filled: bool = False) -> str:
    """An SVG path that holds each value for its step, with a gap where one is missing."""
    heights: Sequence[float] = np.round(100 - 100 * values / top, 1).tolist()
    path, x, pen_down = ["M0 100"] if filled else [], 0, filled
    for y, run in groupby(heights):
        start, x = x, x + len(list(run))
        if math.isfinite(y):
            path.append(f"V{y:g}H{x}" if pen_down else f"M{start} {y:g}H{x}")
        pen_down = math.isfinite(y)
    return "".join(path) + ("V100Z" if filled else "")


def _axis(highest: float) -> tuple[float, list[Tick]]:
    """The top of an axis from zero, and its round levels."""
    rough = (highest or 1) / 6
    decade = 10 ** math.floor(math.log10(rough))
    step = next(decade * multiple for multiple in (1, 2, 5, 10) if decade * multiple >= rough)
    count = math.ceil(6 * rough / step)
    return count * step, [Tick(round(100 - 100 * index / count, 2), f"{index * step:,g}") for index in range(count + 1)]
