import socket
from contextlib import closing, contextmanager

import pytest

from connectors.sunspec.inverter import Inverter, InverterSettings
from connectors.sunspec.registers import InverterError
from tests.support import inverters
from tests.support.inverters import MISSING, NEW, NO_FACTOR, OLD, changed


@contextmanager
def driving(models, meter=None, end_mark=True, **settings):
    with (
        inverters.Inverter(models, meter=meter, end_mark=end_mark) as device,
        closing(Inverter(InverterSettings("127.0.0.1", device.port, **settings))) as inverter,
    ):
        yield device, inverter


def without(models, *numbers):
    return {number: points for number, points in models.items() if number not in numbers}


def test_model_704_is_preferred_and_gets_its_fallback_before_its_timer():
    with driving(OLD | NEW) as (device, inverter):
        inverter.limit_export(1.9999, 0.5)
        assert [device[704, name] for name in ("Pct", "Ena", "Rvrt", "EnaRvrt", "RvrtTms")] == [399, 1, 100, 1, 60]
        assert device.writes == ["Rvrt", "EnaRvrt", "RvrtTms_high", "RvrtTms", "Pct", "Ena"]
        assert device[123, "Ena"] == 0


def test_a_fallback_is_never_above_the_limit():
    with driving(NEW) as (device, inverter):
        inverter.limit_export(0.25, 0.5)
        assert device[704, "Rvrt"] == 50


@pytest.mark.parametrize(
    ("models", "number"),
    [
        (OLD, 123),
        (changed(NEW, 704, Rvrt=MISSING, RvrtTms=60, Pct_SF=0), 704),
        (changed(OLD | NEW, 704, Pct=MISSING), 123),
    ],
)
def test_a_timer_that_would_end_in_full_output_is_switched_off(models, number):
    with driving(models) as (device, inverter):
        inverter.limit_export(1.9999, 0.5)
        assert [device[number, name] for name in ("Pct", "Ena", "RvrtTms")] == [39, 1, 0]


def test_a_fallback_that_is_refused_gets_no_timer():
    with driving(changed(NEW, 704, RvrtTms=60)) as (device, inverter):
        device.refuses = ["Rvrt"]
        inverter.limit_export(2, 0.5)
        assert [device[704, name] for name in ("Pct", "Ena", "RvrtTms")] == [400, 1, 0]


def test_an_unchanged_limit_is_written_again_only_to_renew_a_timer():
    for models, renewed in [(OLD, []), (NEW, ["RvrtTms_high", "RvrtTms", "Pct", "Ena"])]:
        with driving(models) as (device, inverter):
            inverter.limit_export(2, 0)
            device.writes.clear()
            inverter.limit_export(2, 0)
            inverter.limit_export(2, 0, renew=True)
            assert device.writes == renewed
            inverter.limit_export(1, 0)
            assert device.writes == [*renewed, "Pct", "Ena"]


@pytest.mark.parametrize(
    ("limit_mw", "exponent", "register"),
    [(0, -2, 0), (1.45, -2, 2900), (0.0149, -1, 2), (9, -2, 10_000), (5, -3, 65_534), (2.4, 1, 4)],
)
def test_a_limit_is_rounded_down_into_its_register(limit_mw, exponent, register):
    with driving(changed(OLD, 123, Pct_SF=exponent)) as (device, inverter):
        inverter.limit_export(limit_mw, 0)
        assert device[123, "Pct"] == register


@pytest.mark.parametrize(
    ("models", "settings", "percent"),
    [(without(OLD, 121), {}, 25), (without(OLD, 120, 121), {"rated_mw": 3}, 50), (OLD, {"rated_mw": 3}, 30)],
)
def test_a_percentage_is_of_the_setting_else_of_the_rating_else_of_what_the_user_says(models, settings, percent):
    with driving(models, **settings) as (device, inverter):
        inverter.limit_export(1.5, 0)
        assert device[123, "Pct"] == percent


def test_a_map_with_a_vendors_model_and_no_end_mark_is_read():
    with driving({64001: {}} | OLD, end_mark=False) as (device, inverter):
        inverter.limit_export(1.5, 0)
        assert device[123, "Pct"] == 30


