"""From a local clock to UTC, through the hour that it repeats and the hour that it skips."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import NamedTuple

from connectors.series.values import DAY_SECONDS
from connectors.tables.stamps import Stamp


class Instants(NamedTuple):
    seconds: list[int | None]
    """Unix time per stamp; None for a time that the clock skipped."""
    doubtful: list[int]
    """The stamps of a repeated hour that are too far out of order to tell which pass they belong to."""


def offsets_at(clock_seconds: int, zone: tzinfo) -> tuple[int, int]:
    """The zone's offset before and after any change at this reading of its clock."""
    moment = datetime.fromtimestamp(clock_seconds, UTC).replace(tzinfo=zone)
    before, after = moment.timestamp(), moment.replace(fold=1).timestamp()
    return clock_seconds - int(before), clock_seconds - int(after)


def to_utc(stamps: Sequence[Stamp], zone: tzinfo, *, ending: bool = False) -> Instants:
    """The moment of a change has two names, 02:00 and 03:00. A start has the new clock's, unless its logger was early.

    An end may have either, so the reading that leaves the rows in the best order counts.
    """
    readings = [_read(stamps, zone)]
    early = [int(stamp.late < 0) for stamp in stamps]
    for shifts in [early] * any(early) + [[1] * len(stamps)] * ending:
        pairs = zip(stamps, shifts, strict=True)
        before, doubtful = _read([stamp._replace(seconds=stamp.seconds - shift) for stamp, shift in pairs], zone)
        readings.append(Instants([at and at + shift for at, shift in zip(before, shifts, strict=True)], doubtful))
    if len(readings) == 1:
        return readings[0]
    best = min(readings, key=_disorder)
    each = zip(best.seconds, *(reading.seconds for reading in readings), strict=True)
    return Instants([next(filter(None, options), None) for options in each], best.doubtful)


def _disorder(reading: Instants) -> tuple[int, int, int]:
    seconds = [at for at in reading.seconds if at is not None]
    backwards = sum(following < one for one, following in pairwise(seconds))
    return len(seconds) - len(set(seconds)), len(reading.doubtful), min(backwards, len(seconds) - 1 - backwards)


def _read(stamps: Sequence[Stamp], zone: tzinfo) -> Instants:
    seconds: list[int | None] = []
    repeated: dict[int, list[int]] = defaultdict(list)
    for index, stamp in enumerate(stamps):
        before, after = offsets_at(stamp.seconds, zone) if stamp.offset is None else (stamp.offset, stamp.offset)
        seconds.append(None if before < after else stamp.seconds - before)
        if before > after:
            repeated[stamp.seconds // DAY_SECONDS].append(index)
    doubtful = []
    for indices in repeated.values():
        second_pass = _second_pass(stamps, indices)
        if second_pass is None:
            doubtful += indices
            second_pass = _repeats(stamps, indices)
        for index in second_pass:
            seconds[index] = stamps[index].seconds - offsets_at(stamps[index].seconds, zone)[1]
    return Instants(seconds, doubtful)


def _second_pass(stamps: Sequence[Stamp], indices: list[int]) -> list[int] | None:
    """Which stamps of one repeated hour came after the change, judged by the order of the rows around them."""
    hour, members = stamps[indices[0]].seconds, set(indices)
    day = [index for index, stamp in enumerate(stamps) if stamp.seconds // DAY_SECONDS == hour // DAY_SECONDS]
    course = [hour if index in members else stamps[index].seconds for index in day]
    newest_first = course != sorted(course)
    if newest_first and course != sorted(course, reverse=True):
        return None
    indices = indices[::-1] if newest_first else indices
    readings = [stamps[index].seconds for index in indices]
    if readings == sorted(readings):  # as a spreadsheet sorts them, which keeps equal times in order either way
        return None if newest_first else _repeats(stamps, indices)
    turns = [place for place, (one, following) in enumerate(pairwise(readings), 1) if following <= one]
    return indices[turns[0] :] if len(turns) == 1 else None


def _repeats(stamps: Sequence[Stamp], indices: list[int]) -> list[int]:
    seen: Counter[int] = Counter()
    repeats = []
    for index in indices:
        if seen[stamps[index].seconds]:
            repeats.append(index)
        seen[stamps[index].seconds] += 1
    return repeats
