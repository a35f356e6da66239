"""All that a replay keeps of one day."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

from scheduler.domain.caps import Direction
from scheduler.domain.plan import Reading

HOURS = 24
PLANNED = ("available_mwh", "allocated_mwh", "expected_mwh", "curtailed_mwh", "curtailed_hours", "revenue_eur")
"""The KPIs of a plan that add up from day to day."""
ACTUAL = ("possible_mwh", "delivered_mwh", "withheld_mwh", "foresight_mwh")
"""What DERs could really have produced, what they exported, what the limits kept back, and what they would have
exported under a plan that knew the actuals."""


class Limiter(NamedTuple):
    """What curtails: an element's loading or voltage, or a kind of cause that has no element."""

    kind: str
    element: str | None = None


@dataclass
class Blame:
    """The curtailment that goes back to one limiter."""

    limiter: Limiter
    direction: Direction = "export"
    hours: float = 0.0
    lost_revenue_eur: float = 0.0
    mwh_by_der: dict[str, float] = field(default_factory=dict)
    mwh_by_case: dict[str, float] = field(default_factory=dict)
    """By the case's name, which is blank for the network file's own state."""

    @property
    def curtailed_mwh(self) -> float:
        return sum(self.mwh_by_der.values())

    @property
    def cases(self) -> list[tuple[str, float]]:
        """The largest first."""
        return sorted(self.mwh_by_case.items(), key=lambda pair: -pair[1])

    def add(self, other: "Blame") -> None:
        self.hours += other.hours
        self.lost_revenue_eur += other.lost_revenue_eur
        for ours, theirs in ((self.mwh_by_der, other.mwh_by_der), (self.mwh_by_case, other.mwh_by_case)):
            for key, mwh in theirs.items():
                ours[key] = ours.get(key, 0.0) + mwh


@dataclass(frozen=True)
class Breach:
    """How often the actual load took one element past one of its limits."""

    worst: Reading
    worst_at: datetime
    steps: int = 1

    def joined(self, later: "Breach") -> "Breach":
        worse = max(self, later, key=lambda breach: excess(breach.worst))
        return Breach(worse.worst, worse.worst_at, self.steps + later.steps)


class Counted(NamedTuple):
    """What a day adds to the counters of a DER with a cap."""

    der: str
    direction: Direction
    rows: list[list[float]]
    """Steps × the fields of `Counters`."""


@dataclass(frozen=True)
class DayResult:
    per_der: dict[str, list[float]]
    """By measure, in the order of the register."""
    available_mwh_by_hour: list[float]
    curtailed_mwh_by_hour: list[float]
    margin_cost_mwh: float
    blames: list[Blame]
    breaches: list[Breach]
    steps: dict[str, int]
    """How many were `planned`, `unpriced`, with `works`, and with an `inherited` breach.

    With actuals, also how many were `compared` with them, and of those `breached` and `unsolved`.
    """
    loop: dict[str, float]
    """What live control did; empty without it."""
    counted: list[Counted]
    element_names: dict[str, str]
    unsupplied: list[str]
    failed_cases: list[str]
    degraded: list[str]


class Day(NamedTuple):
    day: date
    result: DayResult | None
    """None if it is left out."""
    notes: tuple[str, ...] = ()
    """Why it is left out, or else why it is degraded."""
    reused: bool = False


def excess(reading: Reading) -> float:
    return abs(reading.value - reading.bound)


def note_breach(found: dict[Limiter, Breach], breach: Breach) -> None:
    limiter = Limiter(breach.worst.quantity, breach.worst.element)
    found[limiter] = found[limiter].joined(breach) if limiter in found else breach
