"""Noticing that the list of outages has changed."""

from datetime import datetime
from pathlib import Path

from config.locations import Location
from scheduler.intake.feeds.locations import Watch

FILE_SECONDS, ADDRESS_SECONDS = 5, 20


class OutageWatch:
    """A server can keep a look waiting, so this is not for the control thread."""

    def __init__(self, location: Location) -> None:
        self.pause_seconds = FILE_SECONDS if isinstance(location, Path) else ADDRESS_SECONDS
        self._watch = Watch(location)
        self._mark: str | None = None

    def changed(self, now: datetime) -> bool:
        """Since the last look. The first counts too: the run at start-up may have read the list before it."""
        before, self._mark = self._mark, self._watch.mark(now)
        return self._mark != before
