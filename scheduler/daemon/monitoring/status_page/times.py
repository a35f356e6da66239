"""Times as the page spells them."""

import re
from datetime import datetime, timedelta

from scheduler.daemon.monitoring.snapshot import Snapshot

# One in quotes is cited from a user's file, and must stay as it is there.
_UTC_STAMP = re.compile(r"(?<![\"'\w])20\d\d-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def when(snapshot: Snapshot, moment: datetime) -> str:
    """In the site's zone, with the day unless it is today, and with the zone's name in the hour that repeats."""
    zone = snapshot.settings.zone
    local, today = moment.astimezone(zone), snapshot.now.astimezone(zone).date()
    year = "" if local.year == today.year else f" {local.year}"
    day = "" if local.date() == today else f"{local:%a} {local.day} {local:%b}{year} "
    repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{day}{local:%H:%M}" + (f" {local:%Z}" if repeated else "")


def localised(snapshot: Snapshot, message: str) -> str:
    """A message with its UTC stamps in the site's time."""

    def local(stamp: re.Match[str]) -> str:
        try:
            return when(snapshot, datetime.fromisoformat(stamp[0]))
        except ValueError:
            return stamp[0]

    return _UTC_STAMP.sub(local, message)


def ago(snapshot: Snapshot, moment: datetime) -> str:
    minutes = (snapshot.now - moment) // timedelta(minutes=1)
    if minutes < 1:
        return "just now"
    if minutes < 120:
        return f"{minutes} min ago"
    return f"{minutes // 60} h ago" if minutes < 48 * 60 else f"{minutes // (24 * 60)} days ago"
