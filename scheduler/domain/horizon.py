"""The time axis: equal steps in UTC."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Self
from zoneinfo import ZoneInfo

if TYPE_CHECKING:
    from scheduler.domain.arrays import Ints


def iso(moment: datetime) -> str:
    """A time as all output spells it: `2026-07-24T22:00:00Z`."""
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def midnight(day: date, zone: ZoneInfo) -> datetime:
    """When a local day starts, in UTC."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


@dataclass(frozen=True)
class Horizon:
    """`count` steps from `start`. A step is named by its start and excludes its end."""

    start: datetime
    count: int
    step_minutes: int

    @classmethod
    def of_day(cls, day: date, zone: ZoneInfo, step_minutes: int) -> Self:
        """One local day, which has 23 or 25 hours when the clocks change."""
        return cls.covering(midnight(day, zone), midnight(day + timedelta(days=1), zone), zone, step_minutes)

    @classmethod
    def covering(cls, first: datetime, end: datetime, zone: ZoneInfo, step_minutes: int) -> Self:
        """From the step that holds `first` to at least `end`. Steps count from local midnight."""
        step = timedelta(minutes=step_minutes)
        first, end = first.astimezone(UTC), end.astimezone(UTC)
        start = first - (first - midnight(first.astimezone(zone).date(), zone)) % step
        return cls(start, -((start - end) // step), step_minutes)

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def end(self) -> datetime:
        return self.start + self.count * self.step

    @cached_property
    def steps(self) -> tuple[datetime, ...]:
        return tuple(self.start + index * self.step for index in range(self.count))

    @property
    def edges(self) -> "Ints":
        """The Unix times at which the steps start, and the last one's end."""
        import numpy as np  # a gateway needs only `iso` of this module

        return int(self.start.timestamp()) + np.arange(self.count + 1) * self.step_minutes * 60

    def index_of(self, moment: datetime) -> int | None:
        """The step that holds `moment`, if any does."""
        index = (moment.astimezone(UTC) - self.start) // self.step
        return index if 0 <= index < self.count else None
