"""Many gateways in one process of their own, each with its own connection and account."""

import itertools
import math
import multiprocessing
import resource
import selectors
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from multiprocessing.connection import Connection as Pipe
from typing import Any, NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5

from config.mqtt import MqttSettings
from scheduler.gateway.contract import Topics
from scheduler.gateway.device import REPORT_SECONDS
from scheduler.gateway.rules import Gateway


class Arrival(NamedTuple):
    """A new revision at a gateway, with its figures for the present."""

    unix_time: float
    limit_mw: float
    secure_mw: float


class Member:
    """The reference gateway's rules without its disk and its thread: in the field, a thousand share neither."""

    def __init__(self, settings: MqttSettings, topics: Topics, der: str) -> None:
        self.arrivals: list[Arrival] = []
        self.subscribed = False
        self.client = client = Client(CallbackAPIVersion.VERSION2, der, protocol=MQTTv5)
        self.gateway = Gateway(
            topics, der, now=lambda: datetime.now(UTC), publish=partial(client.publish, qos=1), save=self._note
        )
        client.tls_set(str(settings.ca_file))
        client.username_pw_set(settings.username, settings.password.get_secret_value())
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in self.gateway.subscriptions])
        client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        client.on_message = lambda _, __, message: self.gateway.receive(message.topic, message.payload, message.retain)
        client.connect(settings.host, settings.port, keepalive=3600)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def turn(self) -> None:
        while True:
            if self.client.loop_read() or self.client.loop_write():
                raise ConnectionError(f"{self.gateway.der} lost the broker")
            if not self.client.socket().pending():
                return

    def _note(self, _: bytes) -> None:
        present = self.gateway.schedule.interval_at(datetime.now(UTC))
        self.arrivals.append(Arrival(time.time(), present.limit_mw, present.secure_mw))


class Fleet:
    def __init__(self, pipe: Pipe) -> None:
        self._pipe = pipe

    def arrivals(self) -> dict[str, list[Arrival]]:
        """By DER, since the last call."""
        return self._ask(None)

    def start_up(self, der: str) -> float:
        """Have an idle DER report that it runs. Returns the Unix time just before it does."""
        return self._ask(der)

    def _ask(self, question: str | None) -> Any:
        self._pipe.send(question)
        return self._pipe.recv()


@contextmanager
def running_fleet(accounts: Mapping[str, MqttSettings], topics: Topics) -> Iterator[Fleet]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(accounts, topics, theirs), name="fleet")
    process.start()
    theirs.close()
    try:
        ours.recv()
        yield Fleet(ours)
    finally:
        process.kill()
        process.join()


def allow_many_sockets() -> None:
    """For this process and those it starts."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 16_384), most))


def _serve(accounts: Mapping[str, MqttSettings], topics: Topics, pipe: Pipe) -> None:
    members = {der: Member(settings, topics, der) for der, settings in accounts.items()}
    selector = selectors.DefaultSelector()
    selector.register(pipe, selectors.EVENT_READ, lambda: pipe.send(_answer(members, pipe.recv())))
    for member in members.values():
        selector.register(member.client.socket(), selectors.EVENT_READ, member.turn)
    reporters, due = itertools.cycle(members.values()), math.inf
    while True:
        for key, _ in selector.select(min(due - time.monotonic(), 1)):
            key.data()
        if due == math.inf and all(member.subscribed for member in members.values()):
            pipe.send("connected")
            due = time.monotonic()
        while time.monotonic() >= due:
            next(reporters).gateway.report(0.0)
            due += REPORT_SECONDS / len(members)


def _answer(members: Mapping[str, Member], starting: str | None) -> float | dict[str, list[Arrival]]:
    if starting:
        began = time.time()
        members[starting].gateway.report(1.0)
        return began
    arrivals = {der: member.arrivals for der, member in members.items()}
    for member in members.values():
        member.arrivals = []
    return arrivals
