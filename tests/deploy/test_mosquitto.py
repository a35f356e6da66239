"""The shipped broker configuration, on a real Mosquitto."""

import re
import subprocess

import pytest

from connectors.mqtt import Connection, Message
from tests.support.mosquitto import SHIPPED, Observer, ShippedMosquitto
from tests.support.programs import eventually

SITE = "nonfirm/cigre"
CHANNELS = ("schedule", "limit", "ack", "telemetry")
MEASUREMENTS = f"{SITE}/grid/measurements"
TOPICS = [f"{SITE}/der/{der}/{channel}" for der in ("PV3", "PV4") for channel in CHANNELS]
TOPICS += [MEASUREMENTS, f"{SITE}/status"]


@pytest.fixture
def broker(tmp_path):
    with ShippedMosquitto(tmp_path, "PV3", "PV4") as broker:
        yield broker


def writable(client):
    topics = [*TOPICS, "nonfirm/other/der/PV3/ack"]
    return {topic for topic in topics if client.publish(topic, "1") != "Not authorized"}


def make_credentials(folder, *arguments):
    line = [SHIPPED / "make-trial-credentials", "--out", folder, *arguments]
    return subprocess.run(line, capture_output=True, text=True, check=False)


def test_a_gateway_writes_only_its_own_ack_and_telemetry(broker):
    with Observer(broker, **broker.login("PV3")) as gateway:
        assert writable(gateway) == {f"{SITE}/der/PV3/ack", f"{SITE}/der/PV3/telemetry"}


def test_measurements_reach_the_daemon_from_scada_alone_and_scada_writes_nothing_else(broker):
    with (
        Observer(broker, MEASUREMENTS, **broker.login("nonfirm")) as daemon,
        Observer(broker, **broker.login("PV3")) as gateway,
        Observer(broker, **broker.login("scada")) as scada,
    ):
        assert [client.publish(MEASUREMENTS, "2", retain=True) for client in (gateway, daemon)] == [
            "Not authorized"
        ] * 2
        assert writable(scada) == {MEASUREMENTS}
        assert eventually(lambda: daemon.payloads(MEASUREMENTS)) == [1]


def test_a_gateway_reads_only_its_own_limits_and_the_status_and_the_daemon_hears_it(broker):
    with (
        Observer(broker, "#", "$SYS/#", *TOPICS, **broker.login("PV3")) as gateway,
        Observer(broker, **broker.login("PV4")) as neighbour,
        Observer(broker, "#", **broker.login("nonfirm")) as daemon,
    ):
        assert len(writable(neighbour)) == 2
        assert writable(daemon) == {topic for topic in TOPICS if topic.endswith(("schedule", "limit", "status"))}
        eventually(lambda: gateway.last(f"{SITE}/status") and daemon.last(f"{SITE}/status"))  # it was sent last
        assert daemon.last(f"{SITE}/der/PV4/ack") == daemon.last(f"{SITE}/der/PV4/telemetry") == 1
    heard = {message.topic for message in gateway.messages}
    assert heard == {f"{SITE}/der/PV3/schedule", f"{SITE}/der/PV3/limit", f"{SITE}/status"}


@pytest.mark.parametrize(("channel", "heard"), [("limit", []), ("ack", [1])])
def test_a_last_will_is_no_way_around_the_access_list(broker, channel, heard):
    topic = f"{SITE}/der/PV3/{channel}"
    with Observer(broker, "#", **broker.login("nonfirm")) as daemon:
        with Connection(broker.settings(**broker.login("PV3")), "PV3", will=lambda: Message(topic, b"1")) as gateway:
            eventually(lambda: gateway.connected)
            broker.freeze()
            answer = gateway.publish(f"{SITE}/der/PV3/telemetry", b"1")
            gateway.stop(0)
            answer.result(60)
        broker.thaw()
        eventually(lambda: re.search("Client PV3 (closed|disconnected)", broker.log.read_text()))
        daemon.publish(f"{SITE}/status", "1")
        eventually(lambda: daemon.last(f"{SITE}/status"))
    assert daemon.payloads(topic) == heard


def test_a_gateway_with_the_daemons_client_id_does_not_throw_it_out(broker):
    problems = []
    with Connection(broker.settings(**broker.login("nonfirm")), "nonfirm", on_disconnect=problems.append) as daemon:
        eventually(lambda: daemon.connected)
        with Connection(broker.settings(**broker.login("PV3")), "nonfirm") as gateway:
            eventually(lambda: gateway.connected)
            assert daemon.publish(f"{SITE}/status", b"1").result(60).accepted
    assert problems == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"username": None, "password": None}, "Not authorized"),
        ({"password": "wrong"}, "Not authorized"),
        ({"ca_file": None}, "closed before the login"),
        ({"ca_file": None, "tls": True}, "certificate is refused"),
    ],
)
def test_nobody_gets_in_without_tls_the_ca_and_a_password(broker, changes, cause):
    with Connection(broker.settings(**broker.login("PV3") | changes), "test") as connection:
        assert cause in eventually(lambda: connection.problem)


def test_adding_a_der_keeps_the_certificate_and_the_other_accounts(broker):
    before = broker.login("PV3"), (broker.secrets / "broker.crt").read_text()
    assert make_credentials(broker.secrets, "PV3", "PV5").returncode == 0
    assert (broker.login("PV3"), (broker.secrets / "broker.crt").read_text()) == before
    assert not (broker.secrets / "ca.key").exists()
    broker.stop()
    broker.start()
    for der in ("PV3", "PV5"):
        with Observer(broker, **broker.login(der)) as gateway:
            assert gateway.publish(f"{SITE}/der/{der}/ack", "1") == "No matching subscribers"


@pytest.mark.parametrize("arguments", [["nonfirm"], ["a/b"], ["a b"], ["--host", "a,DNS:b"], ["--host"], ["--what"]])
def test_the_script_refuses_bad_names_before_it_writes(tmp_path, arguments):
    outcome = make_credentials(tmp_path / "secrets", *arguments)
    assert (outcome.returncode, list(tmp_path.iterdir())) == (2, [])
    assert outcome.stderr
