"""A connection that keeps coming back until it is stopped."""

import logging
import random
import re
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import Any, Self

from config.errors import InputError
from config.mqtt import MqttSettings
from connectors.mqtt.session import LOST, Answer, Message, Session
from connectors.tls import tls_context

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 5.0
TURN_SECONDS = 0.5
SAFE_TOPIC = re.compile(r"[\w.-]+(/[\w.-]+){0,150}", re.ASCII)
"""A broker hangs up on some topics that paho lets through, and that would block every message behind them."""


class Connection:
    """Callbacks run on the network thread, one at a time. They may publish but must not wait for an answer.

    Nothing outlives a connection, so whatever the broker should hold is to be published again from `on_connect`,
    which is called once the subscriptions stand. An exception in a callback is logged and does no other harm.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        *,
        subscriptions: Sequence[str] = (),
        bulk_topic: str | None = None,
        will: Callable[[], Message] | None = None,
        on_connect: Callable[[], object] | None = None,
        on_message: Callable[[Message], object] | None = None,
        on_disconnect: Callable[[str], object] | None = None,
    ) -> None:
        """`on_disconnect` is told why a connection ended or could not be made. Raises InputError for a TLS file.

        `bulk_topic` is one more subscription, at QoS 0, on which a flood holds up no other message.
        """
        self.connected = False
        self.problem: str | None = None
        """Why there is no connection."""
        self._settings, self._client_id, self._subscriptions, self._will = settings, client_id, subscriptions, will
        self._bulk_topic = bulk_topic
        self._on_connect, self._on_message, self._on_disconnect = on_connect, on_message, on_disconnect
        tls_context(settings, "mqtt")  # read again for each connection, so that a renewal needs no restart
        self._outbox: deque[tuple[Message, Future[Answer]]] = deque()
        self._lock = threading.Lock()
        self._stopping, self._abandoned = threading.Event(), False
        self._thread = threading.Thread(target=self._keep_connected, name=f"mqtt {client_id}", daemon=True)

    def start(self) -> None:
        """Returns at once, whether or not the broker is there."""
        self._bell, self._alarm = socket.socketpair()
        self._bell.setblocking(False)
        self._thread.start()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> Future[Answer]:
        """Send in order, from any thread, without blocking. Every message gets an answer: without a broker, `LOST`."""
        answer: Future[Answer] = Future()
        answer.set_running_or_notify_cancel()  # it cannot be withdrawn
        if not SAFE_TOPIC.fullmatch(topic):
            answer.set_result(Answer(False, "not a valid topic"))
            return answer
        with self._lock:
            if self.connected:
                self._outbox.append((Message(topic, payload, retain), answer))
                self._ring()
            else:
                answer.set_result(LOST)
        return answer

    def stop(self, seconds: float = 3) -> None:
        """Deliver what is waiting and leave. If that takes longer than `seconds`, the last will stands."""
        self._stopping.set()
        if self._thread.is_alive():
            self._ring()
            self._thread.join(seconds)
            self._abandoned = True

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _ring(self) -> None:
        with suppress(OSError):  # full of earlier rings, or closed
            self._bell.send(b"!")

    def _keep_connected(self) -> None:
        pause = FIRST_RETRY_SECONDS
        with self._bell, self._alarm:
            while not self._stopping.is_set():
                began = time.monotonic()
                try:
                    self._connect_once()
                except Exception as error:  # paho raises all sorts at a peer that does not speak MQTT
                    self.problem = f"{self._settings.host}:{self._settings.port}: {_describe(error)}"
                    _shielded(self._on_disconnect, self.problem)
                lasted = time.monotonic() - began > LAST_RETRY_SECONDS
                pause = FIRST_RETRY_SECONDS if lasted else min(2 * pause, LAST_RETRY_SECONDS)
                self._stopping.wait(pause * random.uniform(0.5, 1))  # a fleet should not return all at once

    def _connect_once(self) -> None:
        session = Session(self._settings, self._client_id, self._subscriptions, self._receive, self._bulk_topic)
        with closing(session):
            session.open(tls_context(self._settings, "mqtt"), self._will() if self._will else None, self._alarm)
            while not session.ready:
                if self._stopping.is_set():
                    return
                session.turn(TURN_SECONDS)
            try:
                self.connected, self.problem = True, None
                _shielded(self._on_connect)
                self._exchange(session)
            finally:
                self._drop_outbox()

    def _exchange(self, session: Session) -> None:
        while not self._abandoned:
            while self._outbox and session.has_room:
                session.send(*self._outbox.popleft())
            if self._stopping.is_set() and not self._outbox and session.all_answered:
                session.say_goodbye()
                return
            session.turn(TURN_SECONDS)

    def _receive(self, message: Message) -> None:
        _shielded(self._on_message, message)

    def _drop_outbox(self) -> None:
        with self._lock:
            self.connected = False
        while self._outbox:
            self._outbox.popleft()[1].set_result(LOST)


def _shielded(callback: Callable[..., object] | None, *arguments: Any) -> None:
    try:
        if callback:
            callback(*arguments)
    except Exception:
        log.exception("An MQTT callback failed")


def _describe(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is refused: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason}"
    if isinstance(error, OSError):
        return error.strerror or str(error)
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
