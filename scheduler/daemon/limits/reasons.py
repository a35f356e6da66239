"""Why a revision was sent, in words for the record."""

from collections.abc import Iterator, Sequence

from scheduler.daemon.limits.adjustments import Adjustments
from scheduler.daemon.limits.revision import RENEWAL
from scheduler.daemon.limits.situation import Decision
from scheduler.domain.live import Lease, Trim
from scheduler.domain.words import listed


def reason_for(decision: Decision, before: Decision | None) -> str:
    """Given the last decision that was carried out."""
    situation, move = decision
    reason = "; ".join(_causes(decision, before))
    if not reason and before and _only_renews(decision, before):
        return RENEWAL
    reason = reason or "raises after the cuts"
    return f"{reason}; cuts first" if set(move.waiting_for) - situation.silent and not move.suspects else reason


def _only_renews(decision: Decision, before: Decision) -> bool:
    (now, move), (old, earlier) = decision, before
    return now.live.leases != old.live.leases and not earlier.waiting_for and not move.waiting_for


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
    yield from _live_causes(now.live, old.live if old else Adjustments())


def _live_causes(now: Adjustments, old: Adjustments) -> Iterator[str]:
    for name, ended, new, earlier in (
        ("trim on", "lifted", _values(now.trims), _values(old.trims)),
        ("lease to", "ended", _values(now.leases), _values(old.leases)),
    ):
        if changed := [der for der, values in new.items() if values != earlier.get(der)]:
            yield f"{name} {listed(changed)}"
        if gone := [der for der in earlier if der not in new]:
            yield f"{name} {listed(gone)} {ended}"
    if now.degraded != old.degraded:
        yield "live control degraded" if now.degraded else "live control recovered"


def _values(adjustments: Sequence[Trim | Lease]) -> dict[str, object]:
    """A trim that lasts longer is news, and a lease that does is not."""
    return {one.der: one if isinstance(one, Trim) else (one.limit_mw, one.import_limit_mw) for one in adjustments}
