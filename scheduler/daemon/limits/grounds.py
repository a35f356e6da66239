"""Why a DER's limit in force is under its capacity."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.timetable import IMPORT, LIMIT
from scheduler.domain.caps import Direction
from scheduler.domain.plan import CURTAILED_MW, Plan
from scheduler.domain.spans import Why


@dataclass(frozen=True)
class Grounds:
    """What held the limits below the plan's when they were sent."""

    guard: bool = False
    trims: Mapping[str, str] = field(default_factory=dict)
    """By DER, the element that it was trimmed for, such as `line 3`; empty if none is known."""
    overrides: tuple[Override, ...] = ()
    secure_only: frozenset[str] = frozenset()
    """The DERs that are never sent more than the secure tier."""

    def why(self, plan: Plan, step: int | None, column: int, direction: Direction, sent_mw: float) -> Why:
        """`step` is None where the plan or the schedule has run out."""
        der, exports = plan.register.ders[column], direction == "export"
        tier = LIMIT if exports else IMPORT
        caps = [one for one in self.overrides if one.covers(der) and tier in one.caps_mw]
        if any(one.scope == "der" and abs(one.caps_mw[tier] - sent_mw) <= CURTAILED_MW for one in caps):
            return Why("override")
        if step is None:
            return Why("expired")
        if sent_mw >= (plan.limit_mw if exports else plan.import_limit_mw)[step, column] - CURTAILED_MW:
            return Why.of((plan.causes if exports else plan.import_causes).get((step, der.id)))
        secured = exports and abs(sent_mw - plan.secure_mw[step, column]) <= CURTAILED_MW
        if secured and (self.guard or der.id in self.secure_only):
            return Why("secure-only" if der.id in self.secure_only else "guard")
        if der.id in self.trims:
            return Why.of_trim(self.trims[der.id])
        return Why("override" if any(one.scope != "der" for one in caps) else "handover")
