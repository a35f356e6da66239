"""A SCADA system gone wrong. It writes MQTT by hand, in a process of its own: paho could not send fast enough."""

import multiprocessing
import socket
import time
from contextlib import contextmanager, suppress

BURSTS_PER_SECOND = 100
ANONYMOUS_LOGIN = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
SERIAL = b"######@@@"
"""In a payload, this becomes nine digits that no other message has."""


@contextmanager
def flood(broker, topic, payload, per_second, qos=0):
    """Yields the number of messages sent so far, as its `value`."""
    spawning = multiprocessing.get_context("spawn")
    sent = spawning.Value("q", 0, lock=False)
    process = spawning.Process(target=_send, args=(broker.port, topic, payload, per_second, qos, sent), daemon=True)
    process.start()
    try:
        yield sent
    finally:
        process.kill()
        process.join()


def _send(port, topic, payload, per_second, qos, sent):
    count = per_second // BURSTS_PER_SECOND
    burst = b"".join(_packet(topic, payload.replace(b"@@@", b"%03d" % n), qos, n + 1) for n in range(count))
    with socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(ANONYMOUS_LOGIN)
        due = time.monotonic()
        while count:
            link.sendall(burst.replace(b"######", b"%06d" % (sent.value // count)) if SERIAL in payload else burst)
            sent.value += count
            with suppress(BlockingIOError):
                link.recv(2**20, socket.MSG_DONTWAIT)
            due += 1 / BURSTS_PER_SECOND
            time.sleep(max(due - time.monotonic(), 0))


def _packet(topic, payload, qos, number):
    body = len(topic).to_bytes(2) + topic.encode() + (number.to_bytes(2) if qos else b"") + payload
    head, size = bytearray([0x30 | qos << 1]), len(body)
    while size:
        size, digit = divmod(size, 128)
        head.append(digit | 128 * bool(size))
    return head + body
