import os
import time

import pytest

from scheduler.gateway.device import FileMeter, GatewayDevice
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually


def test_a_changed_reading_is_reported_and_an_unchanged_one_is_not_repeated_at_once(tmp_path):
    meter, topic = tmp_path / "meter", "nonfirm/north/der/PV1/telemetry"
    with (
        Mosquitto(tmp_path) as broker,
        Observer(broker, topic) as seen,
        GatewayDevice(broker.settings(), "north", "PV1", tmp_path / "state", FileMeter(meter)) as device,
    ):
        meter.write_text("0\n")
        eventually(lambda: device.poll() and seen.last(topic))
        for _ in range(100):
            device.poll()
        meter.write_text("2.5\n")
        eventually(lambda: device.poll() and seen.last(topic)["export_mw"] == 2.5)
    assert [reading["export_mw"] for reading in seen.payloads(topic)] == [0, 2.5]


@pytest.mark.parametrize(("text", "age"), [("0", 31), ("", 0), ("nan", 0), ("1,5", 0), (None, 0)])
def test_an_old_or_unreadable_meter_file_gives_no_reading_and_one_warning(tmp_path, caplog, text, age):
    path = tmp_path / "meter"
    if text is not None:
        path.write_text(text)
        os.utime(path, (time.time() - age,) * 2)
    meter = FileMeter(path)
    assert [meter(), meter()] == [None, None]
    assert len(caplog.records) == 1


def test_a_refusal_by_the_broker_is_logged(tmp_path, caplog):
    with (
        Mosquitto(tmp_path, acl="topic read #\n") as broker,
        GatewayDevice(broker.settings(), "north", "PV1", tmp_path / "state", lambda: 0.0) as device,
    ):
        assert eventually(lambda: device.poll() and "refuses this gateway's messages: Not authorized" in caplog.text)
