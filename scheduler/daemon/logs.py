"""Structured logs: one JSON object a line on standard error, for our events, libraries' records and tracebacks."""

import json
import logging
import math
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, quote_plus

from pydantic import BaseModel, SecretStr

from config.settings import Settings
from scheduler.domain.horizon import iso

HIDDEN = "***"
# Credentials that a user put into a URL are no SecretStr, so they are known by their place.
_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]+(?=@)|(?:(?<=token=)|(?<=key=)|(?<=password=))[^&\s'\"]+", re.IGNORECASE)

_logger = logging.getLogger("nonfirm")
_logger.addHandler(logging.NullHandler())


def log_event(
    event: str, level: int = logging.INFO, /, *, exc_info: BaseException | None = None, **fields: Any
) -> None:
    """Log `event`, a fixed snake_case name, with its facts as fields. `exc_info` adds a traceback."""
    _logger.log(level, event, exc_info=exc_info, extra={"fields": fields})


@contextmanager
def structured_logs(settings: Settings, level: int = logging.INFO) -> Iterator[None]:
    """Send our events from `level` up, libraries' warnings and threads' crashes to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines(settings.name, list(_secrets_in(settings))))
    handler.addFilter(lambda record: record.name == _logger.name or record.levelno >= logging.WARNING)
    root = logging.getLogger()
    before = _logger.level, threading.excepthook
    root.addHandler(handler)
    _logger.setLevel(level)
    logging.captureWarnings(True)
    threading.excepthook = _log_crash
    try:
        yield
    finally:
        logging.captureWarnings(False)
        root.removeHandler(handler)
        _logger.setLevel(before[0])
        threading.excepthook = before[1]


def _log_crash(crash: threading.ExceptHookArgs) -> None:
    log_event("thread_crashed", logging.CRITICAL, exc_info=crash.exc_value, thread=crash.thread and crash.thread.name)


def _secrets_in(table: BaseModel) -> Iterator[str]:
    for _, value in table:
        if isinstance(value, BaseModel):
            yield from _secrets_in(value)
        elif isinstance(value, SecretStr) and (secret := value.get_secret_value()):
            yield from {secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1]}


class _JsonLines(logging.Formatter):
    def __init__(self, site: str, secrets: list[str]) -> None:
        super().__init__()
        self._site = site
        self._secrets = sorted(secrets, key=len, reverse=True)  # one may hold another

    def format(self, record: logging.LogRecord) -> str:
        ours = record.name == _logger.name
        head = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z",
            "level": record.levelname.lower(),
            "site": self._site,
            "event": record.msg if ours else "library_message",
        }
        fields = dict(getattr(record, "fields", {})) if ours else {"logger": record.name, "message": _text(record)}
        if record.exc_info and record.exc_info[1]:
            fields["traceback"] = self.formatException(record.exc_info)
        return json.dumps(head | {name: self._plain(value) for name, value in fields.items() if name not in head})

    def _plain(self, value: Any) -> Any:
        """The value in JSON's types, without secrets."""
        if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if isinstance(value, datetime):
            return iso(value)
        if isinstance(value, Mapping):
            return {self._hide(str(name)): self._plain(item) for name, item in value.items()}
        if isinstance(value, list | tuple | set | frozenset):
            return [self._plain(item) for item in value]
        if hasattr(value, "tolist"):  # NumPy
            return self._plain(value.tolist())
        return self._hide(str(value))

    def _hide(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        return _URL_CREDENTIALS.sub(HIDDEN, text)


def _text(record: logging.LogRecord) -> str:
    try:
        return record.getMessage()
    except (TypeError, ValueError):  # logging would print the arguments unfiltered, over many lines
        return f"{record.msg} {record.args}"
