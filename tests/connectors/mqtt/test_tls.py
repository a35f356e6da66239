from datetime import datetime

import pytest
import trustme

from config.errors import InputError
from config.mqtt import MqttSettings
from connectors.mqtt import Connection
from tests.support.mosquitto import Mosquitto
from tests.support.programs import eventually

CA, STRANGER = trustme.CA(), trustme.CA()


def saved(path, blob):
    blob.write_to_path(path)
    return path


def broker_with(folder, certificate):
    """It asks for a client certificate from our CA."""
    pem, ca = (
        saved(folder / "broker.pem", certificate.private_key_and_cert_chain_pem),
        saved(folder / "ca", CA.cert_pem),
    )
    return Mosquitto(folder, options=f"certfile {pem}\nkeyfile {pem}\ncafile {ca}\nrequire_certificate true")


def credentials(folder, issuer=CA):
    certificate = issuer.issue_cert("client")
    return {
        "ca_file": saved(folder / "ca.crt", CA.cert_pem),
        "cert_file": saved(folder / "client.crt", certificate.cert_chain_pems[0]),
        "key_file": saved(folder / "client.key", certificate.private_key_pem),
    }


def problem_of(settings):
    with Connection(settings, "test") as connection:
        eventually(lambda: connection.problem or connection.connected)
        assert not connection.connected
        return connection.problem


def test_large_and_small_messages_cross_a_connection_with_certificates_on_both_sides(tmp_path):
    received, payloads = [], [b"x" * size for size in (1, 3_000_000, 2, 20_000, 3)]
    with (
        broker_with(tmp_path, CA.issue_cert("127.0.0.1")) as broker,
        Connection(
            broker.settings(**credentials(tmp_path)), "a", subscriptions=["a"], on_message=received.append
        ) as link,
    ):
        eventually(lambda: link.connected)
        for payload in payloads:
            link.publish("a", payload)
        eventually(lambda: len(received) == len(payloads))
    assert [message.payload for message in received] == payloads


@pytest.mark.parametrize(
    ("certificate", "cause"),
    [
        (STRANGER.issue_cert("127.0.0.1"), "unable to get local issuer"),
        (CA.issue_cert("elsewhere.example"), "mismatch"),
        (CA.issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1)), "expired"),
    ],
)
def test_a_wrong_broker_certificate_is_refused(tmp_path, certificate, cause):
    with broker_with(tmp_path, certificate) as broker:
        problem = problem_of(broker.settings(**credentials(tmp_path)))
    assert "certificate is refused" in problem
    assert cause in problem


def test_a_client_with_a_wrong_certificate_or_none_or_no_tls_is_told_where_to_look(tmp_path):
    with broker_with(tmp_path, CA.issue_cert("127.0.0.1")) as broker:
        wrong = credentials(tmp_path, STRANGER)
        for keys in (wrong, {"ca_file": wrong["ca_file"]}, {}):
            assert "TLS" in problem_of(broker.settings(**keys))


def test_a_renewed_certificate_is_picked_up_without_a_restart(tmp_path):
    with (
        broker_with(tmp_path, CA.issue_cert("127.0.0.1")) as broker,
        Connection(broker.settings(**credentials(tmp_path, STRANGER)), "test") as connection,
    ):
        eventually(lambda: connection.problem)
        credentials(tmp_path)
        assert eventually(lambda: connection.connected)


@pytest.mark.parametrize("setting", ["ca_file", "cert_file", "key_file"])
def test_a_missing_or_damaged_file_is_named_before_any_connection(tmp_path, setting):
    keys = credentials(tmp_path)
    keys[setting].write_text("not PEM")
    with pytest.raises(InputError, match="PEM"):
        Connection(MqttSettings(**keys), "test")
    keys[setting].unlink()
    with pytest.raises(InputError, match=f"{keys[setting].name}, mqtt.{setting}: cannot be read"):
        Connection(MqttSettings(**keys), "test")
