"""Bounded retries, and errors that name the server and no secret."""

import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import TypeVar

from config.errors import FeedError, InputError
from connectors.http.messages import Interrupted, Reply, Request, RetryLater, summary
from connectors.http.pacing import LONGEST_PAUSE_SECONDS, Pacer, Waiting

_Result = TypeVar("_Result")

_BACKOFF_SECONDS = (0.5, 1.5)
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class HttpClient:
    def __init__(
        self, patience_seconds: float, sleep: Callable[[float], object] | None = None, waiting: Waiting | None = None
    ) -> None:
        """`patience_seconds` bounds the pauses between the attempts of one request, taken together."""
        self._patience_seconds = patience_seconds
        self.pacer = Pacer(waiting or Waiting(), sleep or time.sleep)

    def fetch(self, request: Request, read: Callable[[Reply], _Result], now: datetime) -> _Result:
        """What `read` makes of the reply. Whatever goes wrong on the way, the error is a FeedError."""
        try:
            return read(self._paced_reply(request, now))
        except InputError as error:
            failure = FeedError(summary(error))
        except FeedError as error:
            failure = error
        failure.args = (f"{request.server}: {request.hide_secrets(str(failure))}",)
        failure.__context__ = None  # an earlier error may hold a secret
        raise failure

    def _paced_reply(self, request: Request, now: datetime) -> Reply:
        self.pacer.set_clock(now)
        if (cost := request.cost) is None:
            return self._reply(request, now)
        while True:
            self.pacer.wait_for(cost)
            reply = self._reply(request, now)
            if reply.status == 200:
                self.pacer.note_answer(cost)
            if not (_is_silent_refusal(request, reply) and self.pacer.is_worth_repeating(cost, reply.body)):
                return reply

    def _reply(self, request: Request, now: datetime) -> Reply:
        from connectors.http.exchange import exchange  # a site of files never needs httpx

        waited = 0.0
        backoffs = iter(_BACKOFF_SECONDS)
        while True:
            pause = next(backoffs, None)
            try:
                reply, retry_after = exchange(request, self._tls)
            except Interrupted:
                if pause is None:
                    raise
            else:
                if reply.status not in _PASSING_STATUSES:
                    return reply
                asked = _seconds_in(retry_after, now)
                if asked is not None and (pause is None or waited + asked > self._patience_seconds):
                    raise RetryLater(f"{reply.refusal()}, and a request to wait {asked:.0f} s", waited + asked)
                if pause is None or (asked is None and _is_silent_refusal(request, reply)):
                    return reply
                pause = max(pause, asked or 0)
            self.pacer.pause(pause)
            waited += pause

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        import httpx

        try:
            return httpx.create_ssl_context()
        except OSError as error:
            raise FeedError(f"the certificates in SSL_CERT_FILE cannot be read ({error})") from None


def _is_silent_refusal(request: Request, reply: Reply) -> bool:
    """From a service that is known not to say for how long."""
    return reply.status == 429 and request.cost is not None and bool(request.cost.service.limits[0].word)


def _seconds_in(retry_after: str | None, now: datetime) -> float | None:
    """The header holds either seconds or a date."""
    text = (retry_after or "").strip()
    with suppress(ValueError, OverflowError):
        if text[:1].isdigit():
            seconds = float(text)
        else:
            moment = parsedate_to_datetime(text)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
        return min(max(seconds, 0), LONGEST_PAUSE_SECONDS)
    return None
