"""A replay: the running totals of its days."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from config.live import Mode
from config.settings import Settings
from scheduler.domain.arrays import Floats
from scheduler.domain.caps import Direction
from scheduler.domain.plan import Rules
from scheduler.domain.register import Register
from scheduler.studies.replay.cap_years import CapYears
from scheduler.studies.replay.results import HOURS, Blame, Breach, Day, DayResult, Limiter, excess, note_breach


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
    live_mode: Mode | None = None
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
    margin_cost_mwh: float = 0.0
    loop: dict[str, float] = field(default_factory=dict)
    failed_cases: Counter[str] = field(default_factory=Counter)
    """On how many days there was no power flow after the loss of each element."""
    element_names: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    reused_days: int = 0
    seconds: float = 0.0
    _blames: dict[tuple[Direction, Limiter], Blame] = field(default_factory=dict)
    _breaches: dict[Limiter, Breach] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.caps = CapYears(self.register, self.settings.allocation)

    def add(self, day: Day) -> None:
        if day.result is None:
            self.failed_days[day.day] = " ".join(day.notes)
            return
        result = day.result
        if notes := [*day.notes, *result.degraded]:
            self.degraded_days[day.day] = " ".join(notes)
        if result.unsupplied:
            self.warn(f"Without supply for a whole day, and so with nothing available: {', '.join(result.unsupplied)}.")
        self._add_energy(day.day, result)
        self.steps.update(result.steps)
        self.margin_cost_mwh += result.margin_cost_mwh
        self.loop = {name: self.loop.get(name, 0) + value for name, value in result.loop.items()}
        self.caps.add(day.day, result.counted)
        self.failed_cases.update(result.failed_cases)
        self.element_names |= result.element_names
        self.reused_days += day.reused
        for blame in result.blames:
            self._blames.setdefault((blame.direction, blame.limiter), Blame(blame.limiter, blame.direction)).add(blame)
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
    def breached_pct(self) -> float:
        """Of the steps that were compared with actuals."""
        return percent_of(self.steps["breached"], self.steps["compared"])

    def blames(self, direction: Direction = "export") -> list[Blame]:
        """The largest first."""
        chosen = (blame for blame in self._blames.values() if blame.direction == direction)
        return sorted(chosen, key=lambda blame: -blame.curtailed_mwh)

    def blames_by_der(self, direction: Direction = "export") -> dict[str, list[tuple[Limiter, float]]]:
        """Each DER's curtailed MWh per limiter, the largest first."""
        found: dict[str, list[tuple[Limiter, float]]] = {der: [] for der in self.register.ids}
        for blame in self.blames(direction):
            for der, mwh in blame.mwh_by_der.items():
                found[der].append((blame.limiter, mwh))
        return {der: sorted(pairs, key=lambda pair: -pair[1]) for der, pairs in found.items()}

    @property
    def breaches(self) -> list[Breach]:
        """The most frequent first, and of those the worst."""
        return sorted(self._breaches.values(), key=lambda breach: (-breach.steps, -excess(breach.worst)))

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


def percent_of(part: float, whole: float) -> float:
    return 100 * part / whole if whole else 0.0
