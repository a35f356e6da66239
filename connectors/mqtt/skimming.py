"""Taking one topic's messages off the wire before paho sees them, so that a flood of them holds up nothing else.

paho reads more slowly than a broker sends, and the answers to our own messages queue behind whatever is unread.
A second connection is no way out: a broker may allow an account only one.
"""

from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client

PUBLISH_AT_MOST_ONCE, RETAINED = 0x30, 0x01
READ_BYTES = 2**18
MAX_READS = 200
"""In a row, before our own messages get their turn. Under TLS each read gives one message."""


class Skimmer:
    """Splits what the broker sends into packets (MQTT 5, section 2.1). Only those at QoS 0 need no answer from paho."""

    def __init__(self, topic: str, on_payload: Callable[[bytes, bool], object], *, has_properties: bool) -> None:
        """`on_payload` is also told whether the message is a retained one."""
        self.others = bytearray()
        """Whole packets, for paho."""
        self._name = len(topic.encode()).to_bytes(2) + topic.encode()
        self._on_payload, self._has_properties = on_payload, has_properties
        self._unsplit = bytearray()

    def feed(self, data: bytes) -> None:
        """Raises ConnectionError if the bytes are not MQTT."""
        stream, start = self._unsplit, 0
        stream += data
        while (body := _counted(stream, start + 1)) and body[1] <= len(stream):
            first, end = body
            if stream[start] & ~RETAINED == PUBLISH_AT_MOST_ONCE and stream.startswith(self._name, first, end):
                first += len(self._name)
                if self._has_properties:
                    _, first = _counted(stream, first) or body
                self._on_payload(bytes(stream[first:end]), bool(stream[start] & RETAINED))
            else:
                self.others += stream[start:end]
            start = end
        del stream[:start]


def _counted(stream: bytearray, at: int) -> tuple[int, int] | None:
    """The start and end of a part whose length is written at `at`. None until all of that length has come."""
    size = 0
    for shift in (0, 7, 14, 21):
        if at >= len(stream):
            return None
        digit, at = stream[at], at + 1
        size |= (digit & 127) << shift
        if digit < 128:
            return at, at + size
    raise ConnectionError("the broker sent a packet of no valid length")


class SkimmingClient(Client):
    """Should paho cease to call `_sock_recv`, the topic's messages still come, the slow way."""

    def __init__(self, skimmer: Skimmer | None, *arguments: Any, **options: Any) -> None:
        self._skimmer = skimmer
        super().__init__(*arguments, **options)

    @property
    def has_unread(self) -> bool:
        return bool(self._skimmer and self._skimmer.others)

    def _sock_recv(self, bufsize: int) -> bytes:
        if (skimmer := self._skimmer) is None:
            return super()._sock_recv(bufsize)
        for _ in range(MAX_READS):
            if skimmer.others:
                data = bytes(skimmer.others[:bufsize])
                del skimmer.others[:bufsize]
                return data
            if not (data := super()._sock_recv(READ_BYTES)):
                return data
            skimmer.feed(data)
        raise BlockingIOError
