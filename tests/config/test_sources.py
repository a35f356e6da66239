import pytest
from pydantic import ValidationError

from config.sources import LoadSettings, PriceSettings
from config.zones import ZONES


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"source": "file"}, "needs path"),
        ({"source": "http"}, "needs url"),
        ({"source": "entsoe", "token": " "}, "needs zone and token"),
        ({"source": "energy-charts"}, "needs zone"),
        ({"source": "entsoe", "token": "t", "zone": "DE-LUX"}, 'did you mean "DE-LU"'),
        ({"source": "entsoe", "token": "t", "zone": "10Y1001A1001A83F"}, "Germany as a country"),
        ({"source": "http", "url": "ftp://user:s3cret@host/prices"}, "must be an address"),
        ({"source": "http", "url": "http://host:s3cret/"}, "must be an address"),
        ({"source": "http", "url": "http://host/", "token": "s3cret\nmore"}, "one line"),
    ],
)
def test_a_source_that_cannot_work_is_refused_without_showing_its_secrets(table, cause):
    with pytest.raises(ValidationError, match=cause) as caught:
        PriceSettings(**table)
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(("source", "zone"), [("entsoe", "10Y1001A1001A788"), ("energy-charts", "IT-South")])
def test_a_zone_that_is_not_listed_can_be_given_the_services_way(source, zone):
    assert PriceSettings(source=source, zone=zone, token="t").zone == zone


def test_an_address_is_kept_as_secret_as_a_token():
    settings = LoadSettings(source="http", url="https://user:s3cret@host/load.csv?key=s3cret", token="s3cret")
    assert "s3cret" not in settings.model_dump_json() + repr(settings)


def test_every_eic_code_has_the_right_check_character():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for zone in ZONES:
        total = sum(alphabet.index(letter) * (16 - place) for place, letter in enumerate(zone.eic[:15]))
        assert zone.eic[15] == alphabet[36 - (total - 1) % 37], zone
