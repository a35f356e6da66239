"""A replay: what each day of a period adds, and the running totals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from config.settings import Settings
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Reading, Rules
from scheduler.domain.register import Register

HOURS = 24
PLANNED = ("available_mwh", "allocated_mwh", "expected_mwh", "curtailed_mwh", "curtailed_hours", "revenue_eur")
"""The KPIs of a plan that add up from day to day."""
ACTUAL = ("possible_mwh", "delivered_mwh", "withheld_mwh")
"""What DERs could really have produced, what their owners would have exported, and what the limits kept back."""


class Limiter(NamedTuple):
    """What curtails: an element's loading or voltage, or a kind of cause that has no element."""

    kind: str
    element: str | None = None


@dataclass
class Blame:
    """The curtailment that goes back to one limiter."""

    limiter: Limiter
    hours: float = 0.0
    lost_revenue_eur: float = 0.0
    mwh_by_der: dict[str, float] = field(default_factory=dict)

    @property
    def curtailed_mwh(self) -> float:
        return sum(self.mwh_by_der.values())

    def add(self, other: "Blame") -> None:
        self.hours += other.hours
        self.lost_revenue_eur += other.lost_revenue_eur
        for der, mwh in other.mwh_by_der.items():
            self.mwh_by_der[der] = self.mwh_by_der.get(der, 0.0) + mwh


@dataclass(frozen=True)
class Breach:
    """How often the actual load took one element past one of its limits."""

    worst: Reading
    worst_at: datetime
    steps: int = 1

    def joined(self, later: "Breach") -> "Breach":
        worse = max(self, later, key=lambda breach: abs(breach.worst.value - breach.worst.bound))
        return Breach(worse.worst, worse.worst_at, self.steps + later.steps)


@dataclass(frozen=True)
class DayResult:
    """All that a replay keeps of one day's plan."""

    per_der: dict[str, list[float]]
    """By measure, in the order of the register."""
    available_mwh_by_hour: list[float]
    curtailed_mwh_by_hour: list[float]
    blames: list[Blame]
    breaches: list[Breach]
    steps: dict[str, int]
    """How many were `planned`, `unpriced` and with an `inherited` breach.

    With actuals, also how many were `compared` with them, and of those `breached` and `unsolved`.
    """
    element_names: dict[str, str]
    unsupplied: list[str]
    degraded: list[str]


class Day(NamedTuple):
    day: date
    result: DayResult | None
    """None if it is left out."""
    notes: tuple[str, ...] = ()
    """Why it is left out, or else why it is degraded."""
    reused: bool = False


class DayTotal(NamedTuple):
    available_mwh: float
    curtailed_mwh: float
    breached_steps: int


@dataclass
class Month:
    available_mwh_by_hour: Floats
    curtailed_mwh_by_hour: Floats
    curtailed_mwh_by_der: Floats
    days: int = 0


@dataclass(eq=False)
class Replay:
    """Days are added in their order, so that the sums do not depend on which worker finished first."""

    settings: Settings
    register: Register
    first: date
    last: date
    with_actuals: bool
    days: dict[date, DayTotal] = field(default_factory=dict)
    """Those that count."""
    degraded_days: dict[date, str] = field(default_factory=dict)
    """Those of them that carry a doubt, with its reason."""
    failed_days: dict[date, str] = field(default_factory=dict)
    """Those that are left out, with the reason."""
    per_der: dict[str, Floats] = field(default_factory=dict)
    months: dict[date, Month] = field(default_factory=dict)
    """By their first day; only those in which a day counts."""
    steps: Counter[str] = field(default_factory=Counter)
    element_names: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    reused_days: int = 0
    seconds: float = 0.0
    _blames: dict[Limiter, Blame] = field(default_factory=dict)
    _breaches: dict[Limiter, Breach] = field(default_factory=dict)

    def add(self, day: Day) -> None:
        if day.result is None:
            self.failed_days[day.day] = " ".join(day.notes)
            return
        result = day.result
        if notes := [*day.notes, *result.degraded]:
            self.degraded_days[day.day] = " ".join(notes)
        if result.unsupplied:
            self.warn(f"On an unsupplied bus, and so with nothing available: {', '.join(result.unsupplied)}.")
        self._add_energy(day.day, result)
        self.steps.update(result.steps)
        self.element_names |= result.element_names
        self.reused_days += day.reused
        for blame in result.blames:
            self._blames.setdefault(blame.limiter, Blame(blame.limiter)).add(blame)
        for breach in result.breaches:
            note_breach(self._breaches, breach)

    def warn(self, *warnings: str) -> None:
        self.warnings = tuple(dict.fromkeys(self.warnings + warnings))

    @property
    def rules(self) -> Rules:
        return Rules.of(self.settings)

    @property
    def day_count(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def degraded(self) -> bool:
        return bool(self.degraded_days or self.failed_days)

    @property
    def totals(self) -> Mapping[str, float]:
        """Each measure over all DERs."""
        return {measure: float(values.sum()) for measure, values in self.per_der.items()}

    @property
    def blames(self) -> list[Blame]:
        """The largest first."""
        return sorted(self._blames.values(), key=lambda blame: -blame.curtailed_mwh)

    def blames_by_der(self) -> dict[str, list[tuple[Limiter, float]]]:
        """Each DER's curtailed MWh per limiter, the largest first."""
        found: dict[str, list[tuple[Limiter, float]]] = {der: [] for der in self.register.ids}
        for limiter, blame in self._blames.items():
            for der, mwh in blame.mwh_by_der.items():
                found[der].append((limiter, mwh))
        return {der: sorted(pairs, key=lambda pair: -pair[1]) for der, pairs in found.items()}

    @property
    def breaches(self) -> list[Breach]:
        """The most frequent first."""
        return sorted(self._breaches.values(), key=lambda breach: -breach.steps)

    def _add_energy(self, day: date, result: DayResult) -> None:
        for measure, values in result.per_der.items():
            self.per_der[measure] = self.per_der.get(measure, 0.0) + np.array(values)
        empty = Month(np.zeros(HOURS), np.zeros(HOURS), np.zeros(len(self.register)))
        month = self.months.setdefault(day.replace(day=1), empty)
        month.available_mwh_by_hour += result.available_mwh_by_hour
        month.curtailed_mwh_by_hour += result.curtailed_mwh_by_hour
        month.curtailed_mwh_by_der += result.per_der["curtailed_mwh"]
        month.days += 1
        self.days[day] = DayTotal(
            sum(result.available_mwh_by_hour), sum(result.curtailed_mwh_by_hour), result.steps.get("breached", 0)
        )


def note_breach(found: dict[Limiter, Breach], breach: Breach) -> None:
    limiter = Limiter(breach.worst.quantity, breach.worst.element)
    found[limiter] = found[limiter].joined(breach) if limiter in found else breach


def percent_of(part: float, whole: float) -> float:
    return 100 * part / whole if whole else 0.0
