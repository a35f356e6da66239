"""Real replies and exports give the values that were worked out from their raw text."""

import math

import numpy as np
import pytest

from connectors.http import HttpClient
from connectors.weather.open_meteo import parse_weather
from scheduler.domain.horizon import Horizon
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.feeds.sources import Receiver
from tests.support.feed_server import Answer
from tests.support.replies import by_start, recorded, utc

# By file: the zone, the number of intervals, their sum, and some of their prices.
PRICES = {
    "entsoe_a44_SE4_2023-08-07_pt60m_a01.xml": (
        "SE4",
        48,
        -101.06,
        "2023-08-06T22:00=-0.19 2023-08-08T13:00=-11.6 2023-08-08T21:00=-5.05",
    ),
    "entsoe_a44_BE_2024-10-06_three_periods.xml": (
        "BE",
        216,
        None,
        "2024-10-05T22:15=55.35 2024-10-06T21:45=52.33 2024-10-07T22:00=64.98",
    ),
    "entsoe_a44_ES_2025-09-29_pt60m_then_pt15m.xml": (
        "ES",
        240,
        None,
        "2025-09-30T21:00=101.5 2025-09-30T22:00=105.1 2025-10-01T18:45=230",
    ),
    "entsoe_a44_ES_2025-10-26_pt15m_dst_autumn.xml": (
        "ES",
        100,
        5127.97,
        "2025-10-26T00:00=70 2025-10-26T01:00=58.07 2025-10-26T04:15=57.42",
    ),
    "entsoe_a44_DE-LU_2026-02-02_two_sequences.xml": (
        "DE-LU",
        192,
        19797.06,
        "2026-02-01T23:00=100.41 2026-02-02T23:00=97.41 2026-02-03T22:45=88.92",
    ),
    "entsoe_ack_no_data_http200.xml": ("DE-LU", 0, 0, ""),
    "energycharts_2024-12-10_hourly.json": (
        "DE-LU",
        48,
        9995.35,
        "2024-12-09T23:00=92.85 2024-12-11T16:00=445.08 2024-12-11T22:00=135.96",
    ),
    "energycharts_DE-LU_2026-11-24_pt15m.json": (
        "DE-LU",
        96,
        24398.72,
        "2026-11-23T23:00=215.72 2026-11-24T16:00=356.69 2026-11-24T22:45=201.6",
    ),
    "entsoe_gui_old_PL_2022-03-26_dst_spring.csv": (
        "PL",
        71,
        7618.97,
        "2022-03-25T23:00=114.01 2022-03-27T00:00=118.38 2022-03-27T01:00=101.87",
    ),
    "entsoe_gui_new_FI_2025-10-25_dst_autumn.csv": (
        "FI",
        292,
        5125.63,
        "2025-10-24T22:00=5.37 2025-10-26T00:00=3.08 2025-10-26T01:00=2.54",
    ),
    "smard_de_2024-10-26_hourly_dst_autumn.csv": (
        "DE-LU",
        73,
        7371.93,
        "2024-10-25T22:00=115.29 2024-10-27T00:00=82.23 2024-10-27T01:00=80.43",
    ),
    "smard_en_old_2018-10-27_hourly_dst_autumn.csv": (
        "DE-LU",
        73,
        3296.88,
        "2018-10-26T22:00=30.55 2018-10-28T00:00=41.62 2018-10-28T01:00=41.59",
    ),
}
SERVICES = {"xml": "entsoe", "json": "energy-charts"}
WAYS = [(name, source) for name in PRICES for source in ("file", "http", SERVICES.get(name.split(".")[1])) if source]
EVER = utc("2018-01-01T00:00"), utc("2027-01-01T00:00")


@pytest.mark.parametrize(("name", "source"), WAYS)
def test_prices(site_with, server, name, source):
    zone, count, total, samples = PRICES[name]
    server.serve(recorded(name).read_bytes())
    keys = {"source": source, "path": recorded(name), "url": server.url, "zone": zone, "token": "the-token"}
    site = site_with(settings={"timezone": "Europe/Lisbon", "prices": keys})
    series = Receiver(HttpClient(0)).receive(site, "prices", EVER, EVER[0]).series
    prices = by_start(series)
    assert (len(prices), series.warnings) == (count, ())
    assert total is None or sum(prices.values()) == pytest.approx(total)
    assert all(minutes in (15, 60) for _, minutes in prices)
    for time, price in (sample.split("=") for sample in samples.split()):
        inputs = gather_inputs(site, Horizon(utc(time), 1, 15), EVER[1])
        assert (inputs.price_eur_per_mwh[0], inputs.fallbacks) == (float(price), ())


