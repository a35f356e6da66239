"""A plan's steps on the site's clocks."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

from scheduler.domain.horizon import Horizon
from scheduler.domain.plan import Plan
from scheduler.domain.words import listed


@dataclass(frozen=True)
class LocalTime:
    """Times carry their day when the horizon has several, and their zone in the hour that the clocks repeat."""

    horizon: Horizon
    zone: ZoneInfo

    @classmethod
    def of(cls, plan: Plan) -> Self:
        return cls(plan.horizon, ZoneInfo(plan.timezone))

    def start(self, step: int) -> datetime:
        return (self.horizon.start + step * self.horizon.step).astimezone(self.zone)

    @property
    def period(self) -> str:
        """`Saturday 25 July 2026`, or the first and the last day."""
        return " to ".join(f"{day:%A} {day.day} {day:%B %Y}" for day in dict.fromkeys(self._ends))

    @property
    def one_day(self) -> bool:
        return self._ends[0] == self._ends[1]

    def clock(self, step: int) -> str:
        start = self.start(step)
        repeated = start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()
        return f"{start:%H:%M %Z}" if repeated else f"{start:%H:%M}"

    def at(self, step: int) -> str:
        start = self.start(step)
        return self.clock(step) if self.one_day else f"{start.day} {start:%b} {self.clock(step)}"

    def span(self, first: int, last: int) -> str:
        """From the start of one step to the end of another."""
        if self.start(first).date() != self.start(last).date():
            return f"{self.at(first)} to {self.at(last + 1)}"
        return f"{self.at(first)}-{self.clock(last + 1).replace('00:00', '24:00')}"

    def spans(self, steps: Iterable[int], most: int = 3) -> str:
        """Any steps, with neighbours merged."""
        held = set(steps)
        firsts, lasts = (sorted(step for step in held if step + side not in held) for side in (-1, 1))
        return listed([self.span(first, last) for first, last in zip(firsts, lasts, strict=True)], most)

    def steps_at(self, text: str) -> list[int]:
        """The steps that hold `14:30` or an ISO time: two in a repeated hour. ValueError if it is neither."""
        text = text.strip().upper()
        if ":" not in text:
            raise ValueError("no time of day")
        if ":" in text[:3]:
            first, last = self._ends
            days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
            moments = [datetime.combine(day, time.fromisoformat(text.zfill(5))) for day in days]
        else:
            moments = [datetime.fromisoformat(text)]
        steps = {self.horizon.index_of(instant) for moment in moments for instant in self._instants(moment)}
        return sorted(step for step in steps if step is not None)

    @property
    def _ends(self) -> tuple[date, date]:
        return self.start(0).date(), self.start(self.horizon.count - 1).date()

    def _instants(self, moment: datetime) -> list[datetime]:
        """None for a local time that the clocks skip."""
        if moment.tzinfo:
            return [moment]
        guesses = [moment.replace(tzinfo=self.zone, fold=fold).astimezone(UTC) for fold in (0, 1)]
        return [guess for guess in guesses if guess.astimezone(self.zone).replace(tzinfo=None) == moment]
