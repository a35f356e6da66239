"""The rules for names: of sites and DERs, which end up in topics, labels and paths, and of time zones."""

import re
from zoneinfo import ZoneInfo, available_timezones

from config.findings import did_you_mean, quoted
from config.table import NAME_PATTERN

MAX_LENGTH = 100


def name_fault(name: str) -> str | None:
    """Why `name` cannot be used, if it cannot."""
    if not name:
        return "is empty"
    if not re.fullmatch(NAME_PATTERN, name):
        return f"{quoted(name)} would break an MQTT topic; use only the letters A to Z, digits and _ . -"
    if not name.strip("."):
        return f"{quoted(name)} is only dots, which in a path would mean a folder"
    if len(name) > MAX_LENGTH:
        return f"{quoted(name)} is longer than {MAX_LENGTH} characters"
    return None


def zone_fault(name: str) -> str | None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        of_that_city = (zone for zone in zones if zone.casefold().endswith(f"/{name.casefold()}"))
        hint = did_you_mean(next(of_that_city, name), zones) or ", such as Europe/Amsterdam"
        return f"{quoted(name)} is not an IANA time zone{hint}"
    return None