@pytest.mark.parametrize(
    ("models", "faults", "cause"),
    [
        (without(OLD, 123), {}, "no WMaxLimPct"),
        (changed(OLD, 123, Pct_SF=NO_FACTOR), {}, "no WMaxLimPct"),
        (changed(OLD, 123, Ena=MISSING), {}, "lacks WMaxLim_Ena"),
        (without(OLD, 120, 121), {}, "give --rated-mw"),
        (OLD, {"ignores": ["Pct"]}, "WMaxLimPct of model 123 reads 100 after 30 was written"),
        (OLD, {"ignores": ["RvrtTms"]}, "WMaxLimPct_RvrtTms of model 123 reads 60"),
        (OLD, {"refuses": ["Pct"]}, "model 123 refuses WMaxLimPct"),
    ],
)
def test_a_limit_that_cannot_be_set_says_why(models, faults, cause):
    with driving(models) as (device, inverter), pytest.raises(InverterError, match=cause):
        vars(device).update(faults)
        inverter.limit_export(1.5, 0)


def test_a_refused_timer_does_not_keep_a_cut_from_the_inverter():
    with driving(OLD) as (device, inverter):
        device.refuses = ["RmpTms"]
        with pytest.raises(InverterError, match="refuses WMaxLimPct_RmpTms"):
            inverter.limit_export(1.5, 0)
        assert (device[123, "Pct"], device[123, "Ena"]) == (30, 1)


def test_an_import_is_limited_in_model_124_without_touching_the_limit_on_discharge():
    storage = {"WChaMax": 3000, "WChaMax_SF": 3, "Mod": 2, "InWRte": 10_000, "InWRte_SF": -2, "RvrtTms": 60}
    with driving(OLD | {124: storage}) as (device, inverter):
        assert inverter.limit_import(2)
        assert [device[124, name] for name in ("InWRte", "Mod", "RvrtTms")] == [6666, 3, 0]


@pytest.mark.parametrize(("limit_mw", "register"), [(1.23456, 12_345), (9, 30_000)])
def test_an_import_is_limited_in_model_702(limit_mw, register):
    with driving(changed(NEW, 702, WChaRteMaxRtg=30_000, WChaRteMax=100)) as (device, inverter):
        assert (inverter.limit_import(limit_mw), device[702, "WChaRteMax"]) == (True, register)


def test_an_inverter_without_a_battery_says_so():
    with driving(NEW) as (device, inverter):
        assert (inverter.limit_import(0), device.writes) == (False, [])


@pytest.mark.parametrize(
    ("models", "options", "export_mw"),
    [
        (OLD, {}, 1.25),
        (changed(NEW, 701, W=-300), {}, -0.03),
        (NEW, {"meter": {203: {"W": -900, "W_SF": 3}}, "meter_unit": 2, "meter_inverted": True}, 0.9),
        (without(NEW, 701) | {213: {"W_high": 0x4974, "W_low": 0x2400}}, {}, 1.0),  # 1e6 as a float
    ],
)
def test_the_power_is_read_with_its_sign_and_scale(models, options, export_mw):
    with driving(models, **options) as (_, inverter):
        assert inverter.export_mw() == pytest.approx(export_mw)


@pytest.mark.parametrize("point", ["W", "W_SF"])
def test_a_power_that_stops_being_reported_is_not_repeated(point):
    with driving(NEW) as (device, inverter):
        inverter.export_mw()
        device[701, point] = NO_FACTOR
        with pytest.raises(InverterError, match="reports no power"):
            inverter.export_mw()


def test_a_wrong_unit_is_named():
    with driving(NEW, unit=9) as (_, inverter), pytest.raises(InverterError, match="unit 9 gives no SunSpec map"):
        inverter.export_mw()


def test_a_server_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr("connectors.sunspec.inverter.TIMEOUT_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(InverterError, match="no SunSpec map"):
        Inverter(InverterSettings(*mute.getsockname())).export_mw()
