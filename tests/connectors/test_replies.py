"""Damaged bytes give our own input error, or a result that is still well formed."""

import json
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from config.errors import InputError
from config.formats import FileSettings
from config.sources import PriceSettings
from connectors.prices.files import read_prices
from connectors.replies import BadReply
from connectors.weather.open_meteo import parse_weather
from connectors.weather.output import generation_series
from connectors.weather.plant import Plant
from tests.connectors.prices.test_files import NEW_SITE, OLD_SITE, SMARD
from tests.support.replies import by_start, energy_charts_prices, entsoe_prices, open_meteo_place, stamps

START = "2026-07-24T22:00"
PRICE_FILES = {
    "entsoe": entsoe_prices(START, [1.5, None, -3, 4], 15, zone="10Y1001A1001A82H", sequence=1),
    "energy-charts": energy_charts_prices(START, [1.5, None, -3, 4], 15),
    "old site": OLD_SITE.replace("PL", "DE-LU"),
    "new site": NEW_SITE,
    "smard": SMARD,
}
WEATHER = open_meteo_place(START, shortwave_radiation=[0, 90.5], temperature_2m=[9, None], wind_speed_80m=[4, 8])
PLANTS = {kind: Plant.of(kind, 2, {"lat": 52, "lon": 5}) for kind in ("pv", "wind")}

splinters = st.binary(max_size=4) | st.sampled_from(
    [b"9" * 30, b"9", b"-", b"e999", b"NaN", b"null", b"[", b"]", b"{}", b'"', b"<", b"&", b";", b",", b"\n", b"\xff"]
)
json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | st.just("0001-01-01T00:00"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["time", "a"]), inner),
    max_leaves=4,
)


@st.composite
def damaged(draw, text):
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(splinters) + data[at + draw(st.sampled_from([0, 1, 2, 9, 60, 9999])) :]
    return data


@st.composite
def with_a_value_replaced(draw, document):
    if not isinstance(document, dict | list) or draw(st.integers(0, 4)) == 0:
        return draw(json_values)
    key = draw(st.sampled_from(list(document) if isinstance(document, dict) else range(len(document))))
    changed = document.copy()
    changed[key] = draw(with_a_value_replaced(document[key]))
    return changed


def assert_well_formed(series):
    assert series.values.shape == (len(series.starts), len(series.columns))
    assert (series.starts < series.ends).all()
    assert (series.ends[:-1] <= series.starts[1:]).all()
    assert not np.isinf(series.values).any()


def prices(data):
    table = PriceSettings(source="file", path="prices", zone="DE-LU")
    return read_prices(data, table, ZoneInfo("Europe/Berlin"), FileSettings(), name="prices")


@pytest.mark.parametrize("kind", PRICE_FILES)
@settings(max_examples=300)
@given(st.data())
def test_a_damaged_price_file(kind, data):
    with suppress(InputError):
        assert_well_formed(prices(data.draw(damaged(PRICE_FILES[kind]))))


@settings(max_examples=200)
@given(with_a_value_replaced(json.loads(PRICE_FILES["energy-charts"])))
def test_prices_of_an_unexpected_shape(document):
    with suppress(InputError):
        assert_well_formed(prices(json.dumps(document).encode()))


@settings(max_examples=500)
@given(damaged(json.dumps(WEATHER)) | with_a_value_replaced([WEATHER, WEATHER]).map(json.dumps))
def test_a_damaged_weather_forecast(data):
    with suppress(BadReply):
        assert_well_formed(generation_series("weather", PLANTS, parse_weather(data)))


@pytest.mark.parametrize("kind", ["entsoe", "energy-charts"])
def test_a_reply_cut_off_anywhere_is_refused(kind):
    whole = PRICE_FILES[kind].encode()
    assert by_start(prices(whole))
    for length in range(len(whole)):
        with pytest.raises(InputError):
            prices(whole[:length])


@given(st.lists(st.sampled_from([-600, -0.01, 3.5, 4000]), min_size=1, max_size=100), st.sampled_from([15, 30, 60]))
def test_prices_written_with_repeats_left_out_read_back_equal(values, minutes):
    points = [None if value == before else value for before, value in zip([None, *values], values, strict=False)]
    series = prices(entsoe_prices(START, points, minutes, zone="10Y1001A1001A82H").encode())
    assert (series.starts.tolist(), series.values[:, 0].tolist()) == (stamps(START, len(values), minutes), values)
