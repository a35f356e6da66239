"""One paho client for one network connection.

paho resends unanswered messages after a reconnect, where they can overwrite newer retained ones. So a client is
never reused. It is also driven by a single thread, which keeps its locks apart from the caller's.
"""

import selectors
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, cast

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from config.mqtt import MqttSettings
from connectors.mqtt.skimming import Skimmer, SkimmingClient

QOS = 1
MAX_IN_FLIGHT = 20
"""What brokers take by default; one that speaks MQTT 5 can ask for less."""
MAX_INCOMING_BYTES = 16 * 2**20
MAX_INCOMING_IN_FLIGHT = 20_000
"""Mosquitto drops what is neither in flight nor among the next 1,000, such as a large site's acknowledgements."""
HEADER_BYTES = 10
"""The most that a packet adds to its topic and payload."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    """Going out: the broker is to keep it. Coming in: it is from the broker's memory, and may be of any age."""


class Answer(NamedTuple):
    """What became of a message. It speaks for the broker, never for a subscriber."""

    accepted: bool
    reason: str


LOST = Answer(False, "no connection to the broker")
"""The message may have arrived before the connection ended. It will not be sent again."""


class Session:
    """Any method raises OSError, with a reason fit for a log, once the connection is of no more use."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[Message], None],
        bulk_topic: str | None = None,
    ) -> None:
        self.ready = False
        """Logged in and subscribed."""
        self._settings, self._on_message = settings, on_message
        self._qos_by_topic = dict.fromkeys(subscriptions, QOS)
        self._unanswered: dict[int, Future[Answer]] = {}
        self._waiting_since = time.monotonic()
        self._max_in_flight, self._max_packet_bytes = MAX_IN_FLIGHT, 2**28 - 1
        self._failure: str | None = None
        self._selector = selectors.DefaultSelector()
        protocol = MQTTv5 if settings.protocol == "5" else MQTTv311
        skimmer = None
        if bulk_topic:
            self._qos_by_topic[bulk_topic] = 0
            skimmer = Skimmer(
                bulk_topic, lambda *rest: on_message(Message(bulk_topic, *rest)), has_properties=protocol == MQTTv5
            )
        self._client = SkimmingClient(
            skimmer, CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        self._client.on_connect = self._logged_in
        self._client.on_subscribe = self._subscribed
        self._client.on_publish = self._answered
        self._client.on_message = self._received
        self._client.on_disconnect = self._disconnected

    def open(self, tls: ssl.SSLContext | None, will: Message | None, alarm: socket.socket) -> None:
        """Start to connect. A byte on `alarm` cuts a `turn` short."""
        settings, client = self._settings, self._client
        if tls:
            client.tls_set_context(tls)
        if settings.username:
            client.username_pw_set(
                settings.username, settings.password.get_secret_value() if settings.password else None
            )
        if will:
            client.will_set(will.topic, will.payload, QOS, will.retained)
        properties = None
        if settings.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)
            properties.MaximumPacketSize, properties.ReceiveMaximum = MAX_INCOMING_BYTES, MAX_INCOMING_IN_FLIGHT
        client.connect(settings.host, settings.port, settings.keepalive_seconds, properties=properties)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._selector.register(alarm, selectors.EVENT_READ, data=alarm)

    @property
    def has_room(self) -> bool:
        return len(self._unanswered) < self._max_in_flight

    @property
    def all_answered(self) -> bool:
        return not self._unanswered

    def send(self, message: Message, answer: Future[Answer]) -> None:
        if len(message.topic.encode()) + len(message.payload) + HEADER_BYTES > self._max_packet_bytes:
            answer.set_result(Answer(False, f"larger than the broker's limit of {self._max_packet_bytes} bytes"))
            return
        if self.all_answered:
            self._waiting_since = time.monotonic()
        self._unanswered[self._client.publish(message.topic, message.payload, QOS, message.retained).mid] = answer

    def turn(self, seconds: float) -> None:
        """Wait up to `seconds` for traffic and handle it."""
        link = self._socket
        decrypted = isinstance(link, ssl.SSLSocket) and link.pending()  # already off the socket, so select misses it
        self._selector.modify(link, selectors.EVENT_READ | (selectors.EVENT_WRITE if self._client.want_write() else 0))
        for key, _ in self._selector.select(0 if decrypted or self._client.has_unread else seconds):
            if key.data:
                key.data.recv(4096)
        self._client.loop_read()
        self._client.loop_write()
        self._client.loop_misc()
        patience = 2 * self._settings.keepalive_seconds
        if not (self.ready and self.all_answered) and time.monotonic() - self._waiting_since > patience:
            self._fail(f"no answer for {patience} s")
        if self._failure:
            raise ConnectionError(self._failure)

    def say_goodbye(self) -> None:
        """Tell the broker to discard the last will."""
        self._client.disconnect()

    def close(self) -> None:
        self._selector.close()
        if link := self._client.socket():
            link.close()
        for answer in self._unanswered.values():
            answer.set_result(LOST)

    @property
    def _socket(self) -> socket.socket:
        link = self._client.socket()
        if link is None:
            raise ConnectionError(self._failure)
        return cast(socket.socket, link)

    def _fail(self, reason: str) -> None:
        self._failure = self._failure or reason

    def _logged_in(self, client: Client, _: Any, flags: Any, code: ReasonCode, properties: Any) -> None:
        self._max_in_flight = min(MAX_IN_FLIGHT, getattr(properties, "ReceiveMaximum", MAX_IN_FLIGHT))
        self._max_packet_bytes = getattr(properties, "MaximumPacketSize", self._max_packet_bytes)
        if code.is_failure:
            self._fail(f"login refused: {code}")
        elif self._qos_by_topic:
            client.subscribe(list(self._qos_by_topic.items()))
        else:
            self.ready = True

    def _subscribed(self, client: Client, _: Any, mid: int, codes: list[ReasonCode], properties: Any) -> None:
        for topic, code in zip(self._qos_by_topic, codes, strict=True):
            if code.is_failure:
                self._fail(f"subscription to {topic} refused: {code}")
        self.ready = not self._failure

    def _answered(self, client: Client, _: Any, mid: int, code: ReasonCode, properties: Any) -> None:
        self._waiting_since = time.monotonic()
        self._unanswered.pop(mid).set_result(Answer(not code.is_failure, str(code)))

    def _received(self, client: Client, _: Any, message: MQTTMessage) -> None:
        self._on_message(Message(message.topic, bytes(message.payload), bool(message.retain)))

    def _disconnected(self, client: Client, _: Any, flags: Any, code: ReasonCode, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._fail(f"disconnected by the broker: {code}")
        elif code == "Keep alive timeout":
            self._fail("the broker has stopped answering")
        elif self.ready:
            self._fail("the connection was closed")
        else:
            self._fail("closed before the login was answered; check the port, TLS, client certificate and protocol")