def test_a_refused_token(site_with, server):
    server.serve(Answer(recorded("entsoe_ack_auth_failed_http401.xml").read_bytes(), 401))
    site = site_with(settings={"prices": {"source": "entsoe", "url": server.url, "zone": "NL", "token": "wrong"}})
    (fallback,) = gather_inputs(site, Horizon(EVER[0], 1, 60), EVER[1]).fallbacks
    assert "Authentication failed." in fallback.message


def at(weather, time):
    return weather.stamps.tolist().index(utc(time).timestamp())


def from_weather(site_with, server, name, register, horizon):
    server.serve(recorded(name).read_bytes())
    ders = "id,kind,latitude,longitude,tilt,hub_height,cut_in_m_per_s,bus,capacity_mw,priority\n"
    ders += "".join(f"{row},0,10,0,2,1,1\n" for row in register)
    site = site_with(ders=ders, settings={"generation": {"source": "open-meteo", "url": server.url}})
    return gather_inputs(site, horizon, horizon.start)


def test_hourly_means_at_two_places(site_with, server):
    name = "openmeteo_hourly_two_locations_2025-12-09.json"
    berlin, paris = parse_weather(recorded(name).read_bytes())
    assert (len(paris.stamps), at(paris, "2025-12-08T23:00"), at(berlin, "2025-12-11T22:00")) == (72, 0, 71)
    stamp = at(berlin, "2025-12-09T11:00")
    assert (berlin.global_w_per_m2[stamp], paris.global_w_per_m2[stamp]) == (44.5, 109)
    assert berlin.wind_m_per_s[10][stamp] == pytest.approx(2.47, abs=0.005)
    horizon = Horizon(utc("2025-12-09T10:00"), 1, 60)
    inputs = from_weather(site_with, server, name, ["B,pv,52.52,13.41", "P,pv,48.85,2.35"], horizon)
    # Flat modules at about 13 °C: 5% above their rating, less 14% of losses.
    assert inputs.forecast_mw[0] == pytest.approx(np.array([0.0445, 0.109]) * 1.05 * 0.86, rel=0.03)


def test_instant_quarter_hours(site_with, server):
    name = "openmeteo_minutely15_instant_2025-02-24.json"
    (weather,) = parse_weather(recorded(name).read_bytes())
    assert (len(weather.stamps), at(weather, "2025-02-23T23:00"), at(weather, "2025-02-26T22:45")) == (288, 0, 287)
    first, second = at(weather, "2025-02-24T11:00"), at(weather, "2025-02-25T11:15")
    parts = weather.global_w_per_m2, weather.diffuse_w_per_m2, weather.direct_normal_w_per_m2
    assert ([part[first] for part in parts], weather.global_w_per_m2[second]) == ([369.3, 343, 47.4], 327)
    assert weather.wind_m_per_s[10][second] == pytest.approx(35.7 / 3.6)
    inputs = from_weather(site_with, server, name, ["W,wind,45.83,6.86"], Horizon(utc("2025-02-25T11:15"), 1, 15))
    assert inputs.forecast_mw[0, 0] == pytest.approx((35.7 / 3.6 / 12) ** 3, rel=0.1)


def test_nulls_at_the_end_of_a_forecast(site_with, server):
    name = "openmeteo_nulls_at_horizon_2026-10-18.json"
    (weather,) = parse_weather(recorded(name).read_bytes())
    assert (at(weather, "2026-10-18T20:00"), at(weather, "2026-10-18T23:00")) == (0, 3)
    assert all(map(math.isnan, weather.temperature_c))
    inputs = from_weather(site_with, server, name, ["A,pv,52.28,6.87"], Horizon(utc("2026-10-18T20:00"), 3, 60))
    assert (inputs.forecast_mw.tolist(), inputs.fallbacks[0].steps) == ([[1]] * 3, (0, 1, 2))
