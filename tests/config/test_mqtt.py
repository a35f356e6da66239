import pytest
from pydantic import ValidationError

from config.mqtt import MqttSettings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        *(({"prefix": prefix}, "single slashes") for prefix in ("", "a/", "/a", "a/#", "a+", "$SYS", "a\n", "a b")),
        *(({"host": host}, "host name") for host in ("", "mqtt://broker", "broker:1883", "me:secret@broker")),
        ({"password": "secret"}, "needs a username"),
        ({"key_file": "key.pem"}, "needs cert_file"),
        ({"tls": False, "ca_file": "ca.crt"}, "tls is false"),
    ],
)
def test_a_setting_that_could_not_work_is_refused_without_showing_a_secret(keys, cause):
    with pytest.raises(ValidationError, match=cause) as refusal:
        MqttSettings(**keys)
    assert "secret" not in str(refusal.value)


def test_the_usual_spellings_are_taken():
    settings = MqttSettings(host="::1", protocol=5, prefix="dso/west-1")
    assert (settings.host, settings.protocol, settings.prefix) == ("::1", "5", "dso/west-1")


def test_naming_a_certificate_turns_tls_on():
    assert MqttSettings(ca_file="ca.crt").uses_tls
    assert MqttSettings(cert_file="client.pem").uses_tls
    assert not MqttSettings().uses_tls
