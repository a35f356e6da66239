import json
from contextlib import contextmanager
from datetime import UTC, datetime

from connectors.sunspec.inverter import Inverter, InverterSettings
from scheduler.gateway.contract import Schedule, decode
from scheduler.gateway.driver import InverterDriver
from scheduler.gateway.rules import Setpoint
from tests.support import inverters
from tests.support.inverters import NEW, OLD, changed
from tests.support.payloads import schedule
from tests.support.programs import eventually

BATTERY = decode(Schedule, json.dumps(schedule(7, datetime.now(UTC), imports=(2, 2), firm_import_mw=0.25)).encode())
SETPOINT = Setpoint(4, "limit", 7, 2)


@contextmanager
def driver_of(device, monkeypatch):
    monkeypatch.setattr("scheduler.gateway.driver.TURN_SECONDS", 0.05)
    with InverterDriver(Inverter(InverterSettings("127.0.0.1", device.port))) as driver:
        yield driver


def test_a_battery_gets_both_limits_and_is_left_at_its_firm_ones(monkeypatch):
    with inverters.Inverter(changed(NEW, 702, WChaRteMax=30_000)) as device:
        with driver_of(device, monkeypatch) as driver:
            driver.steer(SETPOINT, BATTERY)
            eventually(lambda: driver.enforced == SETPOINT)
            assert (device[704, "Pct"], device[704, "Rvrt"], device[702, "WChaRteMax"]) == (800, 100, 20_000)
        assert (device[704, "Pct"], device[702, "WChaRteMax"]) == (100, 2500)


def test_an_import_limit_that_the_inverter_cannot_take_is_not_called_enforced(monkeypatch, caplog):
    with inverters.Inverter(NEW) as device, driver_of(device, monkeypatch) as driver:
        driver.steer(SETPOINT, BATTERY)
        eventually(lambda: "no limit on charging" in caplog.text)
        assert (driver.enforced, device[704, "Pct"]) == (None, 800)


def test_an_inverter_that_restarts_at_full_output_is_limited_again(monkeypatch, caplog):
    device = inverters.Inverter(OLD)
    with driver_of(device, monkeypatch) as driver:
        driver.steer(Setpoint(1.5, "secure", 7), None)
        with device:
            eventually(lambda: driver.enforced and driver.export_mw() == 1.25)
        eventually(lambda: driver.enforced is None and driver.export_mw() is None)
        device[123, "Pct"], device[123, "Ena"] = 100, 0
        with device:
            eventually(lambda: driver.enforced)
            assert (device[123, "Pct"], device[123, "Ena"]) == (30, 1)
    assert "The inverter does not hold its limit" in caplog.text
