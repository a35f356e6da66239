"""What a site's gateways follow over time: both tiers per interval, and `firm_mw` outside the intervals."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Self

import numpy as np

from scheduler.arrays import Floats, Ints
from scheduler.horizon import Horizon
from scheduler.plan import Plan
from scheduler.terms import Limits


def edges_of(horizon: Horizon) -> Ints:
    return int(horizon.start.timestamp()) + np.arange(horizon.count + 1) * horizon.step_minutes * 60


@dataclass(frozen=True, eq=False)
class Timetable:
    """Arrays are intervals × DERs. Intervals are a plan's steps, except while the step length changes."""

    ders: tuple[str, ...]
    edges: Ints
    """The Unix times at which the intervals start, and the last one's end."""
    limit_mw: Floats
    secure_mw: Floats
    firm_mw: Floats
    """Per DER."""

    @classmethod
    def of_plan(cls, plan: Plan) -> Self:
        firm_mw = np.array([der.firm_mw for der in plan.register], dtype=float)
        return cls(plan.register.ids, edges_of(plan.horizon), plan.limit_mw, plan.secure_mw, firm_mw)

    @classmethod
    def empty(cls) -> Self:
        return cls((), np.zeros(0, dtype=np.intp), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))

    @cached_property
    def column(self) -> dict[str, int]:
        return {der: column for column, der in enumerate(self.ders)}

    @cached_property
    def times(self) -> tuple[datetime, ...]:
        """The edges in UTC."""
        return tuple(datetime.fromtimestamp(edge, UTC) for edge in self.edges.tolist())

    def index_of(self, moment: datetime) -> int | None:
        """The interval that holds `moment`, if any does."""
        index = int(np.searchsorted(self.edges, moment.timestamp(), side="right")) - 1
        return index if 0 <= index < len(self.edges) - 1 else None

    def at(self, moment: datetime) -> Limits:
        """Both tiers per DER."""
        index = self.index_of(moment)
        if index is None:
            return Limits(self.firm_mw, self.firm_mw)
        return Limits(self.limit_mw[index], self.secure_mw[index])
