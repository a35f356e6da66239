import socket
from contextlib import contextmanager

import pytest

from config.mqtt import MqttSettings
from connectors.mqtt import Connection, Message
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def connected(settings, **options):
    with Connection(settings, "test", **options) as connection:
        eventually(lambda: connection.connected)
        yield connection


def will():
    return Message("status", b'"offline"', retained=True)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_messages_arrive_in_order_and_each_is_answered(broker, protocol):
    with Observer(broker, "a") as seen, connected(broker.settings(protocol=protocol)) as connection:
        answers = [connection.publish("a", b"%d" % number) for number in range(300)]
        assert all(answer.result(60).accepted for answer in answers)
        assert eventually(lambda: seen.last("a") == 299)
        assert seen.payloads("a") == list(range(300))


def test_retained_messages_are_told_from_live_ones(broker):
    received = []
    with Observer(broker) as other:
        other.publish("a", "old", retain=True)
        with connected(broker.settings(), subscriptions=["a"], on_message=received.append):
            other.publish("a", "new", retain=True)
            eventually(lambda: len(received) == 2)
    assert received == [("a", b"old", True), ("a", b"new", False)]


def test_a_burst_of_small_messages_gets_past_the_brokers_default_queue(broker):
    """Large ones fill the socket, and then Mosquitto drops them all the same: see test_retained.py."""
    with connected(broker.settings()) as connection:
        [connection.publish(f"der/{number}", b"x" * 20, retain=True) for number in range(2000)][-1].result(60)
    received = []
    with connected(broker.settings(), subscriptions=["der/+"], on_message=received.append):
        assert eventually(lambda: len(received) == 2000)


def test_a_denied_message_is_not_taken_for_a_delivered_one(tmp_path):
    with Mosquitto(tmp_path, acl="topic write mine\n") as broker, connected(broker.settings()) as connection:
        assert connection.publish("theirs", b"1").result(60) == (False, "Not authorized")
        assert connection.publish("mine", b"1").result(60) == (True, "No matching subscribers")


def test_a_message_that_the_broker_would_hang_up_on_blocks_no_other(tmp_path):
    problems = []
    with (
        Mosquitto(tmp_path, options="max_packet_size 1000") as broker,
        connected(broker.settings(), on_disconnect=problems.append) as connection,
    ):
        messages = [("a\tb", b""), ("a/#", b""), ("", b""), ("a", b"x" * 1000), ("a", b"x" * 900)]
        assert [connection.publish(*message).result(60).accepted for message in messages] == [False] * 4 + [True]
    assert problems == []


def test_subscriptions_return_after_a_restart_and_what_was_published_meanwhile_never_does(broker):
    received = []
    with connected(broker.settings(), subscriptions=["a"], on_message=received.append) as connection:
        broker.kill()
        eventually(lambda: connection.problem)
        assert not connection.publish("a", b"stale", retain=True).result(60).accepted
        broker.start()
        eventually(lambda: connection.connected)
        connection.publish("a", b"fresh")
        eventually(lambda: received)
        assert connection.problem is None
    assert [message.payload for message in received] == [b"fresh"]


def test_a_frozen_broker_is_given_up_and_its_backlog_cannot_overwrite_a_newer_message(broker):
    connection = Connection(
        broker.settings(keepalive_seconds=1), "test", on_connect=lambda: connection.publish("a", b"2", retain=True)
    )
    with connection:
        eventually(lambda: connection.connected)
        broker.freeze()
        stale = [connection.publish("a", b"1", retain=True) for _ in range(50)]
        assert not any(answer.result(60).accepted for answer in stale)
        assert "answer" in eventually(lambda: connection.problem)
        broker.thaw()
        eventually(lambda: connection.publish("b", b"").result(60).accepted)
    with Observer(broker, "a") as late:
        assert eventually(lambda: late.last("a")) == 2


def test_callbacks_that_raise_stop_nothing(broker, caplog):
    calls = []

    def fail(*arguments):
        calls.append(arguments)
        raise RuntimeError("a fault in a callback")

    with connected(
        broker.settings(), subscriptions=["a"], on_connect=fail, on_message=fail, on_disconnect=fail
    ) as link:
        link.publish("a", b"1").add_done_callback(fail)
        eventually(lambda: len(calls) == 3)
        broker.kill()
        eventually(lambda: len(calls) > 3)
        broker.start()
        assert eventually(lambda: link.publish("a", b"2").result(60).accepted)
    assert "a fault in a callback" in caplog.text


def test_stopping_delivers_what_is_waiting_and_withdraws_the_will(broker):
    with Observer(broker, "#") as seen:
        with connected(broker.settings(), will=will) as connection:
            for number in range(100):
                connection.publish("a", b"%d" % number)
            connection.stop(60)
        seen.publish("a", "100")
        eventually(lambda: seen.last("a") == 100)
        assert (seen.payloads("a"), seen.payloads("status")) == (list(range(101)), [])


def test_the_will_stands_when_a_stop_cannot_deliver(broker):
    with Observer(broker, "status") as seen, connected(broker.settings(), will=will) as connection:
        broker.freeze()
        answer = connection.publish("a", b"1")
        connection.stop(0.1)
        assert not answer.result(60).accepted
        broker.thaw()
        assert eventually(lambda: seen.last("status")) == "offline"


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_wrong_password_is_named_but_not_shown(tmp_path, protocol):
    with Mosquitto(tmp_path, accounts={"me": "right"}) as broker:
        with Connection(broker.settings(protocol=protocol, username="me", password="wrong"), "test") as connection:
            assert eventually(lambda: connection.problem) == f"127.0.0.1:{broker.port}: login refused: Not authorized"
        with connected(broker.settings(protocol=protocol, username="me", password="right")) as connection:
            assert connection.publish("a", b"1").result(60).accepted


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n\r\n" * 5, b"\x20\x02\x00\xff", b"\x20\x01\x00", b""])
def test_a_server_that_speaks_no_mqtt_is_tried_again(reply):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        with Connection(MqttSettings(port=server.getsockname()[1]), "test") as connection:
            for _ in range(2):
                with server.accept()[0] as peer:
                    peer.recv(1000)
                    peer.sendall(reply)
            assert connection.problem
            assert not connection.connected


def test_a_session_that_another_client_takes_over_says_so():
    """Mosquitto 2.0.11 only hangs up, so these are the bytes of MQTT 5: CONNACK, and DISCONNECT with reason 0x8E."""
    problems = []
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        Connection(MqttSettings(port=server.getsockname()[1]), "test", on_disconnect=problems.append) as connection,
        server.accept()[0] as peer,
    ):
        peer.sendall(bytes.fromhex("20 03 00 00 00"))
        eventually(lambda: connection.connected)
        peer.sendall(bytes.fromhex("e0 01 8e"))
        assert eventually(lambda: problems)[0].endswith("disconnected by the broker: Session taken over")
