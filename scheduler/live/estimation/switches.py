"""Measured switches. One is believed at once, unless the flows read since show that it has not moved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from scheduler.live.estimation.news import Past
from scheduler.live.estimation.observation import Observation

Closed = Mapping[str, bool]
"""By element."""

_DISPROVED = 20.0  # how much better another switching state must fit the flows
_TRIED_ALONE = 4


@dataclass(frozen=True, eq=False)
class Switches:
    known: Closed = field(default_factory=dict)
    """As they stood when flows were last taken in."""
    moved_at: Mapping[str, float] = field(default_factory=dict)
    """Since when each has been read otherwise, as a Unix time."""


def believed(
    claimed: Closed,
    read_at: Mapping[str, float],
    before: Switches,
    past: Past,
    observe: Callable[[Closed, Past, float], Observation],
) -> tuple[Closed, Observation, Switches]:
    """`observe` takes a switching state, the past, and the time from which readings count."""
    known = before.known
    moved_at = {each: before.moved_at.get(each, read_at[each]) for each in claimed if claimed[each] != known[each]}
    if not moved_at:
        return claimed, observe(claimed, past, -np.inf), Switches(claimed)
    # Means from before must not speak for either state, so each is judged on the newest readings alone.
    after, afresh = max(moved_at.values()), past.afresh()
    found = observe(claimed, afresh, after)
    if found.taken_at is None or found.estimate is None:
        return claimed, found, Switches(known, moved_at)
    rivals = [known, *({**claimed, each: known[each]} for each in moved_at if 1 < len(moved_at) <= _TRIED_ALONE)]
    closed, other = min(((each, observe(each, afresh, after)) for each in rivals), key=lambda pair: pair[1].cost)
    if other.cost + _DISPROVED >= found.cost:
        return claimed, found, Switches(claimed)
    disproved = {each: time for each, time in moved_at.items() if closed[each] == known[each]}
    return closed, observe(known, past, -np.inf) if closed == known else other, Switches(closed, disproved)
