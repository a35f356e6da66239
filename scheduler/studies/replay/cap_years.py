"""Whether caps on curtailment would be kept: each contract year that a replay touches."""

from dataclasses import dataclass
from datetime import date

from config.planning import AllocationSettings
from scheduler.domain.caps import ROUNDING, Allowance, Cap, Direction, contract_year, directions, has_cap
from scheduler.domain.register import Der, Register
from scheduler.studies.replay.results import Counted


@dataclass(frozen=True)
class CapYear:
    allowance: Allowance
    days: int = 0
    """How many of the year's days are counted."""
    spent_on: date | None = None
    """The day since which a cap has been spent. A share of the energy can come free again."""

    @property
    def year_days(self) -> int:
        start, end = self.allowance.year
        return (end - start).days

    @property
    def kept(self) -> bool:
        """In the days that are counted."""
        return all(map(is_kept, self.allowance.caps))


def is_kept(cap: Cap) -> bool:
    """To use all of a cap is to keep it."""
    return cap.used <= cap.cap * (1 + ROUNDING)


class CapYears:
    """Every year starts from nothing: the daemon's counters play no part."""

    def __init__(self, register: Register, rules: AllocationSettings) -> None:
        self._rules, self._ders = rules, {der.id: der for der in register if has_cap(der)}
        self._years: dict[tuple[str, Direction, date], CapYear] = {}

    def add(self, day: date, counted: list[Counted]) -> None:
        for der, direction, rows in counted:
            before = self._year(self._ders[der], direction, day)
            after = before.allowance.after(rows)
            spent_on = (before.spent_on or day) if after.spent else None
            self._years[der, direction, after.year[0]] = CapYear(after, before.days + 1, spent_on)

    def seniors(self, day: date) -> tuple[str, ...]:
        """Who goes to the front of the order on `day`, by the days added so far."""
        if self._rules.spent_allowance != "senior":
            return ()
        return tuple(
            der.id
            for der in self._ders.values()
            if any(self._year(der, direction, day).allowance.spent for direction in directions(der))
        )

    def listed(self) -> list[CapYear]:
        """The nearest to a cap, or furthest past it, first."""
        return sorted(self._years.values(), key=lambda year: (year.kept, -(year.allowance.share or 0)))

    def _year(self, der: Der, direction: Direction, day: date) -> CapYear:
        known = self._years.get((der.id, direction, contract_year(der, day)[0]))
        return known or CapYear(Allowance.start(der, direction, self._rules.hours_counter, day))
