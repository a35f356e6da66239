"""Operators' caps, and what they leave of a timetable. They rank above the floors."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

import numpy as np

from scheduler.daemon.limits.timetable import IMPORT, LIMIT, ROUNDING_MW, SECURE, Timetable
from scheduler.domain.arrays import Floats, Ints
from scheduler.domain.plan import Plan
from scheduler.domain.register import Der

Scope = Literal["der", "group", "site"]


@dataclass(frozen=True)
class Override:
    """An operator's cap on one DER, or on the sum of a group's or the site's limits."""

    der: str
    """A DER's id or a group's name; empty for the site."""
    limit_mw: float | None
    until: datetime
    reason: str
    created: datetime
    user: str
    """The account that ran the command."""
    import_limit_mw: float | None = None
    """None leaves that direction alone."""
    scope: Scope = "der"

    @property
    def target(self) -> str:
        return {"der": self.der, "group": f"group {self.der}", "site": "the site"}[self.scope]

    def covers(self, der: Der) -> bool:
        return self.scope == "site" or self.der == (der.group if self.scope == "group" else der.id)

    @property
    def caps_mw(self) -> dict[int, float]:
        """By tier."""
        caps = {LIMIT: self.limit_mw, IMPORT: self.import_limit_mw}
        return {tier: cap_mw for tier, cap_mw in caps.items() if cap_mw is not None}


def ceilings(base: Timetable, overrides: Collection[Override], plan: Plan) -> Timetable:
    """The most that the caps leave of any limit, infinite where there is none. `base` has the plan's DERs first.

    A cap lies on the firm powers and on every interval that starts before it ends. A shared one is divided by the
    limits in `base`, after the narrower caps, so that what those free goes to others.
    """
    tiers, register = base.tiers, plan.register
    most_mw = np.full(tiers.shape, np.inf)
    floors_mw = {LIMIT: register.floor_mw, IMPORT: register.firm_import_mw}
    in_order = plan.rules.allocation.priority in ("lifo", "lifo-strict")
    rank = np.array([der.priority * in_order for der in register])
    for override in sorted(overrides, key=lambda one: get_args(Scope).index(one.scope)):
        columns = _columns(override, base, plan)
        place = np.ix_(base.before(override.until), columns)
        for tier, cap_mw in override.caps_mw.items():
            if override.scope == "der":
                most_mw[tier][place] = np.minimum(most_mw[tier][place], cap_mw)
            else:
                asked_mw = np.minimum(tiers[tier][place], most_mw[tier][place])
                most_mw[tier][place] = _shared(cap_mw, asked_mw, floors_mw[tier][columns], rank[columns])
    most_mw[SECURE] = most_mw[LIMIT]
    return base.with_tiers(most_mw)


def ceilings_for_now(
    most: Timetable, sent: Timetable, held: Timetable, overrides: Collection[Override], plan: Plan
) -> Floats:
    """Under a shared cap, nobody rises while another may hold more than its share."""
    most_mw = most.tiers
    for override in (one for one in overrides if one.scope != "der"):
        place = slice(None), _columns(override, most, plan)
        for tier in override.caps_mw:
            share_mw = most.tiers[tier][place]
            waits = (held.tiers[tier][place] > share_mw + ROUNDING_MW).any(axis=1, keepdims=True)
            most_mw[tier][place] = np.minimum(most_mw[tier][place], np.where(waits, sent.tiers[tier][place], np.inf))
    most_mw[SECURE] = most_mw[LIMIT]
    return most_mw


def _columns(override: Override, limits: Timetable, plan: Plan) -> Ints:
    if override.scope == "der":
        return np.array([limits.column[override.der]] if override.der in limits.column else [], dtype=np.intp)
    return np.flatnonzero([override.covers(der) for der in plan.register])


def _shared(cap_mw: float, limit_mw: Floats, floor_mw: Floats, rank: Ints) -> Floats:
    """Per interval: the floors first, then each rank from the senior down. Those that share get equal parts."""
    floors = np.minimum(limit_mw, floor_mw)
    shared, left_mw = np.zeros_like(limit_mw), np.full((len(limit_mw), 1), float(cap_mw))
    layers = [(slice(None), floors), *((rank == each, limit_mw - floors) for each in np.unique(rank))]
    for columns, asked_mw in layers:
        total_mw = asked_mw[:, columns].sum(axis=1, keepdims=True)
        shared[:, columns] += asked_mw[:, columns] * np.minimum(left_mw / np.maximum(total_mw, 1e-12), 1)
        left_mw = np.maximum(left_mw - total_mw, 0)
    return np.minimum(np.floor(shared * 1e6 + 1e-3) / 1e6, limit_mw)
