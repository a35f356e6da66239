"""When to trim, lift and lease. Vectors are per column.

Limits move by a whole margin, and then stay for as long as most of it is left. With that and a dead band on raises,
noise moves nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.terms import Limits
from scheduler.live.room import Room
from scheduler.live.rooms import Rooms
from scheduler.live.standing import NOISE_MW, Standing

_WORTH_RAISING, _WORTH_RAISING_AGAIN, _WORTH_LOWERING = 0.004, 0.025, 0.05  # of all that is used
_WORTH_LIFTING = 0.01
_WORTH_TO_ONE = 0.1  # of what one DER wants
_NEW_WISHES = 0.05


@dataclass(frozen=True, eq=False)
class Timers:
    room_since: Floats | float = np.nan
    """Since when readings have shown room above a trim, as a Unix time; NaN if they do not."""
    wanted_mw: Floats | None = None
    """When the leases were last shared out."""


def protect(standing: Standing, rooms: Rooms, timers: Timers, *, replanned: bool) -> tuple[Timers, bool]:
    """Take back the leases, and then trim, as far as safety asks. Returns whether anything fell."""
    base, leased = standing.trimmed(overridden=True), bool(standing.leased_mw.any())
    sent_anew = leased and (replanned or standing.renewal_due)
    if ended := sent_anew and not rooms.to_renew.passes(standing.with_leases(standing.leased_mw), standing.trimmed()):
        standing.end_leases()
        leased = False
    if leased and rooms.to_renew.holds(standing.with_leases(standing.leased_mw)):
        return timers, False
    if rooms.to_keep.holds(base):
        if not leased or rooms.to_renew.holds(standing.with_leases(standing.leased_mw), standing.trimmed()):
            return timers, ended
    else:
        fell = standing.cut(rooms.to_cut.cut(base), rooms.to_cut.danger(base))
        timers = replace(timers, room_since=np.where(fell, np.nan, timers.room_since))
    standing.end_leases()
    return timers, True


def lift(
    standing: Standing, room: Room, timers: Timers, wanted_mw: Floats, read_at: float, hold_seconds: float
) -> tuple[Timers, Limits]:
    """Lift the trims above which there has been room for long enough. Returns what the others may yet get back."""
    base, trimmed = standing.trimmed(), np.isfinite(standing.caps_mw).any(axis=0)
    if not trimmed.any():
        return replace(timers, room_since=np.nan), base
    lifted = room.raised(base, Limits(*standing.planned_mw))
    gain_mw = (np.array(lifted[:2]) - np.array(base[:2])).max(axis=0)
    whole = (np.array(lifted[:2]) >= standing.planned_mw - NOISE_MW).all(axis=0)
    roomy = trimmed & (whole | ((gain_mw > 0) & _is_worth_raising(gain_mw, base.limit_mw, wanted_mw, _WORTH_LIFTING)))
    since = np.where(roomy, np.fmin(timers.room_since, read_at), np.nan)
    if (ripe := read_at - since >= hold_seconds).any() and room.passes(
        Limits(*np.where(ripe, lifted[:2], base[:2])), base
    ):
        standing.lift(lifted, ripe)
        standing.end_leases()
    return replace(timers, room_since=np.where(ripe, np.nan, since)), lifted


def lease(
    standing: Standing,
    room: Room,
    timers: Timers,
    reserved: Limits,
    wanted_mw: Floats,
    curtailed: Mask,
    can_follow: Mask,
    *,
    refining: bool,
) -> Timers:
    """Towards what a plan on the estimate would give. The room that trims are `reserved` is not lent.

    `refining` is true once after each change, when the first few readings have been averaged.
    """
    eligible = curtailed & can_follow & np.isinf(standing.caps_mw[0]) & (standing.override_mw > standing.planned_mw[0])
    if not eligible.any() and not standing.leased_mw.any():
        return timers
    most_mw = np.where(can_follow, np.maximum(standing.override_mw, reserved.limit_mw), reserved.limit_mw)
    best_mw = np.minimum(room.best(most_mw), most_mw)
    most_mw = np.where(eligible, np.maximum(best_mw, reserved.limit_mw), reserved.limit_mw)
    found = reserved
    if (most_mw > reserved.limit_mw).any():
        found = room.raised(reserved, Limits(most_mw, np.where(standing.is_export, reserved.secure_mw, most_mw)))
    leased_mw = found.limit_mw * eligible * (found.limit_mw > standing.planned_mw[0] + NOISE_MW)
    now_mw, then_mw = (standing.with_leases(mw).limit_mw for mw in (standing.leased_mw, leased_mw))
    # One that uses all it has may use more, though its telemetry cannot say how much.
    gain_mw = np.minimum(then_mw, 1.1 * wanted_mw) - np.minimum(now_mw, 1.1 * wanted_mw)
    shifted = timers.wanted_mw is not None and standing.leased_mw.any() and _differ(timers.wanted_mw, wanted_mw)
    too_much = -gain_mw.sum() > _WORTH_LOWERING * np.minimum(now_mw, wanted_mw).sum()
    worth = _WORTH_RAISING_AGAIN if standing.leased_mw.any() and not refining else _WORTH_RAISING
    if shifted or too_much or _is_worth_raising(gain_mw, now_mw, wanted_mw, worth):
        standing.leased_mw = leased_mw * room.passes(standing.with_leases(leased_mw), standing.trimmed())
        return replace(timers, wanted_mw=wanted_mw)
    return timers


def _is_worth_raising(gain_mw: Floats, limit_mw: Floats, wanted_mw: Floats, worth: float) -> bool:
    used_mw = np.minimum(limit_mw, wanted_mw).sum()
    matters_to_one = (gain_mw > _WORTH_TO_ONE * wanted_mw).any() and gain_mw.sum() > gain_mw.max() / 2
    return bool(gain_mw.sum() > worth * used_mw * (0.3 if matters_to_one else 1))


def _differ(before_mw: Floats, now_mw: Floats) -> bool:
    return bool(np.abs(now_mw - before_mw).sum() > _NEW_WISHES * before_mw.sum())
