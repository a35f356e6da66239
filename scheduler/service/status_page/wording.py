"""Times, amounts and lists as the page spells them."""

from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import islice

from scheduler.plan import Plan, Reading
from scheduler.service.snapshot import Snapshot

NAMES_SHOWN = 6


def when(snapshot: Snapshot, moment: datetime) -> str:
    """In the site's zone, with the day unless it is today, and with the zone's name in the hour that repeats."""
    zone = snapshot.settings.zone
    local, today = moment.astimezone(zone), snapshot.now.astimezone(zone).date()
    year = "" if local.year == today.year else f" {local.year}"
    day = "" if local.date() == today else f"{local:%a} {local.day} {local:%b}{year} "
    repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{day}{local:%H:%M}" + (f" {local:%Z}" if repeated else "")


def ago(snapshot: Snapshot, moment: datetime) -> str:
    minutes = (snapshot.now - moment) // timedelta(minutes=1)
    if minutes < 1:
        return "just now"
    if minutes < 120:
        return f"{minutes} min ago"
    return f"{minutes // 60} h ago" if minutes < 48 * 60 else f"{minutes // (24 * 60)} days ago"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def names(ids: Collection[str]) -> str:
    """`A, B and C`, cut short when there are many."""
    shown = list(islice(ids, NAMES_SHOWN))
    if len(ids) > len(shown):
        shown.append(f"{len(ids) - len(shown):,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def power(mw: float) -> str:
    return f"{mw * 1000:.1f} kW" if 0 < abs(mw) < 0.1 else f"{mw:,.2f} MW"


def element(plan: Plan, reading: Reading) -> str:
    name = plan.element_names.get(reading.element)
    return f"{reading.element} ({name})" if name else reading.element
