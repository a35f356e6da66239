import gzip
from zoneinfo import ZoneInfo

import pytest

from config.errors import InputError
from config.formats import FileSettings
from config.sources import PriceSettings
from connectors.prices.files import read_prices
from tests.support.replies import by_start, energy_charts_prices, entsoe_acknowledgement, entsoe_prices

OLD_SITE = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|PL"
"05.10.2022 00:00 - 05.10.2022 01:00","114.01","EUR"
"05.10.2022 01:00 - 05.10.2022 02:00","n/e",""
"05.10.2022 02:00 - 05.10.2022 03:00","-3.50","EUR"
"""
NEW_SITE = """MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)
05/10/2025 00:00:00 - 05/10/2025 00:15:00,BZN|DE-LU,Sequence Sequence 2,99,,
05/10/2025 00:00:00 - 05/10/2025 00:15:00,BZN|DE-LU,Sequence Sequence 1,5.37,,7
05/10/2025 00:15:00 - 05/10/2025 00:30:00,BZN|DE-LU,Sequence Sequence 1,5.41,,7
"""
SMARD = """\ufeffDatum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Italien (Nord) [€/MWh] Berechnete
05.10.2024 00:00;05.10.2024 01:00;1.022,27;-
05.10.2024 01:00;05.10.2024 02:00;-0,01;80,5
"""


def prices(content, source="file", **settings):
    """For a site in Helsinki, whose own files put the month first."""
    table = PriceSettings(source=source, path="prices", url="http://127.0.0.1", **settings)
    content = content.encode() if isinstance(content, str) else content
    formats = FileSettings(day_first=False)
    return by_start(read_prices(content, table, ZoneInfo("Europe/Helsinki"), formats, name="prices"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("reply", [entsoe_prices, energy_charts_prices])
def test_a_saved_reply_is_known_by_its_content(reply, encoding):
    text = "\r\n" + reply("2026-07-24T22:00", [1.5, 2])
    assert prices(text.encode(encoding)) == {("2026-07-24T22:00", 60): 1.5, ("2026-07-24T23:00", 60): 2}


def test_the_old_entsoe_export():
    assert prices(OLD_SITE, zone="PL") == {("2022-10-04T22:00", 60): 114.01, ("2022-10-05T00:00", 60): -3.5}


def test_an_export_whose_lines_a_spreadsheet_quoted_whole():
    lines = ('"' + line.replace('"', "", 2).replace('"', '""') + '"' for line in OLD_SITE.splitlines())
    assert prices("\r\n".join(lines)) == prices(OLD_SITE)


def test_the_new_entsoe_export_gives_the_coupled_auction():
    assert prices(NEW_SITE) == {("2025-10-04T22:00", 15): 5.37, ("2025-10-04T22:15", 15): 5.41}


def test_an_entsoe_export_in_utc():
    assert min(prices(NEW_SITE.replace("CET/CEST", "UTC"))) == ("2025-10-05T00:00", 15)


def test_the_zone_picks_among_an_exports_areas():
    both = NEW_SITE + "05/10/2025 00:00:00 - 05/10/2025 00:15:00,BZN|NL,Without Sequence,61,,\n"
    assert prices(both, zone="10YNL----------L") == {("2025-10-04T22:00", 15): 61}
    with pytest.raises(InputError, match=r"BZN.DE-LU and BZN.NL, so set prices.zone"):
        prices(both)


@pytest.mark.parametrize("choice", [{"zone": "DE-LU"}, {"column": "DE-LU"}, {"column": "deutschland/luxemburg"}])
def test_smard_is_in_central_european_time_wherever_the_site_is(choice):
    assert prices(SMARD, **choice) == {("2024-10-04T22:00", 60): 1022.27, ("2024-10-04T23:00", 60): -0.01}


def test_a_zone_whose_title_has_brackets():
    assert prices(SMARD, zone="IT-North") == {("2024-10-04T23:00", 60): 80.5}


def test_smard_in_english():
    text = (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions\n"
        "Oct 5, 2024 12:00 AM;Oct 5, 2024 1:00 AM;1,022.27\nOct 5, 2024 1:00 AM;Oct 5, 2024 2:00 AM;-0.01\n"
    )
    assert prices(text) == prices(SMARD, zone="DE-LU")


def test_smards_quarter_hour_export_of_hourly_prices_covers_the_hour():
    times = [f"05.10.2024 {minute // 60:02}:{minute % 60:02}" for minute in range(0, 121, 15)]
    cells = ["10,5", "-", "-", "-", "20,5", "-", "-", "-"]
    rows = "".join(f"{start};{end};{cell}\n" for start, end, cell in zip(times, times[1:], cells, strict=False))
    text = "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen\n" + rows
    assert prices(text, zone="BE") == {("2024-10-04T22:00", 60): 10.5, ("2024-10-04T23:00", 60): 20.5}


def test_a_plain_file_is_in_the_sites_zone_and_may_have_a_column_per_zone():
    text = "time,NL,FI\n2026-07-25 00:00,1,2\n2026-07-25 01:00,3,4\n"
    assert prices(text, zone="FI") == {("2026-07-24T21:00", 60): 2, ("2026-07-24T22:00", 60): 4}


def test_a_day_of_zeros_is_meant_only_in_the_users_own_file():
    text = "time,price_eur_per_mwh\n" + "".join(f"2026-07-25T{hour:02}:00+02:00,0\n" for hour in range(24))
    assert len(prices(text)) == 24
    assert prices(text, source="http") == {}


@pytest.mark.parametrize(
    ("content", "settings", "cause"),
    [
        (SMARD, {}, "Deutschland/Luxemburg and Italien .Nord., so set prices.zone"),
        (SMARD, {"zone": "NL"}, 'prices.zone is "NL"'),
        (OLD_SITE, {"zone": "NL"}, 'prices.zone is "NL"'),
        (NEW_SITE, {"zone": "NL"}, 'prices.zone is "NL"'),
        (OLD_SITE.replace('"EUR"', '"PLN"'), {}, "row 2, .*prices are in PLN"),
        (OLD_SITE.replace("[EUR/", "[PLN/"), {}, "prices are in PLN by the heading"),
        (entsoe_acknowledgement("Authentication failed."), {}, "prices: ENTSO-E refused the request"),
        (entsoe_prices("2026-07-24T22:00", [1, 2])[:-40], {}, "prices: not XML, or cut off"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_prices_of_the_wrong_zone_currency_or_kind_are_refused(content, settings, cause):
    with pytest.raises(InputError, match=cause):
        prices(content, **settings)


def test_where_the_starts_are_regular_they_outrank_an_end_that_cannot_be():
    spring = """Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen
