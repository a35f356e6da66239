"""Caps on curtailment: what is counted, how much of a contract year's caps is used, and what lies beyond them."""

from calendar import monthrange
from dataclasses import dataclass, replace
from datetime import date
from operator import add
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.plan import CURTAILED_MW, Plan
from scheduler.domain.register import Der, Register

Direction = Literal["export", "import"]
HoursCounter = Literal["curtailed", "limited", "weighted"]
CapName = Literal["cap_mwh", "cap_pct", "cap_hours"]

NEAR = 0.8
"""The share of a cap from which a DER is near it."""
ROUNDING = 1e-9
"""What a sum of many small parts may lack."""


class Counters(NamedTuple):
    available_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    curtailed_hours: float = 0.0
    """Time with less than was available."""
    limited_hours: float = 0.0
    """Time with a limit under the capacity."""
    weighted_hours: float = 0.0
    """Time × the reduction ÷ the non-firm capacity. An hour counts as one at most."""
    unsupplied_hours: float = 0.0
    """Time without supply, which counts as nothing else."""
    carried_mwh: float = 0.0
    """The part of `curtailed_mwh` that was taken over as a total. Its available energy is unknown."""

    def hours(self, counter: HoursCounter) -> float:
        return getattr(self, f"{counter}_hours")

    def plus(self, other: "Counters") -> "Counters":
        return Counters(*map(add, self, other))


def count(
    register: Register,
    direction: Direction,
    hours: float,
    available_mw: Floats,
    limit_mw: Floats,
    supplied: Mask | bool = True,
) -> Floats:
    """What `hours` under these limits add. The powers' last axis is the DERs; the result has one more, the counters."""
    capacity_mw, firm_mw = register.capacity_mw, np.array([der.firm_mw for der in register])
    if direction == "import":
        capacity_mw, firm_mw = register.import_capacity_mw, register.firm_import_mw
    short_mw, reduction_mw = (
        np.where(mw - limit_mw > CURTAILED_MW, mw - limit_mw, 0) for mw in (available_mw, capacity_mw)
    )
    weight = np.minimum(reduction_mw / np.maximum(capacity_mw - firm_mw, CURTAILED_MW), 1)
    rates = (rate * supplied for rate in (available_mw, short_mw, short_mw > 0, reduction_mw > 0, weight))
    return hours * np.stack(np.broadcast_arrays(*rates, np.logical_not(supplied), 0.0), axis=-1)


def count_plan(
    plan: Plan, direction: Direction, limit_mw: Floats | None = None, available_mw: Floats | None = None
) -> Floats:
    """Steps × DERs × counters, under the plan's own limits and forecast unless others are given."""
    if limit_mw is None:
        limit_mw = plan.limit_mw if direction == "export" else plan.import_limit_mw
    if available_mw is None:
        available_mw = plan.available_mw if direction == "export" else plan.register.import_capacity_mw
    supplied = np.array([supplied_in(plan, step) for step in range(plan.horizon.count)])
    return count(plan.register, direction, plan.horizon.step_hours, available_mw, limit_mw, supplied)


def supplied_in(plan: Plan, step: int) -> Mask:
    without = {*plan.unsupplied, *plan.verdicts[step].unsupplied}
    return np.array([der not in without for der in plan.register.ids], dtype=bool)


def has_cap(der: Der) -> bool:
    return (der.cap_mwh, der.cap_pct, der.cap_hours) != (None, None, None)


def directions(der: Der) -> tuple[Direction, ...]:
    """Those in which it has any capacity."""
    if der.import_capacity_mw <= 0:
        return ("export",)
    return ("export", "import") if der.capacity_mw > 0 else ("import",)


def contract_year(der: Der, day: date) -> tuple[date, date]:
    """The first day of the year that holds `day`, and of the next. A 29 February falls back to the 28th."""
    start = der.contract_start or date(2000, 1, 1)

    def begins(year: int) -> date:
        return date(year, start.month, min(start.day, monthrange(year, start.month)[1]))

    year = day.year - (day < begins(day.year))
    return begins(year), begins(year + 1)


