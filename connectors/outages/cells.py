"""The times and states in a list of outages. Each reader raises ValueError with a sentence."""

import re
from datetime import UTC, datetime, tzinfo
from typing import Literal

from config.findings import did_you_mean, quoted
from connectors.tables.clock import offsets_at
from connectors.tables.rows import StoredNumber
from connectors.tables.stamps import parse_stamp

State = Literal["out", "in", "open", "closed"] | float

MAX_SHARE = 2.0
"""A winter rating may be above the file's, but not by this much."""
_RATED = ("line", "trafo", "trafo3w")
_DAY_SECONDS = 86_400


def moment_of(text: str, zone: tzinfo, day_first: bool | None) -> datetime:
    """In UTC. A date alone is the midnight at which that day begins."""
    stamp = parse_stamp(text, day_first)
    if not stamp.has_date:
        raise ValueError(f"{quoted(text)} has no date")
    before, after = offsets_at(stamp.seconds, zone) if stamp.offset is None else (stamp.offset, stamp.offset)
    if before != after and stamp.seconds % _DAY_SECONDS:  # a day begins once, even where clocks change at midnight
        fault = "comes twice" if before > after else "does not exist"
        raise ValueError(f"{quoted(text)} {fault} in {zone}, as the clocks change; add its offset, as in 02:30+01:00")
    return datetime.fromtimestamp(stamp.seconds - before, UTC)


def state_of(text: str, table: str) -> State:
    words: tuple[State, ...] = ("open", "closed") if table == "switch" else ("out", "in")
    if (word := next((word for word in words if word == text.casefold()), None)) is not None:
        return word
    if table in _RATED and (share := _share(text)) is not None:
        return share
    choice = f"{words[0]}, {words[1]} or a share of its rating such as 85%"
    choice = choice if table in _RATED else f"{words[0]} or {words[1]}"
    raise ValueError(f"{quoted(text)} is not a state of a {table}: {choice}{did_you_mean(text, map(str, words))}")


def _share(text: str) -> float | None:
    """A workbook holds 85% as 0.85. In text, a bare 1 may be a flag and a bare 85 amperes, so neither is a share."""
    number = re.fullmatch(r"(-?[0-9]{1,9})([.,][0-9]+)? ?(%)?", text)
    if number is None or not (number[2] or number[3] or (isinstance(text, StoredNumber) and number[1] == "1")):
        return None
    share = round(float(number[1] + (number[2] or "").replace(",", ".")) / (100 if number[3] else 1), 12)
    if not 0 < share <= MAX_SHARE:
        hint = '; for no rating at all, write "out"' if share == 0 else ""
        raise ValueError(f"{quoted(text)} is not a share above 0% and up to {MAX_SHARE:.0%}{hint}")
    return share
