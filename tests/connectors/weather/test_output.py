import json

import numpy as np
import pandas as pd
import pvlib
import pytest

from connectors.weather.open_meteo import parse_weather
from connectors.weather.output import generation_series
from connectors.weather.plant import Plant, plant_problems
from tests.support.replies import by_start, open_meteo_place

START = "2026-07-25T10:00"
HERE = {"latitude": 52.0, "longitude": 5.0}


def series(plants, *places):
    return generation_series("weather", plants, parse_weather(json.dumps(places)))


def output_mw(kind, columns, start=START, **variables):
    return series({"A": Plant.of(kind, 2, HERE | columns)}, open_meteo_place(start, **variables)).values[:, 0]


def overcast(w_per_m2, suffix=""):
    parts = {
        "shortwave_radiation": w_per_m2,
        "diffuse_radiation": w_per_m2,
        "direct_normal_irradiance": [0] * len(w_per_m2),
    }
    return {name + suffix: values for name, values in parts.items()} | {"temperature_2m": [20] * len(w_per_m2)}


# 500 W/m² heat the module by 500 / (25 + 6.84) = 15.70 °C to 35.70 °C, which costs 4.28%. Losses are 14%.
FLAT_AT_500_MW = 2 * 0.5 * 0.95719 * 0.86


def test_a_mean_belongs_to_the_interval_that_ends_at_its_stamp():
    found = series({"A": Plant.of("pv", 2, HERE | {"tilt": 0})}, open_meteo_place(START, **overcast([0, 500, 0])))
    assert by_start(found) == pytest.approx(
        {("2026-07-25T09:00", 60): 0, ("2026-07-25T10:00", 60): FLAT_AT_500_MW, ("2026-07-25T11:00", 60): 0}, rel=1e-4
    )


def test_an_instant_value_counts_on_both_sides_of_its_stamp():
    found = output_mw("pv", {"tilt": 0}, **overcast([0, 500, 0], "_instant"))
    assert found == pytest.approx([np.nan, FLAT_AT_500_MW / 2, FLAT_AT_500_MW / 2], rel=1e-4, nan_ok=True)


def test_the_plants_size_and_losses_scale_its_output():
    found = output_mw("pv", {"tilt": 0, "installed_mw": 4, "losses_pct": 0}, **overcast([500]))
    assert found == pytest.approx([FLAT_AT_500_MW * 2 / 0.86], rel=1e-4)


@pytest.mark.parametrize(
    ("latitude", "longitude", "given", "tilt", "azimuth"),
    [
        (52, 5, {}, 30, 180),
        (52, 5, {"tilt": 60, "azimuth": 90}, 60, 90),
        (52, 5, {"tilt_deg": 20, "azimuth_deg": 250}, 20, 250),
        (-34, 151, {}, 30, 0),
        (40, -120, {}, 30, 180),
    ],
)
def test_a_clear_day_agrees_with_pvlibs_exact_sun(latitude, longitude, given, tilt, azimuth):
    middles = pd.date_range("2026-07-24T23:30Z", periods=24, freq="h")
    location = pvlib.location.Location(latitude, longitude, altitude=0)
    sun = location.get_solarposition(middles)
    sky = location.get_clearsky(middles, "simplified_solis")
    plane = pvlib.irradiance.get_total_irradiance(tilt, azimuth, sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi)
    w_per_m2 = plane.poa_global.to_numpy()
    expected_mw = 2 * w_per_m2 / 1000 * (1 - 0.004 * (30 + w_per_m2 / 31.84 - 25)) * 0.86
    found_mw = output_mw(
        "pv",
        {"latitude": latitude, "longitude": longitude} | given,
        "2026-07-25T00:00",
        place=(latitude, longitude),
        shortwave_radiation=sky.ghi.tolist(),
        direct_normal_irradiance=sky.dni.tolist(),
        diffuse_radiation=sky.dhi.tolist(),
        temperature_2m=[30] * 24,
    )
    assert expected_mw.max() > 1
    assert found_mw == pytest.approx(expected_mw, abs=0.01)


