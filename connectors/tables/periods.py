"""Rows named by a date and the number of a period in it, as settlement data are."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set
from datetime import tzinfo
from typing import NamedTuple

from config.findings import quoted
from connectors.series.values import DAY_SECONDS
from connectors.tables.clock import offsets_at
from connectors.tables.headings import plain
from connectors.tables.stamps import Ambiguous, Span, Stamp, parse_stamp

JOINT = " period "
"""Between the date and the number, in a row's time."""
NUMBER = re.compile(r"(?:[A-Za-z]{1,3} ?)?(\d{1,4})(?:[.,]0+)?")

_MINUTES = (60, 30, 15, 10, 5)
_LENGTHS = {
    r"(^|_)(\d+)_?min": None,
    r"quarter|viertel|kwartier|(^|_)qh": 15,
    r"half_?hour|halbstunde": 30,
    r"(^|_)(hour|hr|he|stunde|uur|heure|hora|ora)s?(_|$)": 60,
}
_HEADING = re.compile(r"(^|_)(period|periodo|p[ée]riode|interval|intervall|position|slot|sp|ptu|pte|isp|mtu|hh)(_|$)")


Period = tuple[int, int]
"""The day, as its clock's midnight, and the number."""


class Numbering(NamedTuple):
    seconds: int
    first: int
    """The number of the period that starts at midnight."""
    by_clock: frozenset[int]
    """The days of a clock change on which numbers follow the clock, skipping or repeating, rather than count on."""


def heads_periods(heading: str) -> bool:
    name = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    return bool(_HEADING.search(name)) or any(re.search(pattern, name) for pattern in list(_LENGTHS)[1:])


def parse_period(text: str, day_first: bool | None) -> Period:
    """Raises ValueError with a sentence."""
    date, _, period = text.rpartition(JOINT)
    day, number = parse_stamp(date, day_first), NUMBER.fullmatch(period)
    if number is None or not day.has_date or day.seconds % DAY_SECONDS:
        raise ValueError(f"{quoted(text)} is not a date and the number of a period")
    return day.seconds, int(number[1])


def numbering_of(
    sequences: Sequence[Sequence[Period]],
    filled: Set[Period],
    heading: str,
    zone: tzinfo,
    minutes: int | None,
    ending: bool | None,
) -> Numbering:
    """`minutes` and `ending` are what the settings say. Raises Ambiguous if the file needs them and they are unset."""
    numbers: dict[int, set[int]] = defaultdict(set)
    repeating = set()
    for sequence in sequences:
        for (day, number), count in Counter(sequence).items():
            numbers[day].add(number)
            repeating |= {day} if count > 1 else set()
    first = min(1, *map(min, numbers.values()))
    counts = {day: max(found) + 1 - first for day, found in numbers.items()}
    minutes = _stated_minutes(heading) or _minutes_that_fill_a_day(counts, zone) or minutes
    if minutes is None:
        raise Ambiguous("no day is whole, so a period's length is unclear; set period_minutes under [files]")
    seconds, usual = minutes * 60, DAY_SECONDS // (minutes * 60)
    ends_a_day = any(count >= min(usual, day_seconds(day, zone) // seconds) for day, count in counts.items())
    if first and not ends_a_day and plain(heading) in ("hour", "hr", "stunde", "uur", "heure"):
        if ending is None:
            raise Ambiguous('hours may count from 0 or from 1; set stamps = "start" for 0, or "end" for 1')
        first = int(ending)
    last = {day: number + 1 - first for day, number in sorted(filled)}
    skipping = {day for day, count in last.items() if day_seconds(day, zone) // seconds < count <= usual}
    return Numbering(seconds, first, frozenset(skipping | {day for day in repeating if counts[day] <= usual}))


def span_of(day: int, number: int, numbering: Numbering, zone: tzinfo) -> Span | None:
    """None for a period that its day does not have."""
    since_midnight, length = (number - numbering.first) * numbering.seconds, day_seconds(day, zone)
    offset = None if day in numbering.by_clock else offsets_at(day, zone)[0]
    if since_midnight >= (DAY_SECONDS if offset is None else length):
        return None
    start = Stamp(day + since_midnight, offset)
    return start, Stamp(start.seconds + numbering.seconds, has_date=False)


def day_seconds(day: int, zone: tzinfo) -> int:
    return DAY_SECONDS + offsets_at(day, zone)[0] - offsets_at(day + DAY_SECONDS, zone)[0]


def _stated_minutes(heading: str) -> int | None:
    for pattern, minutes in _LENGTHS.items():
        if found := re.search(pattern, plain(heading)):
            return minutes or (int(found[2]) if int(found[2]) in _MINUTES else None)
    return None


def _minutes_that_fill_a_day(counts: Mapping[int, int], zone: tzinfo) -> int | None:
    """The fullest day counts, since another may be unfinished. One too full is a fault, to be named by its row."""
    fitting = [
        minutes
        for day, count in counts.items()
        for minutes in _MINUTES
        if count * minutes * 60 in (DAY_SECONDS, day_seconds(day, zone))
    ]
    if fitting:
        return min(fitting)
    return next((minutes for minutes in _MINUTES if max(counts.values()) * minutes == 25 * 60), None)
