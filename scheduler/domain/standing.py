"""How the grid may stand: works and ratings, regulators, and the name of a case.

Elements are named as in a plan: `line 3`, `trafo 0`, `trafo3w 1`, `bus 7`, `switch 193`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

Edge = Literal["upper", "lower"]


class Change(NamedTuple):
    """One departure from the network file."""

    element: str
    state: Literal["out", "in", "open", "closed"] | float
    """A number is the part of its rating that is left: 0.85."""

    def __str__(self) -> str:
        if isinstance(self.state, str):
            return f"{self.element} {self.state}"
        return f"{self.element} rated {100 * self.state:g}%"


Switching = tuple[Change, ...]
"""A switching state with its ratings, sorted by element. Empty for the network file's own."""


@dataclass(frozen=True)
class Outage:
    start: datetime
    end: datetime | None
    """None means until further notice."""
    change: Change
    reason: str = ""


@dataclass(frozen=True)
class Regulator:
    trafos: tuple[str, ...]
    """Their taps move together."""
    bus: int
    vm_lower_pu: float
    vm_upper_pu: float


@dataclass(frozen=True)
class CaseName:
    works: tuple[str, ...] = ()
    """The changes in force, as text: `line 0 out`."""
    lost: str | None = None
    edge: Edge | None = None
    """None on a grid without regulators."""

    def __str__(self) -> str:
        works = ", ".join(self.works[:3]) + (f" and {len(self.works) - 3} more" if self.works[3:] else "")
        parts = (
            self.lost and f"if {self.lost} trips",
            works and f"with {works}",
            self.edge and f"at the regulators' {self.edge} edge",
        )
        return ", ".join(filter(None, parts))


def states_during(outages: Sequence[Outage], start: datetime, end: datetime) -> list[Switching]:
    """Every state that occurs from `start` to `end`, the longest first. Of two rows on one element the later counts."""
    inside = (moment for row in outages for moment in (row.start, row.end) if moment and start < moment < end)
    seconds: Counter[Switching] = Counter()
    for first, last in pairwise(sorted({start, end, *inside})):
        seconds[state_at(outages, first)] += int((last - first).total_seconds() * 1000)
    return [state for state, _ in seconds.most_common()]


def state_at(outages: Sequence[Outage], moment: datetime) -> Switching:
    rows = (row for row in outages if row.start <= moment and (row.end is None or moment < row.end))
    changes = {(row.change.element, isinstance(row.change.state, str)): row.change for row in rows}
    return tuple(changes[key] for key in sorted(changes))


def split_element(element: str) -> tuple[str, int]:
    """Its table and index."""
    table, index = element.split()
    return table, int(index)
