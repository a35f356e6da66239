"""When to plan, and how far ahead."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from config.settings import Settings
from scheduler.domain.horizon import Horizon, midnight

LOOK_AHEAD = timedelta(hours=24)
FIRST_RETRY, LAST_RETRY = timedelta(seconds=5), timedelta(minutes=5)
RETRY, OUTAGES = "retry", "outages"
"""Reasons for a run that is needless unless its inputs have changed."""


def fixed_until(settings: Settings, moment: datetime) -> datetime:
    """The end of today or, once `day_ahead` has passed, of tomorrow."""
    local = moment.astimezone(settings.zone)
    day_ahead = datetime.combine(local.date(), settings.schedule.day_ahead, settings.zone).astimezone(UTC)
    return midnight(local.date() + timedelta(days=2 if moment >= day_ahead else 1), settings.zone)


def horizon_at(settings: Settings, now: datetime) -> Horizon:
    end = max(now + LOOK_AHEAD, fixed_until(settings, now))
    return Horizon.covering(now, end, settings.zone, settings.step_minutes)


def triggers(settings: Settings, now: datetime) -> Mapping[str, BaseTrigger]:
    """APScheduler's triggers, by the reason that they give a run."""
    every, at = timedelta(minutes=settings.schedule.replan_minutes), settings.schedule.day_ahead
    return {
        "replan": IntervalTrigger(seconds=every.total_seconds(), start_date=now + every, timezone=UTC),
        "day-ahead": CronTrigger(hour=at.hour, minute=at.minute, second=at.second, timezone=settings.zone),
    }


class Agenda:
    """Wishes that come in during a run are met together by the next one."""

    def __init__(self, settings: Settings, now: datetime) -> None:
        self._settings = settings
        self._reasons = {"start-up": None}
        self._fixed_until = fixed_until(settings, now)
        self._retry_at: datetime | None = None
        self._pause = FIRST_RETRY

    def wish(self, reason: str) -> None:
        self._reasons[reason] = None

    def take(self, now: datetime) -> tuple[str, ...]:
        """The reasons to run now, if there are any."""
        fixed = fixed_until(self._settings, now)
        if fixed > self._fixed_until:  # a cron trigger can skip the day after a clock change
            self.wish("day-ahead")
        if not self._reasons and self._retry_at and now >= self._retry_at:
            self.wish(RETRY)
        reasons, self._reasons, self._fixed_until = tuple(self._reasons), {}, fixed
        return reasons

    def run_ended(self, now: datetime, *, retry: bool) -> None:
        """Each retry waits about a third as long as the trouble has lasted."""
        self._retry_at = now + self._pause if retry else None
        self._pause = min(self._pause * 1.3, LAST_RETRY) if retry else FIRST_RETRY
