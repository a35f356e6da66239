"""A broker inside this process, for the demo: MQTT 3.1.1 on loopback, open to anyone there.

It repeats retained messages and hands them to clients that did not subscribe, so it is not fit for real gateways.
"""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from config.mqtt import MqttSettings

CONFIG = {
    "listeners": {"default": {"type": "external", "bind": "127.0.0.1"}},  # amqtt cannot tell which free port it got
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextmanager
def embedded_broker() -> Iterator[MqttSettings]:
    """Yields the settings that reach it."""
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    stop: Future[None] = Future()
    started: Future[None] = Future()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        settings = MqttSettings(port=listener.getsockname()[1], protocol="3.1.1", keepalive_seconds=60)
        thread = threading.Thread(target=lambda: asyncio.run(_serve(listener, started, stop)), daemon=True)
        thread.start()
        try:
            started.result()
            yield settings
        finally:
            stop.set_result(None)
            thread.join(5)


async def _serve(listener: socket.socket, started: Future[None], stop: Future[None]) -> None:
    async def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await broker.external_connected(StreamReaderAdapter(reader), StreamWriterAdapter(writer), "default")

    asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # amqtt leaves cancelled tasks behind
    try:
        broker = Broker(CONFIG)
        await broker.start()
        server = await asyncio.start_server(admit, sock=listener)
    except Exception as error:
        started.set_exception(error)
        return
    started.set_result(None)
    await asyncio.wrap_future(stop)
    server.close()
    await broker.shutdown()
