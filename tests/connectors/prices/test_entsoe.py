import pytest

from config.errors import FeedError
from config.sources import PriceSettings
from connectors.http import HttpClient
from connectors.prices.entsoe import fetch_prices, parse_prices
from tests.support.feed_server import Answer, FeedServer
from tests.support.replies import (
    by_start,
    entsoe_acknowledgement,
    entsoe_document,
    entsoe_period,
    entsoe_prices,
    entsoe_series,
    utc,
)

START = "2026-07-24T22:00"


def prices(text, zone="NL"):
    return by_start(parse_prices(text, "reply", zone))


def fetch(server, zone="NL"):
    settings = PriceSettings(source="entsoe", url=server.url, zone=zone, token="the-token")
    start, end = utc("2026-07-24T13:15"), utc("2026-07-25T13:15")
    return fetch_prices(HttpClient(10, sleep=lambda _: None), settings, start, end, start)


def test_an_omitted_point_repeats_to_the_end_of_its_period_and_no_further():
    assert prices(entsoe_prices(START, [5, None, -7.5, None], 15)) == {
        ("2026-07-24T22:00", 15): 5,
        ("2026-07-24T22:15", 15): 5,
        ("2026-07-24T22:30", 15): -7.5,
        ("2026-07-24T22:45", 15): -7.5,
    }


def test_a_hole_is_missing_where_nothing_may_be_omitted():
    assert list(prices(entsoe_prices(START, [1, None, 3], curve="A01")).values()) == [1, 3]
    assert prices(entsoe_prices(START, [None, 2])) == {("2026-07-24T23:00", 60): 2}


def test_days_come_in_any_order_and_resolution():
    later, earlier = entsoe_period("2025-09-30T22:00", [3, 4], 15), entsoe_period("2025-09-30T21:00", [1])
    expected = [(("2025-09-30T21:00", 60), 1), (("2025-09-30T22:00", 15), 3), (("2025-09-30T22:15", 15), 4)]
    assert list(prices(entsoe_document(entsoe_series(later, earlier))).items()) == expected
    assert list(prices(entsoe_document(entsoe_series(later), entsoe_series(earlier))).items()) == expected


@pytest.mark.parametrize("other", [{"sequence": 2}, {"contract": "A07"}, {"zone": "10YBE----------2"}])
def test_only_the_zones_coupled_day_ahead_auction_counts(other):
    unwanted = entsoe_series(entsoe_period(START, [99, 99]), **other)
    wanted = entsoe_series(entsoe_period(START, [1]), sequence=1)
    assert prices(entsoe_document(unwanted, wanted)) == {(START, 60): 1}


def test_a_day_with_only_the_second_auction_is_not_published():
    assert prices(entsoe_prices(START, [99], sequence=2)) == {}


@pytest.mark.parametrize(("start", "expected"), [("2024-07-24T22:00", [1]), (START, [2, 3, 4, 5])])
def test_of_two_resolutions_the_coupled_auctions_wins(start, expected):
    both = entsoe_series(entsoe_period(start, [1]), entsoe_period(start, [2, 3, 4, 5], 15))
    assert list(prices(entsoe_document(both)).values()) == expected


@pytest.mark.parametrize(
    ("start", "count", "last"),
    [("2026-03-28T23:00", 92, "2026-03-29T21:45"), ("2026-10-24T22:00", 100, "2026-10-25T22:45")],
)
def test_clock_change_days_keep_their_length(start, count, last):
    found = prices(entsoe_prices(start, [8] + [None] * (count - 1), 15))
    assert (len(found), max(found)) == (count, (last, 15))


def test_a_day_of_zeros_is_not_published_but_hours_of_zero_are():
    series = parse_prices(entsoe_prices(START, [0] * 24 + [0] * 23 + [1]), "reply", "NL")
    assert (len(by_start(series)), min(by_start(series))) == (24, ("2026-07-25T22:00", 60))
    assert "2026-07-25 is zero" in series.warnings[0]


GOOD = entsoe_prices(START, [1, 2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (entsoe_prices(START, [1], currency="PLN"), "in PLN, not EUR; set prices.rate_to_eur"),
        (entsoe_prices(START, [1], unit="KWH"), "in EUR/KWH"),
        (entsoe_prices(START, [1], zone="10YBE----------2"), "prices for BE, but prices.zone is NL"),
        (entsoe_prices(START, ["nan"]), "is not a number"),
        (entsoe_prices(START, [1], 45), "resolution"),
        (entsoe_document(entsoe_series(entsoe_period(START, [1]), entsoe_period(START, [2]))), "two prices"),
        (GOOD.replace("<position>2", "<position>3"), "outside its period"),
        (GOOD.replace("<position>2", "<position>1"), "given twice"),
        (GOOD.replace("<end>2026", "<end>2199"), "whole intervals"),
        (GOOD.replace("A44", "A65"), "not an ENTSO-E price document"),
        (GOOD[:-60], "cut off"),
        ("<html><body>Maintenance</body></html>", "not an ENTSO-E price document"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        ("<a>" * 40 + "</a>" * 40, "nested"),
        ("<a>" + "<b/>" * 1_000_000 + "</a>", "tags"),
    ],
    ids=lambda value: value[:30],
)
def test_a_reply_that_cannot_be_trusted_is_refused_whole(text, cause):
    with pytest.raises(FeedError, match=cause):
        prices(text)


@pytest.mark.parametrize("zone", ["DE-LU", "de_lu", "10Y1001A1001A82H"])
def test_the_request_asks_for_whole_market_days_with_the_token_in_a_header(zone):
    with FeedServer(entsoe_acknowledgement()) as server:
        fetch(server, zone)
    (asked,) = server.asked
    assert (asked.path, asked.headers["SECURITY_TOKEN"]) == ("/api", "the-token")
    assert asked.query == {
        "documentType": "A44",
        "in_Domain": "10Y1001A1001A82H",
        "out_Domain": "10Y1001A1001A82H",
        "periodStart": "202607232200",
        "periodEnd": "202607252200",
        "contract_MarketAgreement.type": "A01",
        "classificationSequence_AttributeInstanceComponent.position": "1",
    }


def test_a_zone_with_one_auction_is_asked_for_no_sequence():
    with FeedServer(GOOD) as server:
        assert len(by_start(fetch(server))) == 2
    assert not [name for name in server.asked[0].query if name.startswith("classification")]


@pytest.mark.parametrize("status", [200, 400])
def test_no_data_is_no_error(status):
    with FeedServer(Answer(entsoe_acknowledgement(), status)) as server:
        assert by_start(fetch(server)) == {}


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Answer(entsoe_acknowledgement("Authentication failed."), 401), "Authentication failed. Check prices.token"),
        (Answer(entsoe_acknowledgement("Authentication failed."), 200), "refused the request: Authentication failed"),
        (Answer(entsoe_acknowledgement("Too much data"), 400), r"HTTP 400 Bad Request \(Too much data\)"),
        (Answer("", 400), "HTTP 400"),
        (Answer("", 429), "HTTP 429"),
        (Answer("<html>Oops", 500), "HTTP 500"),
        (Answer(GOOD, 503), "HTTP 503"),
        (Answer("", 200), "not XML"),
    ],
)
def test_an_error_reply_names_its_cause(answer, cause):
    with FeedServer(answer) as server, pytest.raises(FeedError, match=cause):
        fetch(server)
