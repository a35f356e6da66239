"""All that a move depends on, so that the control loop can tell when to think again, and the move itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from scheduler.daemon.limits.adjustments import Adjustments
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.plan import Plan


@dataclass(frozen=True, eq=False)
class Detour:
    """A plan's limits, lowered until they are safe beside what silent gateways may hold."""

    held: Timetable
    """For the silent ones only."""
    limits: Timetable
    fallbacks: tuple[str, ...] = ()
    """What went wrong beyond the plan's own fallbacks, such as a held limit that is unsafe by itself."""


class Situation(NamedTuple):
    plan: Plan
    detour: Detour | None
    detour_error: str | None
    overrides: tuple[Override, ...]
    live: Adjustments
    distrusted: frozenset[str]
    silent: frozenset[str]
    stuck: Mapping[str, tuple[float, float]]
    """The export and import set points that RTUs may be left with. Unlike a schedule's, these outlast their step."""
    secure_only: frozenset[str]
    """DERs that cannot fall back by themselves, and so never get more than `secure_mw`."""
    ahead: frozenset[str]
    confirmations: int
    revision: int
    steps: tuple[int | None, int | None]
    """The present one, and the one that the guard looks ahead to."""


@dataclass(frozen=True, eq=False)
class Move:
    limits: Timetable
    """What to send now."""
    degraded: bool
    fallbacks: tuple[str, ...]
    """The detour's. They stand until the next one is known, or else each replan would lift the mark for a moment."""
    suspects: frozenset[str]
    """The distrusted DERs that the plan, or limits still held, count on being idle. Any trips the guard."""
    waiting_for: tuple[str, ...]
    """The gateways that may hold more than the plan allows."""
    detour_around: Timetable | None
    """What silent gateways may hold, if that calls for a new detour."""
    held: Timetable
    base: Timetable
    """The plan's limits after the detour and the guard, before overrides and live control."""
    ceilings: Timetable
    """What overrides leave; infinite where there is none."""


Decision = tuple[Situation, Move]
