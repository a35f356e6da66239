"""Made-up replies in the services' formats, and the real ones where a folder of them lies beside the repository."""

import json
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

RECORDED = Path(__file__).parents[3] / "shared" / "feeds"
NL = "10YNL----------L"


def recorded(name):
    if not (RECORDED / name).exists():
        pytest.skip(f"the recorded reply {name} is not at hand")
    return RECORDED / name


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def by_start(series):
    """The first column by each interval's start and length in minutes, without blanks."""
    rows = zip(series.starts.tolist(), series.ends.tolist(), series.values[:, 0].tolist(), strict=True)
    return {
        (f"{datetime.fromtimestamp(start, UTC):%Y-%m-%dT%H:%M}", (end - start) // 60): value
        for start, end, value in rows
        if not math.isnan(value)
    }


def entsoe_period(start, prices, minutes=60):
    """A price of None leaves its point out."""
    end = utc(start) + timedelta(minutes=minutes * len(prices))
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in enumerate(prices, 1)
        if price is not None
    )
    interval = f"<timeInterval><start>{start}Z</start><end>{end:%Y-%m-%dT%H:%M}Z</end></timeInterval>"
    return f"<Period>{interval}<resolution>PT{minutes}M</resolution>{points}</Period>"


def entsoe_series(*periods, zone=NL, curve="A03", contract="A01", sequence=None, currency="EUR", unit="MWH"):
    tags = {
        "in_Domain.mRID": zone,
        "contract_MarketAgreement.type": contract,
        "currency_Unit.name": currency,
        "price_Measure_Unit.name": unit,
        "classificationSequence_AttributeInstanceComponent.position": sequence,
        "curveType": curve,
    }
    head = "".join(f"<{tag}>{text}</{tag}>" for tag, text in tags.items() if text)
    return f"<TimeSeries>{head}{''.join(periods)}</TimeSeries>"


def entsoe_document(*series):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
        f"<type>A44</type>{''.join(series)}</Publication_MarketDocument>"
    )


def entsoe_prices(start, prices, minutes=60, **tags):
    return entsoe_document(entsoe_series(entsoe_period(start, prices, minutes), **tags))


def entsoe_acknowledgement(reason="No matching data found for Data item ENERGY_PRICES"):
    return (
        '<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{reason}</text></Reason></Acknowledgement_MarketDocument>"
    )


def stamps(start, count, minutes=60):
    return [int(utc(start).timestamp()) + index * minutes * 60 for index in range(count)]


def energy_charts_prices(start, prices, minutes=60, **changes):
    reply = {
        "license_info": "CC BY 4.0 (creativecommons.org/licenses/by/4.0) from Bundesnetzagentur | SMARD.de",
        "unix_seconds": stamps(start, len(prices), minutes),
        "price": prices,
        "unit": "EUR / MWh",
        "deprecated": False,
    }
    return json.dumps(reply | changes)


def open_meteo_place(start, *, place=(52.0, 5.0), minutes=60, units=None, **variables):
    """One place's forecast, to be passed to `json.dumps` alone or in a list."""
    block = "hourly" if minutes == 60 else "minutely_15"
    usual = {name: {"wind": "m/s", "temp": "°C"}.get(name[:4], "W/m²") for name in variables}
    return {
        "latitude": place[0],
        "longitude": place[1],
        "utc_offset_seconds": 0,
        f"{block}_units": usual | (units or {}),
        block: {"time": stamps(start, max(map(len, variables.values())), minutes)} | variables,
    }
