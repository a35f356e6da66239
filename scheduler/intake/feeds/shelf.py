"""Series files that stay open, so that each is parsed once for as long as it does not change."""

import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple

from config.text import Source
from connectors.series.reader import SeriesFile
from scheduler.domain.site import Site
from scheduler.intake.feeds.locations import digest_of


class _Held(NamedTuple):
    site: Site
    digest: str
    file: SeriesFile
    stack: ExitStack


class Shelf:
    def __init__(self) -> None:
        self._held: dict[str, _Held] = {}
        self.close = weakref.finalize(self, _close_all, self._held)

    def open(
        self, site: Site, key: str, source: Source, name: str, parse: Callable[[], AbstractContextManager[SeriesFile]]
    ) -> SeriesFile:
        """The file under `key`, which lasts until another takes its place. One that fails to parse takes none."""
        digest, held = digest_of(source, name), self._held.get(key)
        if held and held.site is site and held.digest == digest:
            return held.file
        stack = ExitStack()
        self._held[key] = _Held(site, digest, stack.enter_context(parse()), stack)
        if held:
            held.stack.close()
        return self._held[key].file

    def last(self, site: Site, key: str) -> SeriesFile | None:
        held = self._held.get(key)
        return held.file if held and held.site is site else None


def _close_all(held: dict[str, _Held]) -> None:
    while held:
        held.popitem()[1].stack.close()
