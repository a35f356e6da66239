"""Requests and replies, and the secrets that must not travel from one into the other."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from http.client import responses
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlsplit

from pydantic import SecretStr

from config.errors import FeedError, InputError
from config.findings import printable
from config.sources import Source
from connectors.http.rate_limits import Cost

_HIDDEN = "***"
_SECRET_PARAMETER = re.compile(r"token|key|secret|pass|pwd|sig|auth|code|credential", re.IGNORECASE)
_SHORTEST_SURE_SECRET = 8  # a shorter one may well be part of a time or a number


class RetryLater(FeedError):
    """The server asked for a longer pause than the caller will wait. `seconds` count from the first attempt."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


class Interrupted(FeedError):
    """The connection failed or broke. Another attempt may succeed."""


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    settings: Source
    max_bytes: int
    parameters: Mapping[str, str] = field(default_factory=dict)
    credentials: Mapping[str, str] = field(default_factory=dict)
    """Headers that only the server named in `url` may see."""
    cost: Cost | None = None
    """What it takes of a service's limits."""

    @property
    def server(self) -> str:
        """All of the address that messages show: a key can sit anywhere in the rest."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def hide_secrets(self, text: str) -> str:
        for secret in self._secrets:
            whole_word = r"(?<!\w){}(?!\w)" if len(secret) < _SHORTEST_SURE_SECRET else "{}"
            text = re.sub(whole_word.format(re.escape(secret)), _HIDDEN, text)
        return text

    def without_echo(self, body: bytes) -> bytes:
        """Done before parsing, because a message may quote only a part of what the server sent."""
        for secret in self._secrets:
            if len(secret) >= _SHORTEST_SURE_SECRET:
                body = body.replace(secret.encode(), _HIDDEN.encode())
        return body

    @cached_property
    def _secrets(self) -> list[str]:
        parts = urlsplit(self.url)
        found = [value for name, value in parse_qsl(parts.query) if _SECRET_PARAMETER.search(name)]
        if parts.username or parts.password:
            user, password = unquote(parts.username or ""), unquote(parts.password or "")
            found += [password or user, base64.b64encode(f"{user}:{password}".encode()).decode()]
        if self.settings.token:
            found.append(self.settings.token.get_secret_value())
        spellings = {spelling for secret in found for spelling in (secret, quote(secret, safe=""), quote_plus(secret))}
        return sorted(spellings, key=len, reverse=True)  # one may hold another


@dataclass(frozen=True, repr=False)
class Reply:
    status: int
    body: bytes

    def refusal(self, reason: object = "") -> FeedError:
        """The error for a reply that holds no data, with the server's reason if it gave one."""
        status = f"HTTP {self.status} {responses.get(self.status, '')}".strip()
        return FeedError(f"{status} ({excerpt(reason)})" if reason else status)


def endpoint(url: SecretStr | None, default: str) -> str:
    """A service's address. `url` may be the whole endpoint, or a base to which the service's own path is added."""
    if url is None:
        return default
    parts, own_path = urlsplit(url.get_secret_value()), urlsplit(default).path
    path = parts.path.rstrip("/")
    if own_path.startswith(f"{path}/"):
        path = own_path
    elif parts.path.endswith("/") and not path.endswith(own_path):
        path += own_path
    return parts._replace(path=path).geturl()


def excerpt(text: object) -> str:
    """A server's words, fit for one line of a message."""
    return printable(" ".join(str(text)[:1000].split()), 200)


def cause_of(error: InputError | FeedError) -> str:
    return summary(error) if isinstance(error, InputError) else str(error)


def summary(error: InputError) -> str:
    """A file's first problem, for when the file counts as an outage."""
    others = len(error.problems) - 1
    return f"{error.problems[0]} (and {others} more)" if others else str(error.problems[0])
