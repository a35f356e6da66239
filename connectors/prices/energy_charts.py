"""Day-ahead prices from Energy-Charts."""

from datetime import datetime, timedelta

import numpy as np

from config.sources import PriceSettings
from config.zones import zone_of
from connectors.http import HttpClient, Reply, Request, endpoint, excerpt
from connectors.http.rate_limits import ENERGY_CHARTS, Cost
from connectors.prices.market import euros_per_mwh, price_series, rows_by_market_day, whole_market_days
from connectors.replies import MAX_REPLY_BYTES, BadReply, decode_json, numbers_in, stamps_in
from connectors.series.values import Series

NAME = ENERGY_CHARTS.name
ADDRESS = "https://api.energy-charts.info/price"
_QUARTER_HOUR = timedelta(minutes=15)


def fetch_prices(http: HttpClient, settings: PriceSettings, start: datetime, end: datetime, now: datetime) -> Series:
    assert settings.zone
    start, end = whole_market_days(start, end)
    parameters = {
        "bzn": zone_of(settings.zone).name,
        "start": f"{start:%Y-%m-%dT%H:%MZ}",
        "end": f"{end - _QUARTER_HOUR:%Y-%m-%dT%H:%MZ}",  # an interval that starts at `end` is included
    }
    cost = Cost(ENERGY_CHARTS, is_public=not settings.url)
    request = Request(endpoint(settings.url, ADDRESS), settings, MAX_REPLY_BYTES, parameters, cost=cost)
    return http.fetch(request, lambda reply: _read(reply, settings.rate_to_eur), now)


def parse_prices(text: str | bytes, name: str, rate_to_eur: float | None = None) -> Series:
    document = decode_json(text)
    if not isinstance(document, dict) or not document.keys() & {"unix_seconds", "price", "license_info"}:
        raise BadReply("not a price reply of Energy-Charts")
    notes = [f"{name}: {note}" for note in _notes(document)]
    if document.get("unix_seconds") is None or document.get("price") is None:
        return price_series(name, [], [], [], notes)
    stamps = stamps_in(numbers_in(document["unix_seconds"], "unix_seconds"), "unix_seconds")
    prices = numbers_in(document["price"], "price")
    if (unit := _unit(document)) and (factor := euros_per_mwh(unit, rate_to_eur)) != 1:
        prices = np.round(prices * factor, 12)
    if len(prices) != len(stamps):
        raise BadReply(f"has {len(stamps)} times but {len(prices)} prices")
    starts, order = np.unique(stamps, return_index=True)
    if len(starts) != len(stamps):
        raise BadReply("unix_seconds holds a time twice")
    return price_series(name, starts, starts + _lengths(starts), prices[order], notes)


def _read(reply: Reply, rate_to_eur: float | None) -> Series:
    if reply.status == 200:
        return parse_prices(reply.body, NAME, rate_to_eur)
    if reply.status == 404 and b"no content" in reply.body.lower():
        return price_series(NAME, [], [], [])
    hints = {400: "check prices.zone", 404: "no prices for these days, or a wrong prices.url"}
    raise reply.refusal(hints.get(reply.status, ""))


def _lengths(starts: np.ndarray) -> np.ndarray:
    """The reply does not state its resolution. Taking it per market day keeps a left-out interval a hole."""
    seconds = np.full(len(starts), 900)
    for _, rows in rows_by_market_day(starts):
        if len(starts[rows]) > 1:
            seconds[rows] = np.gcd.reduce(starts[rows], initial=3600)
    return seconds


def _unit(document: dict) -> str:
    return str(document.get("unit") or "").strip().removeprefix("No Unit")


def _notes(document: dict) -> list[str]:
    notes = []
    if not _unit(document):
        notes.append("the reply names no unit; its prices are read as EUR/MWh.")
    if (licence := document.get("license_info")) and not str(licence).startswith("CC BY 4.0"):
        notes.append(f"these prices are not under CC BY 4.0. Their licence: {excerpt(licence)}")
    if document.get("deprecated"):
        notes.append("the service marks this endpoint as deprecated and may close it within six months.")
    return notes
