import json
from datetime import timedelta

import numpy as np
import pytest

from config.errors import FeedError
from config.sources import GenerationSettings
from connectors.http import HttpClient
from connectors.weather.open_meteo import OpenMeteo, parse_weather
from tests.support.feed_server import Answer, FeedServer
from tests.support.replies import open_meteo_place, stamps, utc

START = "2026-07-25T10:00"
PLACE = open_meteo_place(START, shortwave_radiation=[100, 200])


def weather(**options):
    return parse_weather(json.dumps(open_meteo_place(START, **options)))[0]


def fetch(server, places=((52.0, 5.0),), hourly=True, **settings):
    table = GenerationSettings(source="open-meteo", url=server.url, **settings)
    period = utc("2026-07-24T23:00"), utc("2026-07-26T00:00")
    return (
        OpenMeteo(HttpClient(10, sleep=lambda _: None)).fetch(table, places, period, period[0], hourly=hourly).weather
    )


@pytest.mark.parametrize(("unit", "speed"), [("m/s", 10), ("km/h", 36), ("mp/h", 22.3694), ("kn", 19.4384)])
def test_wind_is_converted(unit, speed):
    found = weather(wind_speed_80m=[speed], units={"wind_speed_80m": unit})
    assert found.wind_m_per_s[80] == pytest.approx([10], rel=1e-4)


def test_fahrenheit_is_converted():
    assert weather(temperature_2m=[32, 68], units={"temperature_2m": "°F"}).temperature_c == pytest.approx([0, 20])


def test_nulls_and_impossible_values_are_missing():
    found = weather(
        shortwave_radiation=[None, -4000, 9999, -0.3, 500],
        wind_speed_10m=[None, -1, 400, 0, 5],
        wind_speed_140m=[None] * 5,
        units={"wind_speed_140m": "undefined"},
    )
    np.testing.assert_array_equal(found.global_w_per_m2, [np.nan, np.nan, np.nan, 0, 500])
    np.testing.assert_array_equal(found.wind_m_per_s[10], [np.nan, np.nan, np.nan, 0, 5])


def test_written_times_keep_one_offset_past_a_clock_change():
    place = PLACE | {"utc_offset_seconds": 7200, "timezone": "Europe/Berlin"}
    assert parse_weather(json.dumps(place))[0].stamps.tolist() == stamps(START, 2)  # Unix times ignore it
    place["hourly"] = place["hourly"] | {"time": ["2026-10-25T03:00", "2026-10-25T04:00"]}
    assert parse_weather(json.dumps(place))[0].stamps.tolist() == stamps("2026-10-25T01:00", 2)


def test_many_places_go_in_one_request_and_come_back_in_its_order():
    second = open_meteo_place(START, shortwave_radiation=[300, 400])
    with FeedServer(json.dumps([PLACE, second])) as server:
        found = fetch(server, [(52.52, 13.41), (-33.9, 18.4)], hourly=False, token="the-key")
    assert [(one.latitude, one.global_w_per_m2[0]) for one in found] == [(52.52, 100), (-33.9, 300)]
    (asked,) = server.asked
    assert asked.path == "/v1/forecast"
    assert len(asked.query.pop("minutely_15").split(",")) <= 10
    assert asked.query == {
        "latitude": "52.52,-33.9",
        "longitude": "13.41,18.4",
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
        "timezone": "GMT",
        "start_date": "2026-07-24",
        "end_date": "2026-07-26",
        "apikey": "the-key",
    }


def test_very_many_places_are_split_over_requests():
    with FeedServer(json.dumps([PLACE] * 250), json.dumps([PLACE] * 50)) as server:
        assert len(fetch(server, [(50 + index / 1000, 5) for index in range(300)])) == 300
    assert [len(asked.query["latitude"].split(",")) for asked in server.asked] == [200, 100]


def test_only_the_free_server_is_polled_sparingly():
    poll_gap = OpenMeteo(HttpClient(0)).poll_gap
    assert poll_gap(GenerationSettings(source="open-meteo"), 100) == timedelta(seconds=864)
    assert poll_gap(GenerationSettings(source="open-meteo", token="key"), 100) == timedelta()


def refusal(status, reason):
    return Answer(json.dumps({"error": True, "reason": reason}), status)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (refusal(400, "The key the-secret-key is invalid"), r"HTTP 400 Bad Request \(The key \*\*\* is invalid\)"),
        (refusal(401, "API key required"), "API key required"),
        (refusal(403, "Wrong plan"), "Wrong plan"),
        (refusal(429, "Daily API request limit exceeded"), "limit exceeded"),
        (refusal(503, "Overloaded"), "Overloaded"),
        (refusal(200, "Odd"), "refused the request: Odd"),
        (json.dumps(PLACE)[:90] + "Unexpected error while streaming data", "cut off"),
        (json.dumps(PLACE).replace("W/m\\u00b2", "MJ"), "shortwave_radiation is in MJ"),
        (json.dumps(PLACE).replace("[100, 200]", "[100]"), "2 times but 1 values"),
        (json.dumps(PLACE | {"latitude": None}), "latitude"),
        ("[]", "not a forecast"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_reply_names_its_cause(answer, cause):
    with FeedServer(answer) as server, pytest.raises(FeedError, match=cause):
        fetch(server, token="the-secret-key")
