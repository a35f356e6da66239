import json
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from tests.support.commands import Command
from tests.support.inverters import NEW, Inverter
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.payloads import schedule, stamp
from tests.support.programs import eventually, free_port

GATEWAY = ("gateway", "--site", "north", "--der", "PV1")
DER = "nonfirm/north/der/PV1"


def follows(gateway, limit_mw, tier, revision):
    expected = {"limit_mw": limit_mw, "tier": tier, "revision": revision}
    return eventually(lambda: gateway.lines and expected.items() <= json.loads(gateway.lines[-1]).items())


def test_a_gateway_follows_acknowledges_reports_and_remembers(tmp_path):
    now = datetime.now(UTC)
    with Mosquitto(tmp_path) as broker, Observer(broker, "#") as daemon:
        with Command(tmp_path, *GATEWAY, "--port", broker.port, "--export-mw", 1.25) as gateway:
            assert follows(gateway, 0, "firm", None)
            daemon.publish(f"{DER}/schedule", schedule(7, now), retain=True)
            daemon.publish("nonfirm/north/status", {"state": "online", "time": stamp(now)}, retain=True)
            assert follows(gateway, 4, "limit", 7)
            assert eventually(lambda: daemon.last(f"{DER}/ack")) == {"revision": 7}
            assert eventually(lambda: daemon.last(f"{DER}/telemetry"))["export_mw"] == 1.25
            gateway.stop(signal.SIGKILL)

        daemon.publish(f"{DER}/schedule", schedule(6, now, [(9, 9)]), retain=True)
        daemon.publish("nonfirm/north/status", {"state": "online", "time": "2020-01-01T00:00:00Z"}, retain=True)
        daemon.messages.clear()
        with Command(tmp_path, *GATEWAY, "--port", broker.port, "--protocol", "3.1.1") as gateway:
            eventually(lambda: len(daemon.payloads(f"{DER}/ack")) == 2)  # for the connect and the old schedule
            assert daemon.payloads(f"{DER}/ack") == [{"revision": 7}] * 2
            assert follows(gateway, 1.5, "secure", 7)
            assert gateway.stop(signal.SIGINT) == 0
            assert (len(gateway.lines), gateway.err) == (1, "Connected to the broker\n")


def test_a_gateway_drives_an_inverter_and_acknowledges_only_what_that_holds(tmp_path):
    now = datetime.now(UTC)
    with Mosquitto(tmp_path) as broker, Observer(broker, "#") as daemon, Inverter(NEW) as inverter:
        options = ["--port", broker.port, "--sunspec", f"127.0.0.1:{inverter.port}"]
        with Command(tmp_path, *GATEWAY, *options) as gateway:
            eventually(lambda: (inverter[704, "Pct"], inverter[704, "Ena"]) == (0, 1))
            assert eventually(lambda: daemon.last(f"{DER}/telemetry"))["export_mw"] == 1.25

            inverter.ignores = ["Pct"]
            daemon.publish(f"{DER}/schedule", schedule(7, now, imports=(0, 0), firm_import_mw=0), retain=True)
            eventually(lambda: "reads 0 after 300 was written" in gateway.err)
            assert daemon.payloads(f"{DER}/ack") == []
            inverter.ignores = ()
            assert eventually(lambda: daemon.last(f"{DER}/ack")) == {"revision": 7}
            assert (inverter[704, "Pct"], json.loads(gateway.lines[-1])["import_limit_mw"]) == (300, 0)
            assert gateway.stop() == 0
        assert inverter[704, "Pct"] == 100


def test_without_the_extra_an_inverter_says_how_to_install_it(nonfirm, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "connectors.sunspec.inverter", None)
    outcome = nonfirm(
        *GATEWAY, "--port", free_port(), "--state", tmp_path / "s", "--sunspec", f"127.0.0.1:{free_port()}"
    )
    assert (outcome.code, "pip install '.[sunspec]'" in outcome.err) == (1, True)


def test_without_a_broker_the_stored_schedule_holds_and_the_cause_is_said(tmp_path):
    (tmp_path / "state").write_text(json.dumps(schedule(7, datetime.now(UTC))))
    with Command(tmp_path, *GATEWAY, "--port", free_port(), "--state", "state") as gateway:
        assert follows(gateway, 1.5, "secure", 7)
        assert "Connection refused" in eventually(lambda: gateway.err)
        assert gateway.stop() == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--der", "a/b"], "--der"),
        (["--prefix", "#"], "--prefix"),
        (["--protocol", "4"], "--protocol"),
        (["--export-mw", "nan"], "--export-mw"),
        (["--export-mw", "1", "--meter", "meter"], "--export-mw"),
        (["--sunspec", "tcp://127.0.0.1"], "--sunspec"),
        (["--sunspec", "127.0.0.1:70000"], "--sunspec"),
        (["--sunspec", "127.0.0.1", "--rated-mw", "0"], "--rated-mw"),
        (["--meter-unit", "2"], "--sunspec"),
        (["--password-file", "missing"], "missing: cannot be read"),
        (["--password-file", "notes"], "needs a username"),
        (["--ca-file", "notes"], "holds no certificate"),
        (["--state", "notes"], "notes: is not a gateway's state"),
        (["--state", "foreign"], "belongs to DER 'PV2'"),
        (["--state", "missing/state"], "does not exist"),
    ],
)
def test_bad_options_are_refused_and_no_file_is_touched(nonfirm, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    files = {"notes": "mine", "foreign": json.dumps(schedule(7, datetime.now(UTC), der="PV2"))}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    outcome = nonfirm(*GATEWAY, "--port", free_port(), *options)
    assert outcome.code == 2
    assert cause in outcome.err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_it_loads_neither_pandapower_nor_pyomo(tmp_path):
    (tmp_path / "state.json").write_text("{}")  # refused only once all is loaded
    options = ["--site", "north", "--der", "A", "--state", tmp_path / "state.json"]
    command = [sys.executable, "-X", "importtime", "-m", "scheduler.cli", "gateway", *options]

    run = subprocess.run(command, capture_output=True, text=True)

    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "is not a gateway's state" in run.stderr
    assert "paho.mqtt.client" in imported
    assert not imported & {"pandapower", "pandas", "pyomo", "numpy", "sunspec2"}
