"""Finished days on disk, so that an interrupted replay goes on where it stopped."""

import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from pydantic import TypeAdapter

from scheduler.studies.replay.fingerprint import digest
from scheduler.studies.replay.results import DayResult

KEPT_DAYS = 30
"""A file that no replay has used for this long is removed."""

_SUFFIX = ".nonfirm-day"
_JSON = TypeAdapter(DayResult)


def default_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (cache if cache.is_absolute() else Path.home() / ".cache") / "nonfirm" / "replay"


class WorkFolder:
    """A file is named by the digest of all that its day depends on, and holds a checksum and then JSON."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.trouble: str | None = None
        """Why days cannot be kept. That costs the resumption, and nothing of the result."""

    def get(self, key: str) -> DayResult | None:
        """None for a file that is missing, damaged or half written."""
        file = self._file(key)
        try:
            checksum, _, text = file.read_text("utf-8").partition("\n")
            result = _JSON.validate_json(text) if checksum == digest(key, text) else None
        except (OSError, ValueError):
            return None
        with suppress(OSError):
            file.touch()
        return result

    def put(self, key: str, result: DayResult) -> None:
        text = _JSON.dump_json(result).decode()
        try:
            self._path.mkdir(0o700, parents=True, exist_ok=True)
            handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", self._path)
            with os.fdopen(handle, "w", encoding="utf-8") as stream:
                stream.write(f"{digest(key, text)}\n{text}")
            Path(draft).replace(self._file(key))
        except OSError as error:
            self.trouble = (
                f"Finished days cannot be kept in {self._path} ({error.strerror}), so this replay cannot be resumed; "
                "name another folder with --work."
            )

    def prune(self) -> None:
        oldest = time.time() - KEPT_DAYS * 86_400
        with suppress(OSError):
            for file in self._path.glob(f"*{_SUFFIX}"):
                if file.stat().st_mtime < oldest:
                    file.unlink()

    def _file(self, key: str) -> Path:
        return self._path / f"{key}{_SUFFIX}"
