"""What a site's gateways follow over time: three tiers per interval, and the firm powers outside the intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Self

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.plan import Plan
from scheduler.domain.terms import Limits

ROUNDING_MW = 2e-6
"""Plans are rounded down to 1 W, so a limit may lie that far below `firm_mw`."""
LIMIT, SECURE, IMPORT = range(3)
"""The order of `Timetable.tiers`, and of `Limits`."""


@dataclass(frozen=True, eq=False)
class Timetable:
    """Arrays are intervals × DERs. Methods that take another timetable need it on the same intervals and DERs."""

    ders: tuple[str, ...]
    edges: Ints
    """The Unix times at which the intervals start, and the last one's end."""
    limit_mw: Floats
    secure_mw: Floats
    firm_mw: Floats
    """Per DER."""
    idle: Mask | None = None
    """Where `limit_mw` is safe only while that DER stays at its minimum."""
    import_limit_mw: Floats = None  # type: ignore[assignment]
    firm_import_mw: Floats = None  # type: ignore[assignment]
    """Per DER. Both are zero if they are not given."""

    def __post_init__(self) -> None:
        for name, like in (("import_limit_mw", self.limit_mw), ("firm_import_mw", self.firm_mw)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.zeros(like.shape))

    @classmethod
    def of_plan(cls, plan: Plan) -> Self:
        register, firm_mw = plan.register, np.array([der.firm_mw for der in plan.register], dtype=float)
        imports = plan.import_limit_mw, register.firm_import_mw
        return cls(register.ids, plan.horizon.edges, plan.limit_mw, plan.secure_mw, firm_mw, plan.idle, *imports)

    @classmethod
    def of_tiers(cls, ders: Sequence[str], edges: Ints, tiers: Floats, idle: Mask | None = None) -> Self:
        inside, outside = tiers[:, :-1], tiers[:, -1]
        exports = inside[LIMIT], inside[SECURE], outside[LIMIT]
        return cls(tuple(ders), edges, *exports, idle, inside[IMPORT], outside[IMPORT])

    @classmethod
    def empty(cls) -> Self:
        return cls.of_tiers((), np.zeros(1, dtype=np.intp), np.zeros((3, 1, 0)))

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
        """Each tier per DER."""
        return Limits(*self.tiers_at(moment))

    def tiers_at(self, moment: datetime) -> Floats:
        """Tiers × DERs."""
        index = self.index_of(moment)
        if index is None:
            return np.stack([self.firm_mw, self.firm_mw, self.firm_import_mw])
        return np.stack([self.limit_mw[index], self.secure_mw[index], self.import_limit_mw[index]])

    @cached_property
    def counted_idle(self) -> Mask:
        return np.zeros(self.limit_mw.shape, dtype=bool) if self.idle is None else self.idle

    @property
    def tiers(self) -> Floats:
        """Tiers × intervals × DERs, with one more interval for all time outside the others. A new array each time."""
        tiers = np.empty((3, len(self.edges), len(self.ders)))
        tiers[LIMIT, :-1], tiers[SECURE, :-1], tiers[IMPORT, :-1] = self.limit_mw, self.secure_mw, self.import_limit_mw
        tiers[:IMPORT, -1], tiers[IMPORT, -1] = self.firm_mw, self.firm_import_mw
        return tiers

    def with_tiers(self, tiers: Floats) -> Self:
        return self.of_tiers(self.ders, self.edges, tiers, self.idle)

    def before(self, moment: datetime) -> Mask:
        """The rows of `tiers` that start before `moment`. The last one always does."""
        return np.append(self.edges[:-1], 0) < moment.timestamp()

    def idle_during(self, first: datetime, last: datetime) -> set[str]:
        """The DERs counted idle at any moment from `first` to `last`."""
        rows = (self.edges[1:] > first.timestamp()) & (self.edges[:-1] <= last.timestamp())
        return {self.ders[column] for column in np.flatnonzero(self.counted_idle[rows].any(axis=0))}

    def since(self, moment: datetime) -> Self:
        """Without the intervals that have ended."""
        rows = slice(int(np.count_nonzero(self.edges[1:] <= moment.timestamp())), None)
        return self.of_tiers(self.ders, self.edges[rows], self.tiers[:, rows], self.counted_idle[rows])

    def until(self, moment: datetime) -> Self:
        """Only the intervals that end by `moment`, and zero outside them."""
        count = int(np.count_nonzero(self.edges[1:] <= moment.timestamp()))
        tiers = self.tiers[:, : count + 1]
        tiers[:, -1] = 0
        return self.of_tiers(self.ders, self.edges[: count + 1], tiers)

    def for_ders(self, ders: Sequence[str]) -> Self:
        """These DERs in this order, with zeros for those it does not have."""
        if tuple(ders) == self.ders:
            return self
        columns = [self.column.get(der, -1) for der in ders]

        def picked(values: Any) -> Any:
            return np.concatenate([values, np.zeros((*values.shape[:-1], 1), values.dtype)], axis=-1)[..., columns]

        return self.of_tiers(ders, self.edges, picked(self.tiers), picked(self.counted_idle))

    def on(self, edges: Ints, pick: np.ufunc, now: datetime) -> Self:
        """On other intervals. `pick`, `np.minimum` or `np.maximum`, chooses where one of them spans several values.

        What has passed by `now` does not count.
        """
        if np.array_equal(edges, self.edges):
            return self
        starts = np.append(max(edges[0], int(now.timestamp())), edges[1:])
        pieces = np.union1d(starts, self.edges[self.edges > starts[0]])
        rows = np.searchsorted(self.edges, pieces, side="right") - 1  # before the first, -1 is the firm row too
        tiers = self.tiers[:, rows]
        idle = np.vstack([self.counted_idle, np.zeros(len(self.ders), dtype=bool)])[rows]
        if len(pieces) > len(starts):
            groups = np.searchsorted(pieces, starts)
            tiers, idle = pick.reduceat(tiers, groups, axis=1), np.logical_or.reduceat(idle, groups)
        return self.of_tiers(self.ders, edges, tiers, idle[:-1])

    def above(self, other: Self) -> Mask:
        """Where any tier is higher than the other's. The last row is for the firm powers."""
        return np.logical_or.reduce(self.tiers > other.tiers + ROUNDING_MW)

    def secured(self) -> Self:
        """With every export limit dropped to the secure tier."""
        return replace(self, limit_mw=self.secure_mw)


def highest(parts: Iterable[Timetable], ders: Sequence[str], edges: Ints, now: datetime) -> Timetable:
    """Per DER, interval and tier, the highest of the parts that have that DER; zero where none has."""
    frame = Timetable.empty().on(edges, np.maximum, now).for_ders(ders)
    tiers = frame.tiers
    for part in parts:
        columns = [frame.column[der] for der in part.ders]
        tiers[:, :, columns] = np.maximum(tiers[:, :, columns], part.on(edges, np.maximum, now).tiers)
    return frame.with_tiers(tiers)
