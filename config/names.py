"""The rule for site names and DER ids, which end up in topics, labels and file names."""

import re

from config.findings import quoted
from config.table import NAME_PATTERN

MAX_LENGTH = 100


def name_fault(name: str) -> str | None:
    """Why `name` cannot be used, if it cannot."""
    if not re.fullmatch(NAME_PATTERN, name):
        return f"{quoted(name)} would break an MQTT topic; use only the letters A to Z, digits and _ . -"
    if not name.strip("."):
        return f"{quoted(name)} is only dots, which in a path would mean a folder"
    if len(name) > MAX_LENGTH:
        return f"{quoted(name)} is longer than {MAX_LENGTH} characters"
    return None
