"""What the broker should hold, and whether it does."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from connectors.mqtt import Answer
from connectors.mqtt.session import LOST
from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.logs import log_event
from scheduler.gateway.contract import Status, Topics, encode

Publish = Callable[[str, bytes], Future[Answer]]
"""Sends a retained message."""
State = Literal["online", "offline"]

CLEARED = -1
"""In place of a revision, for a removed DER's emptied topics."""


@dataclass(frozen=True)
class BrokerState:
    connected: bool = False
    since: datetime | None = None
    """When `connected` last changed."""
    error: str | None = None
    """Why it is not connected, or what it denied, for as long as that lasts."""
    connects: int = 0
    denied: int = 0
    """Messages refused since start-up."""
    undelivered: int = 0
    """Schedules and limits whose latest version the broker has not accepted yet."""


class _Posted(NamedTuple):
    der: str | None
    revision: int | None
    """None unless this is both of the DER's messages."""
    answers: dict[str, Future[Answer]]


class Outbox:
    def __init__(self, topics: Topics, publish: Publish) -> None:
        self.connected = False
        self._topics, self._publish = topics, publish
        self._since: datetime | None = None
        self._problem: str | None = None
        self._connects = self._denials = 0
        self._unanswered: deque[_Posted] = deque()
        self._delivered: dict[str, int] = {}
        self._denied: dict[str, tuple[str | None, str]] = {}
        """By topic, the DER and the broker's reason."""

    @property
    def denied_ders(self) -> set[str]:
        return {der for der, _ in self._denied.values() if der}

    @property
    def problem(self) -> str | None:
        denials = (f"The broker denied {topic}: {reason}." for topic, (_, reason) in self._denied.items())
        return next(denials, self._problem)

    def connect(self, now: datetime) -> None:
        self.connected, self._since, self._problem = True, now, None
        self._connects += 1
        log_event("broker_connected")

    def disconnect(self, reason: str, now: datetime) -> None:
        if reason != self._problem:
            log_event("broker_unreachable", logging.WARNING, reason=reason)
        if self.connected or self._since is None:
            self._since = now
        self.connected, self._problem = False, reason
        for record in (self._unanswered, self._delivered, self._denied):
            record.clear()

    def send(self, issue: Issue, der: str, now: datetime, step_end: datetime) -> None:
        schedule = issue.schedule_payload(self._topics.site, der)
        self._post(der, issue.revision, schedule=schedule, limit=issue.limit_payload(der, now, step_end))

    def send_limit(self, issue: Issue, der: str, now: datetime, step_end: datetime) -> None:
        self._post(der, None, limit=issue.limit_payload(der, now, step_end))

    def clear(self, der: str) -> None:
        self._post(der, CLEARED, schedule=b"", limit=b"")

    def send_status(self, state: State, now: datetime) -> None:
        topic = self._topics.status
        self._unanswered.append(_Posted(None, None, {topic: self._publish(topic, encode(Status(state, now)))}))

    def accepted(self) -> Iterator[tuple[str, int]]:
        """Read the broker's answers. Yields each DER and revision that it has newly taken."""
        while self._unanswered and all(answer.done() for answer in self._unanswered[0].answers.values()):
            der, revision, answers = self._unanswered.popleft()
            taken = [self._note(topic, der, answer.result()) for topic, answer in answers.items()]
            if der and revision and all(taken):
                self._delivered[der] = revision
                if revision == CLEARED:
                    del self._delivered[der]
                yield der, revision

    def state(self, ledger: Ledger) -> BrokerState:
        undelivered = sum(self._delivered.get(der) != account.latest for der, account in ledger.accounts.items())
        return BrokerState(self.connected, self._since, self.problem, self._connects, self._denials, undelivered)

    def _post(self, der: str, revision: int | None, *, limit: bytes, schedule: bytes | None = None) -> None:
        payloads = (self._topics.of(der, "schedule"), schedule), (self._topics.of(der, "limit"), limit)
        answers = {topic: self._publish(topic, payload) for topic, payload in payloads if payload is not None}
        self._unanswered.append(_Posted(der, revision, answers))

    def _note(self, topic: str, der: str | None, answer: Answer) -> bool:
        if answer.accepted:
            self._denied.pop(topic, None)
        elif answer != LOST:  # what is lost goes out again on the next connection
            if not self._denied:
                log_event("publish_denied", logging.ERROR, topic=topic, reason=answer.reason)
            self._denials += 1
            self._denied[topic] = der, answer.reason
        return answer.accepted
