"""All that a move depends on, so that the control loop can tell when to think again, and say why."""

from collections.abc import Iterator
from typing import NamedTuple

from scheduler.daemon.limits.handover import Detour, Move
from scheduler.daemon.limits.overrides import Override
from scheduler.domain.plan import Plan
from scheduler.domain.words import listed


class Situation(NamedTuple):
    plan: Plan
    detour: Detour | None
    detour_error: str | None
    overrides: tuple[Override, ...]
    distrusted: frozenset[str]
    silent: frozenset[str]
    ahead: frozenset[str]
    confirmations: int
    revision: int
    steps: tuple[int | None, int | None]
    """The present one, and the one that the guard looks ahead to."""


Decision = tuple[Situation, Move]


def reason_for(decision: Decision, before: Decision | None) -> str:
    """For the record of a revision, given the last decision that was carried out."""
    reason = "; ".join(_causes(decision, before)) or "raises after the cuts"
    situation, move = decision
    return f"{reason}; cuts first" if set(move.waiting_for) - situation.silent and not move.suspects else reason


def _causes(decision: Decision, before: Decision | None) -> Iterator[str]:
    now, move = decision
    old, suspects = (before[0], before[1].suspects) if before else (None, frozenset())
    if move.suspects - suspects:
        yield f"guard tripped by {listed(sorted(move.suspects))}"
    elif suspects and not move.suspects:
        yield "guard released"
    if old is None:
        yield "start-up"
    elif now.plan is not old.plan:
        yield "new plan"
    earlier = old.overrides if old else ()
    if capped := [override.target for override in now.overrides if override not in earlier]:
        yield f"override on {listed(capped)}"
    targets = {override.target for override in now.overrides}
    if freed := [override.target for override in earlier if override.target not in targets]:
        yield f"override on {listed(freed)} ended"
    if now.detour and now.detour is not (old and old.detour):
        yield f"planned around silent {listed(now.detour.held.ders)}"
    if now.detour_error and not (old and old.detour_error):
        yield "planning around silent gateways failed"
    if now.ahead:
        yield f"{listed(sorted(now.ahead))} held an unknown revision"
