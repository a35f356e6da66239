import pytest

from config.errors import FeedError
from config.sources import PriceSettings
from connectors.http import HttpClient
from connectors.prices.energy_charts import fetch_prices, parse_prices
from tests.support.feed_server import Answer, FeedServer
from tests.support.replies import by_start, energy_charts_prices, stamps, utc

START = "2026-07-24T22:00"


def parsed(*arguments, **changes):
    return parse_prices(energy_charts_prices(*arguments, **changes), "reply")


def fetch(server):
    settings = PriceSettings(source="energy-charts", url=server.url, zone="10YNL----------L")
    start, end = utc("2026-07-24T13:15"), utc("2026-07-25T22:00")
    return fetch_prices(HttpClient(10, sleep=lambda _: None), settings, start, end, start)


def test_a_null_is_missing():
    assert by_start(parsed(START, [1, None, -3.5], 15)) == {(START, 15): 1, ("2026-07-24T22:30", 15): -3.5}


def test_a_left_out_interval_is_not_covered_by_the_one_before():
    times = stamps(START, 6, 15)
    found = by_start(parsed(START, [1, 2, 3], unix_seconds=[times[0], times[4], times[5]]))
    assert found == {(START, 15): 1, ("2026-07-24T23:00", 15): 2, ("2026-07-24T23:15", 15): 3}


def test_each_market_day_has_its_own_resolution():
    times = stamps("2025-09-30T20:00", 2) + stamps("2025-09-30T22:00", 2, 15)
    assert [minutes for _, minutes in by_start(parsed(START, [1, 2, 3, 4], unix_seconds=times))] == [60, 60, 15, 15]


def test_a_lone_last_stamp_is_not_stretched_to_an_hour():
    assert max(by_start(parsed(START, [1] * 97, 15))) == ("2026-07-25T22:00", 15)


@pytest.mark.parametrize("changes", [{"price": None}, {"unix_seconds": None}, {"price": [], "unix_seconds": []}])
def test_an_absent_list_means_no_prices(changes):
    assert by_start(parsed(START, [1, 2], **changes)) == {}


def test_a_day_of_zeros_is_not_published():
    assert by_start(parsed(START, [0] * 96, 15)) == {}


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"license_info": "For private and internal use only."}, "For private and internal use only."),
        ({"deprecated": True}, "deprecated"),
        ({"unit": "No Unit"}, "read as EUR/MWh"),
    ],
)
def test_what_the_operator_should_know_becomes_a_warning(changes, note):
    assert parsed(START, [1, 2]).warnings == ()
    (warning,) = parsed(START, [1, 2], **changes).warnings
    assert note in warning


def test_both_days_come_in_one_request():
    with FeedServer(energy_charts_prices(START, [1, 2])) as server:
        assert len(by_start(fetch(server))) == 2
    (asked,) = server.asked
    assert (asked.path, asked.query) == (
        "/price",
        {"bzn": "NL", "start": "2026-07-23T22:00Z", "end": "2026-07-25T21:45Z"},
    )


def test_no_content_is_no_error():
    with FeedServer(Answer("no content available", 404)) as server:
        assert by_start(fetch(server)) == {}


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Answer("", 400), "check prices.zone"),
        (Answer('{"detail": "Not Found"}', 404), "wrong prices.url"),
        (Answer('{"detail": []}', 422), "HTTP 422"),
        (Answer("", 429, {"Retry-After": 30}), "wait 30 s"),
        (energy_charts_prices(START, [1, 2], unit="PLN / MWh"), "in PLN, not EUR; set prices.rate_to_eur"),
        (energy_charts_prices(START, [1, 2], price=[1]), "2 times but 1 prices"),
        (energy_charts_prices(START, [1, "2"]), "not a list of numbers"),
        (energy_charts_prices(START, [1, True]), "not a list of numbers"),
        (energy_charts_prices(START, [1, 2], 0), "twice"),
        (energy_charts_prices(START, [1], unix_seconds=[1784930400000]), "between 1970 and 2200"),
        (energy_charts_prices(START, [1, 2])[:-9], "cut off"),
        ('{"data": []}', "not a price reply"),
        ("[" * 50_000, "nested too deeply"),
        ("[" + "[]," * 100_000 + "[]]", "more than 100,000"),
        (energy_charts_prices(START, [1] * 200_001, 15), "more than 200,000 times"),
        ("[" + "1," * 4_000_001 + "1]", "more than 4,000,000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_reply_names_its_cause(answer, cause):
    with FeedServer(answer) as server, pytest.raises(FeedError, match=cause):
        fetch(server)
