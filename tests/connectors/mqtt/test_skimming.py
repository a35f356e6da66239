import random

import pytest
from paho.mqtt.client import Client

from connectors.mqtt import Connection
from connectors.mqtt.skimming import Skimmer
from tests.support.mosquitto import Mosquitto, Observer, ShippedMosquitto
from tests.support.programs import eventually

# Written by hand from MQTT 5, sections 2.1, 3.3, 3.4 and 3.13. 207 bytes are counted as CF 01.
BULK = {
    b"\x30\x09\x00\x04bulk\x00hi": (b"hi", False),
    b"\x31\x07\x00\x04bulk\x00": (b"", True),
    b"\x30\x0a\x00\x04bulk\x02\x01\x01!": (b"!", False),
    b"\x30\xcf\x01\x00\x04bulk\x00" + b"\x30" * 200: (b"\x30" * 200, False),
}
OTHERS = [
    b"\x40\x02\x00\x07",
    b"\xd0\x00",
    b"\x32\x0a\x00\x04bulk\x00\x01\x00x",
    b"\x30\x09\x00\x05bulky\x00x",
    b"\x30\x0e\x00\x01a\x00\x30\x08\x00\x04bulk\x00x",
]


@pytest.mark.parametrize("seed", range(20))
def test_packets_are_told_apart_wherever_the_stream_is_cut(seed):
    chance, skimmed = random.Random(seed), []
    packets = chance.choices([*BULK, *OTHERS], k=50)
    skimmer, stream = Skimmer("bulk", lambda *each: skimmed.append(each), has_properties=True), b"".join(packets)
    while stream:
        size = chance.choice((1, 2, 7, 300))
        skimmer.feed(stream[:size])
        stream = stream[size:]
    assert skimmed == [BULK[each] for each in packets if each in BULK]
    assert skimmer.others == b"".join(each for each in packets if each in OTHERS)


def test_a_length_that_never_ends_breaks_the_connection():
    with pytest.raises(ConnectionError):
        Skimmer("bulk", print, has_properties=True).feed(b"\x30" + b"\xff" * 5)


@pytest.fixture
def read_by_paho(monkeypatch):
    topics, handle = [], Client._handle_on_message
    monkeypatch.setattr(Client, "_handle_on_message", lambda self, one: (topics.append(one.topic), handle(self, one)))
    return topics


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_bulk_messages_come_whole_and_in_order_but_not_through_paho(tmp_path, protocol, read_by_paho):
    received, payloads = [], [b"", b"x" * 2_000_000, *(b"%d" % number for number in range(300))]
    options = {"subscriptions": ["other"], "bulk_topic": "bulk", "on_message": received.append}
    with Mosquitto(tmp_path) as broker, Observer(broker) as sender:
        sender.publish("bulk", "kept", retain=True)
        with Connection(broker.settings(protocol=protocol), "test", **options) as connection:
            eventually(lambda: connection.connected)
            for payload in payloads:
                sender._client.publish("bulk", payload, 1)
            sender.publish("other", "last")
            assert connection.publish("out", b"").result(60).accepted
            eventually(lambda: len(received) == len(payloads) + 2)
    bulk = [(each.payload, each.retained) for each in received if each.topic == "bulk"]
    assert bulk == [(b"kept", True), *((payload, False) for payload in payloads)]
    assert read_by_paho == ["other"]


def test_so_they_do_under_tls_with_one_connection_an_account(tmp_path, read_by_paho):
    received, topic = [], "nonfirm/cigre/grid/measurements"
    payloads = [b"x" * 200_000, *(b"%d" % number for number in range(300))]
    with ShippedMosquitto(tmp_path) as broker, Observer(broker, **broker.login("scada")) as scada:
        settings = broker.settings(**broker.login("nonfirm"))
        with Connection(settings, "test", bulk_topic=topic, on_message=received.append) as connection:
            eventually(lambda: connection.connected)
            for payload in payloads:
                scada._client.publish(topic, payload, 1)
            assert connection.publish("nonfirm/cigre/status", b"").result(60).accepted
            eventually(lambda: len(received) == len(payloads))
    assert ([each.payload for each in received], read_by_paho) == (payloads, [])
