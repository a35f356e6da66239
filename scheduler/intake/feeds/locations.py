"""Reading what is at a path or an address. Light to import: the daemon's own process watches the outage list."""

import hashlib
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeVar

from config.errors import FeedError, InputError
from config.findings import Findings
from config.locations import Location
from config.sources import Source as SourceSettings
from config.text import Source, opened
from connectors.http import HttpClient, Reply, Request, RetryLater
from connectors.tables.limits import MAX_BYTES, MAX_DOWNLOAD_BYTES

_Result = TypeVar("_Result")

UNREADABLE = "unreadable"


class Locations:
    def __init__(self, http: HttpClient, timeout_seconds: float = 30) -> None:
        self._http, self._timeout_seconds = http, timeout_seconds
        self._pauses: dict[str, tuple[datetime, datetime, str]] = {}

    def read(self, location: Location, key: str, parse: Callable[[Source, str], _Result], now: datetime) -> _Result:
        """What `parse` makes of the content and its name. `key` is the setting that holds `location`.

        A file's fault is an InputError; a server's, or that of what it serves, a FeedError.
        """
        if isinstance(location, Path):
            return parse(location, str(location))
        if (pause := self._pauses.get(key)) and pause[0] <= now < pause[1]:
            raise FeedError(pause[2])

        def read(reply: Reply) -> _Result:
            if reply.status != 200:
                raise reply.refusal()
            return parse(reply.body, key)

        settings = SourceSettings(source="http", url=location, timeout_seconds=self._timeout_seconds)
        try:
            return self._http.fetch(Request(location.get_secret_value(), settings, MAX_DOWNLOAD_BYTES), read, now)
        except RetryLater as error:
            self._pauses[key] = now, now + timedelta(seconds=error.seconds), str(error)
            raise


class Watch:
    """Tells whether a file or a URL has changed, without parsing it."""

    def __init__(self, location: Location) -> None:
        self._location, self._locations = location, Locations(HttpClient(0), timeout_seconds=10)

    def mark(self, now: datetime) -> str:
        """Equal for equal content, and `UNREADABLE` for any failure. A dead server may hold it up for half a minute."""
        try:
            return self._locations.read(self._location, "list", digest_of, now)
        except (InputError, FeedError):
            return UNREADABLE


def kind_of(location: Location) -> str:
    return "file" if isinstance(location, Path) else "http"


def digest_of(source: Source, name: str) -> str:
    """Of the content, since a file's time and size can both survive an edit."""
    with opened(source, Findings(name), MAX_BYTES) as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