31.03.2024 00:00;31.03.2024 01:00;10,5
31.03.2024 01:00;30.03.2024 02:00;20,5
31.03.2024 03:00;31.03.2024 04:00;30,5
"""
    starts = ("2024-03-30T23:00", "2024-03-31T00:00", "2024-03-31T01:00")
    assert prices(spring) == {(start, 60): 10.5 + 10 * hour for hour, start in enumerate(starts)}


FOREIGN = {
    "time,price_gbp_per_mwh\n2026-07-25 00:00,80\n": "GBP",
    "time,Price [£/MWh]\n2026-07-25 00:00,80\n": "GBP",
    "time,price (p/kWh)\n2026-07-25 00:00,8\n": "GBP",
    "time;SE3 Price (SEK)\n2026-07-25 00:00;80\n": "SEK",
    "time,price,currency\n2026-07-25 00:00,80,PLN\n": "PLN",
    "Unit: PLN/MWh\ntime,price\n2026-07-25 00:00,80\n": "PLN",
    entsoe_prices("2026-07-24T22:00", [80], currency="UAH"): "UAH",
    energy_charts_prices("2026-07-24T22:00", [80], unit="PLN / MWh"): "PLN",
}


@pytest.mark.parametrize("content", FOREIGN, ids=range(len(FOREIGN)))
def test_another_currency_is_converted_by_the_rate_or_else_named(content):
    assert list(prices(content, rate_to_eur=0.25).values()) == [20]
    with pytest.raises(InputError, match=f"in {FOREIGN[content]}, not EUR; set prices.rate_to_eur"):
        prices(content)


def test_the_rate_leaves_euros_alone():
    mixed = OLD_SITE.replace("[EUR/", "[Currency/").replace('"114.01","EUR"', '"400","PLN"')
    assert list(prices(mixed, rate_to_eur=0.25).values()) == [100, -3.5]
    assert list(prices("time,price_eur_per_mwh\n2026-07-25 00:00,80\n", rate_to_eur=0.25).values()) == [80]


def test_a_row_for_each_zone_is_chosen_from_by_the_setting():
    rows = ("00:00,BE,1", "00:00,NL,2", "01:00,BE,3", "01:00,NL,4")
    content = "time,zone,price\n" + "".join(f"2026-07-25 {row}\n" for row in rows)
    assert list(prices(gzip.compress(content.encode()), zone="NL").values()) == [2, 4]
    with pytest.raises(InputError, match=r"holds prices for BE and NL, so set prices\.zone"):
        prices(content)


def test_a_saved_reply_may_be_compressed():
    assert list(prices(gzip.compress(entsoe_prices("2026-07-24T22:00", [80]).encode())).values()) == [80]