def test_global_irradiance_alone_will_do_and_a_null_stays_missing():
    place = open_meteo_place(START, shortwave_radiation=[500, None])
    found = series({"A": Plant.of("pv", 2, HERE | {"tilt": 0})}, place)
    assert found.values[:, 0] == pytest.approx([2 * 0.5 * 0.97719 * 0.86, np.nan], rel=1e-4, nan_ok=True)
    assert found.warnings == ("weather: 15 °C stands in where there is no temperature, for A.",)


@pytest.mark.parametrize(
    ("speed", "share"), [(0, 0), (3, 0), (6, (216 - 27) / (1728 - 27)), (12, 1), (25, 1), (25.1, 0), (None, np.nan)]
)
def test_wind_follows_the_power_curve(speed, share):
    assert output_mw("wind", {}, wind_speed_100m=[speed] * 2)[1] == pytest.approx(2 * share, nan_ok=True)


@pytest.mark.parametrize(
    ("hub_height", "speeds", "at_hub"),
    [
        (40, {10: 4, 160: 8}, 6),  # halfway, in logarithms
        (40, {10: 4, 80: None, 160: 8, 180: 30}, 6),
        (128, {1: 4}, 8),  # 128 is 2 to the seventh
        (80, {10: 1, 80: 7, 120: 9}, 7),
    ],
)
def test_wind_is_taken_to_hub_height(hub_height, speeds, at_hub):
    variables = {f"wind_speed_{height}m": [speed] * 2 for height, speed in speeds.items()}
    curve = {"hub_height": hub_height, "cut_in_m_per_s": 0, "rated_m_per_s": 10}
    assert output_mw("wind", curve, **variables)[1] == pytest.approx(2 * (at_hub / 10) ** 3)


def test_each_plant_gets_the_weather_of_its_own_place_or_none():
    calm = open_meteo_place(START, place=(48.86, 2.35), wind_speed_100m=[0, 0])
    windy = open_meteo_place(START, place=(52.1, 5.1), wind_speed_100m=[15, 15])
    plants = {
        "UTRECHT": Plant.of("wind", 2, HERE),
        "PARIS": Plant.of("wind", 2, {"lat": 48.9, "lon": 2.3}),
        "OSLO": Plant.of("wind", 2, {"lat": 59.9, "lon": 10.7}),
        "NOWHERE": Plant.of("pv", 2, {}),
        "CHP": Plant.of("chp", 3, {}),
    }
    found = series(plants, calm, windy)
    assert dict(zip(found.columns, found.values[1], strict=True)) == {"UTRECHT": 2, "PARIS": 0, "CHP": 3}
    assert [warning.split()[-1] for warning in found.warnings] == ["OSLO.", "NOWHERE.", "CHP."]


def test_one_saved_place_serves_a_register_without_coordinates():
    found = series({"A": Plant.of("wind", 2, {})}, open_meteo_place(START, wind_speed_100m=[15, 15]))
    assert found.values[1].tolist() == [2]


def test_an_azimuth_that_may_count_from_south_is_questioned():
    found = series({"A": Plant.of("pv", 2, HERE | {"azimuth": 0})}, open_meteo_place(START, **overcast([500])))
    assert "0 is north" in found.warnings[0]


@pytest.mark.parametrize(
    ("columns", "faulty"),
    [
        (HERE | {"tilt": 35, "azimuth": 180, "hub_height": 120}, []),
        ({"latitude": 152, "longitude": 5}, ["latitude"]),
        ({"latitude": 52}, ["longitude"]),
        ({"azimuth": -90}, ["azimuth_deg"]),
        ({"rated_m_per_s": 3}, ["rated_m_per_s"]),
    ],
)
def test_impossible_plants_are_named(columns, faulty):
    assert [column for column, _ in plant_problems(columns)] == faulty
