"""The cards on how the grid stands now, and on contracts' caps."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from scheduler.daemon.monitoring.present import present_step
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.times import when
from scheduler.domain import words
from scheduler.domain.caps import Allowance
from scheduler.domain.live import MEASURED
from scheduler.domain.plan import Plan, Reading
from scheduler.domain.sides import Side, sides
from scheduler.domain.standing import CaseName
from scheduler.report.bottlenecks import Bottleneck, what_binds
from scheduler.report.standing import change


class Entry(NamedTuple):
    """One item of a card's list: a subject in bold, the rest of its line, and a quiet line below."""

    subject: str
    text: str
    detail: str = ""


class CapRow(NamedTuple):
    der: str
    level: str
    used_pct: float
    used: str
    year_ends: str
    compensation: str


def binding(snapshot: Snapshot) -> Iterator[Entry]:
    """What the plan's cuts in the present step go back to, the largest first in each direction."""
    if not (present := present_step(snapshot)):
        return
    plan, step = present
    for side in sides(plan):
        cuts: dict[tuple[str | None, str, CaseName], dict[str, float]] = defaultdict(dict)
        for column, der in enumerate(plan.register.ids):
            if (step, der) in side.causes:
                cuts[what_binds(plan, side, step, der)][der] = side.curtailed_mw[step, column]
        for key, cut_mw in sorted(cuts.items(), key=lambda item: -sum(item[1].values())):
            ders = sorted(cut_mw, key=lambda der: -cut_mw[der])
            detail = f"{words.power(sum(cut_mw.values()))} of {side.direction} withheld from {words.listed(ders)}."
            yield _bottleneck(plan, Bottleneck(*key), _reading(side, step, ders), detail)


def works(snapshot: Snapshot) -> Iterator[Entry]:
    """Those in force, then those still to come within the plan."""
    plan, now = snapshot.plan, snapshot.now
    coming = (row for row in snapshot.outages or () if plan and now < row.start < plan.horizon.end)
    for row in (*snapshot.outages_in_force, *sorted(coming, key=lambda row: row.start)):
        start = f"from {when(snapshot, row.start)} " if row.start > now else ""
        end = f"until {when(snapshot, row.end)}" if row.end else "until further notice"
        reason = "Measured, and not in the outage list" if row.reason == MEASURED else row.reason
        yield Entry(change(plan, str(row.change)) if plan else str(row.change), start + end, reason)


def cap_rows(snapshot: Snapshot) -> list[CapRow]:
    """The most used first."""
    return [_cap_row(each) for each in sorted(snapshot.allowances, key=lambda each: -(each.share or 0)) if each.caps]


def holder(allowance: Allowance) -> str:
    return allowance.der.id + (" (import)" if allowance.direction == "import" else "")


def _reading(side: Side, step: int, ders: list[str]) -> Reading | None:
    return next(filter(None, (side.causes[step, der].reading for der in ders)), None)


def _bottleneck(plan: Plan, item: Bottleneck, reading: Reading | None, detail: str) -> Entry:
    if not (item.element and reading):
        return Entry(words.sentence(item.bound).removesuffix("."), "", detail)
    if reading.margin:
        detail += " " + words.sentence(f"The margin is {words.margin(reading.quantity, reading.margin)}")
    text = f"at {words.level(reading.quantity, reading.value)}{words.case(reading)}"
    limit = f"{item.bound} {'of' if item.bound in words.LIMITS.values() else 'above'} {words.bound(reading)}"
    return Entry(words.element(plan, item.element), text, f"{words.sentence(limit)} {detail}")


def _cap_row(allowance: Allowance) -> CapRow:
    cap, eur = max(allowance.caps, key=lambda cap: cap.share), allowance.compensation_eur
    unit = {"cap_mwh": " MWh", "cap_pct": "%", "cap_hours": " h"}[cap.name]
    ends = allowance.year[1]
    return CapRow(
        holder(allowance),
        "spent" if allowance.spent else "near" if allowance.near else "",
        100 * cap.share,
        f"{words.number(cap.used)} of {cap.cap:,g}{unit}",
        f"{ends.day} {ends:%b %Y}",
        "–" if eur is None else words.money(eur),
    )
