import threading

import pytest

from connectors.mqtt import Connection
from connectors.mqtt.shedding import MAX_BEHIND, Shedding
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_client_that_falls_behind_leaves_the_flooded_topic_alone_and_returns(tmp_path, protocol):
    received, floods, queued = [], [], threading.Event()

    def receive(message):
        queued.wait(60)
        received.append(message)

    options = {"subscriptions": ["bulk", "other"], "shedding": Shedding("bulk", lambda: floods.append(1))}
    with (
        Mosquitto(tmp_path, options="log_type unsubscribe") as broker,
        Observer(broker) as sender,
        Connection(broker.settings(protocol=protocol), "test", on_message=receive, **options) as connection,
    ):
        eventually(lambda: connection.connected)
        for _ in range(MAX_BEHIND + 100):
            sender._client.publish("bulk", b"x")
        sender.publish("other", "kept")
        queued.set()
        eventually(lambda: "test bulk" in broker.log.read_text())
        eventually(lambda: sender.publish("bulk", "again") and received[-1].payload == b"again")
        assert connection.publish("out", b"").result(60).accepted
    assert floods == [1] and ("other", b"kept", False) in received


def test_a_client_that_keeps_up_never_leaves():
    shedding = Shedding("bulk", lambda: None)
    for _ in range(3):
        assert not any(shedding.must_leave(topic, 100) for topic in ["bulk", "other"] * MAX_BEHIND)
        shedding.caught_up()
    assert shedding.must_leave("bulk", 2_000_000)
