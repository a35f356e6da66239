"""What a site's gateways follow over time: both tiers per interval, and `firm_mw` outside the intervals."""

from collections.abc import Iterable, Mapping, Sequence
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

    @classmethod
    def of_plan(cls, plan: Plan) -> Self:
        firm_mw = np.array([der.firm_mw for der in plan.register], dtype=float)
        return cls(plan.register.ids, plan.horizon.edges, plan.limit_mw, plan.secure_mw, firm_mw, plan.idle)

    @classmethod
    def empty(cls) -> Self:
        return cls((), np.zeros(1, dtype=np.intp), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))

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

    @cached_property
    def counted_idle(self) -> Mask:
        return np.zeros(self.limit_mw.shape, dtype=bool) if self.idle is None else self.idle

    @property
    def tiers(self) -> Floats:
        """Both tiers × intervals × DERs, with one more interval for all time outside the others."""
        return np.stack([np.vstack([tier, self.firm_mw]) for tier in (self.limit_mw, self.secure_mw)])

    def with_tiers(self, tiers: Floats) -> Self:
        return replace(self, limit_mw=tiers[0, :-1], secure_mw=tiers[1, :-1], firm_mw=tiers[0, -1])

    def idle_during(self, first: datetime, last: datetime) -> set[str]:
        """The DERs counted idle at any moment from `first` to `last`."""
        rows = (self.edges[1:] > first.timestamp()) & (self.edges[:-1] <= last.timestamp())
        return {self.ders[column] for column in np.flatnonzero(self.counted_idle[rows].any(axis=0))}

    def since(self, moment: datetime) -> Self:
        """Without the intervals that have ended."""
        rows = slice(int(np.count_nonzero(self.edges[1:] <= moment.timestamp())), None)
        tiers = self.limit_mw[rows], self.secure_mw[rows]
        return type(self)(self.ders, self.edges[rows], *tiers, self.firm_mw, self.counted_idle[rows])

    def until(self, moment: datetime) -> Self:
        """Only the intervals that end by `moment`, and zero outside them."""
        count = int(np.count_nonzero(self.edges[1:] <= moment.timestamp()))
        tiers = self.limit_mw[:count], self.secure_mw[:count]
        return type(self)(self.ders, self.edges[: count + 1], *tiers, np.zeros(len(self.ders)))

    def for_ders(self, ders: Sequence[str]) -> Self:
        """These DERs in this order, with zeros for those it does not have."""
        if tuple(ders) == self.ders:
            return self
        columns = [self.column.get(der, -1) for der in ders]

        def picked(values: Any) -> Any:
            return np.concatenate([values, np.zeros((*values.shape[:-1], 1), values.dtype)], axis=-1)[..., columns]

        tiers = picked(self.limit_mw), picked(self.secure_mw)
        return type(self)(tuple(ders), self.edges, *tiers, picked(self.firm_mw), picked(self.counted_idle))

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
        return replace(self.with_tiers(tiers), edges=edges, idle=idle[:-1])

    def above(self, other: Self) -> Mask:
        """Where either tier is higher than the other's. The last row is for `firm_mw`."""
        return np.logical_or.reduce(self.tiers > other.tiers + ROUNDING_MW)

    def secured(self) -> Self:
        """With every limit dropped to the secure tier."""
        return replace(self, limit_mw=self.secure_mw)

    def capped(self, caps: Mapping[str, tuple[float, datetime]]) -> Self:
        """With each DER's cap, in MW, on its `firm_mw` and on every interval that starts before the cap ends."""
        tiers = self.tiers
        starts = np.append(self.edges[:-1], 0)
        for der in caps.keys() & self.column.keys():
            cap_mw, until = caps[der]
            values = tiers[:, :, self.column[der]]
            np.minimum(values, cap_mw, out=values, where=starts < until.timestamp())
        return self.with_tiers(tiers)


def highest(parts: Iterable[Timetable], ders: Sequence[str], edges: Ints, now: datetime) -> Timetable:
    """Per DER, interval and tier, the highest of the parts that have that DER; zero where none has."""
    frame = Timetable.empty().on(edges, np.maximum, now).for_ders(ders)
    tiers = frame.tiers
    for part in parts:
        columns = [frame.column[der] for der in part.ders]
        tiers[:, :, columns] = np.maximum(tiers[:, :, columns], part.on(edges, np.maximum, now).tiers)
    return frame.with_tiers(tiers)