class Cap(NamedTuple):
    name: CapName
    cap: float
    used: float
    """In the same unit."""

    @property
    def share(self) -> float:
        """A cap of zero is spent from the start."""
        return self.used / self.cap if self.cap else 1.0

    @property
    def state(self) -> Literal["kept", "near", "spent"]:
        return "spent" if self.share >= 1 - ROUNDING else "near" if self.share >= NEAR - ROUNDING else "kept"


@dataclass(frozen=True)
class Allowance:
    """One DER's contract year so far. Each direction is held against the caps by itself."""

    der: Der
    direction: Direction
    hours_counter: HoursCounter
    year: tuple[date, date]
    counters: Counters = Counters()  # noqa: RUF009
    mwh_within_hours: float | None = None
    """Once `cap_hours` is spent, the energy that had been curtailed by then."""

    @classmethod
    def start(cls, der: Der, direction: Direction, hours_counter: HoursCounter, day: date) -> Self:
        """With nothing counted yet, for the year that holds `day`."""
        return cls(der, direction, hours_counter, contract_year(der, day))

    def on(self, day: date) -> Self:
        """Itself, or a fresh one once its year is over."""
        return self if day < self.year[1] else self.start(self.der, self.direction, self.hours_counter, day)

    def after(self, rows: ArrayLike) -> Self:
        """With one row of counters added, or several in the order of time. Each counts as even over its time."""
        if isinstance(rows, Counters):  # the daemon adds one for every DER before it can send a cut
            total = self.counters.plus(rows)
            if self.mwh_within_hours is not None or total.hours(self.hours_counter) + ROUNDING < self._cap_hours:
                return type(self)(self.der, self.direction, self.hours_counter, self.year, total, self.mwh_within_hours)
        sums = np.vstack([self.counters, np.reshape(rows, (-1, len(self.counters)))]).cumsum(axis=0)
        within_mwh, cap_hours, columns = self.mwh_within_hours, self._cap_hours, Counters(*sums.T)
        hours, curtailed_mwh = np.asarray(columns.hours(self.hours_counter)), np.asarray(columns.curtailed_mwh)
        if within_mwh is None and hours[-1] >= cap_hours - ROUNDING:
            last = int(np.argmax(hours >= cap_hours - ROUNDING))
            within_mwh = float(np.interp(cap_hours, hours[: last + 1][-2:], curtailed_mwh[: last + 1][-2:]))
        return replace(self, counters=Counters(*sums[-1].tolist()), mwh_within_hours=within_mwh)

    @property
    def _cap_hours(self) -> float:
        return np.inf if self.der.cap_hours is None else self.der.cap_hours

    @property
    def curtailed_pct(self) -> float:
        """Of the energy that has been available so far."""
        counters = self.counters
        return 100 * (counters.curtailed_mwh - counters.carried_mwh) / (counters.available_mwh or np.inf)

    @property
    def caps(self) -> tuple[Cap, ...]:
        used: dict[CapName, float] = {
            "cap_mwh": self.counters.curtailed_mwh,
            "cap_pct": self.curtailed_pct,
            "cap_hours": self.counters.hours(self.hours_counter),
        }
        return tuple(Cap(name, cap, used[name]) for name in used if (cap := getattr(self.der, name)) is not None)

    @property
    def share(self) -> float | None:
        """How much of the nearest cap is used; 1 is all of it."""
        return max((cap.share for cap in self.caps), default=None)

    @property
    def near(self) -> bool:
        return any(cap.state != "kept" for cap in self.caps)

    @property
    def spent(self) -> bool:
        return any(cap.state == "spent" for cap in self.caps)

    @property
    def excess_mwh(self) -> float:
        """What was curtailed beyond the tightest cap, so that no energy is paid for twice."""
        der, counters = self.der, self.counters
        by_share = None if der.cap_pct is None else der.cap_pct / 100 * counters.available_mwh + counters.carried_mwh
        free_mwh = min(
            (mwh for mwh in (der.cap_mwh, by_share, self.mwh_within_hours) if mwh is not None), default=np.inf
        )
        return max(counters.curtailed_mwh - free_mwh, 0.0)

    @property
    def compensation_eur(self) -> float | None:
        """None where the contract names no rate."""
        rate = self.der.excess_eur_per_mwh
        return None if rate is None else rate * self.excess_mwh
