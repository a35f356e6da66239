"""A site whose files may be edited while the daemon runs."""

from pathlib import Path
from typing import NamedTuple

from config.errors import InputError
from config.settings import Settings
from scheduler.allocation.planner import check_plannable
from scheduler.domain.site import Site
from scheduler.intake.site_files import site_of


class Files(NamedTuple):
    network: bytes
    ders: bytes
    points: bytes


class EditedSite:
    def __init__(self, settings: Settings) -> None:
        self.files = Files(b"", b"", b"")
        """Those of the site in force."""
        self.error: str | None = None
        """What is wrong with the files as they are now."""
        self._settings = settings
        self._site: Site | None = None

    def read(self) -> Site:
        """As its files are now or, after a broken edit, as they last were. The same object until they change."""
        settings = self._settings
        files = Files(*map(_content, (settings.grid.network, settings.grid.ders, settings.live.points)))
        if self._site is None or files != self.files:
            try:
                site = site_of(settings)
                check_plannable(site)
            except InputError as error:
                if self._site is None:
                    raise
                self.error = str(error)
                return self._site
            self._site, self.files = site, files
        self.error = None
        return self._site


def _content(path: Path | None) -> bytes:
    """Empty where reading the site will say what is wrong."""
    try:
        return path.read_bytes() if path and path.is_file() and path.stat().st_size < 2**29 else b""
    except OSError:
        return b""
