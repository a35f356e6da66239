"""Day-ahead prices from the ENTSO-E Transparency Platform (document A44)."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from config.sources import PriceSettings
from config.zones import zone_of
from connectors.http import HttpClient, Reply, Request, endpoint, excerpt
from connectors.http.rate_limits import ENTSOE, Cost
from connectors.prices.market import euros_per_mwh, price_series, whole_market_days
from connectors.replies import MAX_INTERVALS, MAX_REPLY_BYTES, BadReply, decode_xml, stamps_in
from connectors.series.values import Series

NAME = ENTSOE.name
ADDRESS = "https://web-api.tp.entsoe.eu/api"

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_CONTRACT = "contract_MarketAgreement.type"
_DAY_AHEAD, _COUPLED_AUCTION = "A01", "1"
_ZONES_WITH_TWO_AUCTIONS = ("DE-LU", "AT")
_RESOLUTION_SECONDS = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_QUARTER_HOURLY_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


class _Interval(NamedTuple):
    start: int
    seconds: int
    price: float


def fetch_prices(http: HttpClient, settings: PriceSettings, start: datetime, end: datetime, now: datetime) -> Series:
    assert settings.zone and settings.token
    zone = zone_of(settings.zone)
    start, end = whole_market_days(start, end)
    parameters = {
        "documentType": "A44",
        "in_Domain": zone.eic,
        "out_Domain": zone.eic,
        "periodStart": f"{start:%Y%m%d%H%M}",
        "periodEnd": f"{end:%Y%m%d%H%M}",
        _CONTRACT: _DAY_AHEAD,
    }
    if zone.name in _ZONES_WITH_TWO_AUCTIONS:
        parameters[_SEQUENCE] = _COUPLED_AUCTION
    token = {"SECURITY_TOKEN": settings.token.get_secret_value()}
    cost = Cost(ENTSOE, is_public=not settings.url)
    request = Request(endpoint(settings.url, ADDRESS), settings, MAX_REPLY_BYTES, parameters, token, cost)
    return http.fetch(request, lambda reply: _read(reply, settings), now)


def parse_prices(text: str | bytes, name: str, zone: str | None, rate_to_eur: float | None = None) -> Series:
    """The coupled auction's prices; none at all if the reply says that there are no data."""
    root = decode_xml(text)
    if root.tag == "Acknowledgement_MarketDocument":
        if not _reason(root).startswith("No matching data found"):
            raise BadReply(f"ENTSO-E refused the request: {excerpt(_reason(root))}")
        return price_series(name, [], [], [])
    if root.tag != "Publication_MarketDocument" or _text(root, "type") not in ("A44", ""):
        raise BadReply("not an ENTSO-E price document (A44)")
    intervals: list[_Interval] = []
    for series in _day_ahead_series(root, zone):
        unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        factor = euros_per_mwh(unit, rate_to_eur)
        for period in series.iterfind("Period"):
            own = _intervals(period, repeats=_text(series, "curveType") == "A03")
            intervals += own if factor == 1 else (one._replace(price=round(one.price * factor, 12)) for one in own)
            if len(intervals) > MAX_INTERVALS:
                raise BadReply(f"holds more than {MAX_INTERVALS:,} intervals")
    starts, seconds, prices = np.array(sorted(_without_overlaps(intervals)), dtype=float).reshape(-1, 3).T
    return price_series(name, starts, starts + seconds, prices)


def _read(reply: Reply, settings: PriceSettings) -> Series:
    if reply.status == 200:
        return parse_prices(reply.body, NAME, settings.zone, settings.rate_to_eur)
    try:
        reason = _reason(decode_xml(reply.body))
    except BadReply:
        reason = ""
    if reason.startswith("No matching data found"):  # once sent with an error status
        return price_series(NAME, [], [], [])
    raise reply.refusal(f"{reason} Check prices.token.".strip() if reply.status == 401 else reason)


def _day_ahead_series(root: Element, zone: str | None) -> Iterator[Element]:
    codes = {_text(series, "in_Domain.mRID") for series in root.iterfind("TimeSeries")} - {""}
    held = excerpt(", ".join(sorted(zone_of(code).name for code in list(codes)[:20])))
    if zone and codes and zone_of(zone).eic not in codes:
        raise BadReply(f"holds prices for {held}, but prices.zone is {zone}")
    if not zone and len(codes) > 1:
        raise BadReply(f"holds prices for {held}; set prices.zone to one of them")
    for series in root.iterfind("TimeSeries"):
        wanted = {_CONTRACT: _DAY_AHEAD, _SEQUENCE: _COUPLED_AUCTION, "in_Domain.mRID": zone and zone_of(zone).eic}
        if all(_text(series, tag) in (value, "") for tag, value in wanted.items() if value):
            yield series


def _intervals(period: Element, *, repeats: bool) -> Iterator[_Interval]:
    """Under curve type A03 a point that is left out repeats the one before, up to the period's end."""
    start, end = _moment(period, "start"), _moment(period, "end")
    seconds = _RESOLUTION_SECONDS.get(resolution := _text(period, "resolution"))
    if seconds is None:
        raise BadReply(f"the resolution {excerpt(resolution)!r} is none of {', '.join(_RESOLUTION_SECONDS)}")
    count, rest = divmod(end - start, seconds)
    if rest or not 0 < count <= MAX_INTERVALS:
        raise BadReply(f"a period does not last from 1 to {MAX_INTERVALS:,} whole intervals")
    prices: dict[float, float] = {}
    for point in period.iterfind("Point"):
        position, price = _number(point, "position"), _number(point, "price.amount")
        if not (position.is_integer() and 1 <= position <= count) or prices.setdefault(position, price) != price:
            raise BadReply(f"position {position:g} is given twice, or lies outside its period of {count} intervals")
    price = math.nan
    for index in range(count):
        price = prices.get(index + 1, price if repeats else math.nan)
        yield _Interval(start + index * seconds, seconds, price)


def _without_overlaps(intervals: list[_Interval]) -> Iterator[_Interval]:
    """Where one time comes in two resolutions, the coupled auction's of that day wins."""

    def preference(interval: _Interval) -> int:
        return interval.seconds if interval.start >= _QUARTER_HOURLY_SINCE else -interval.seconds

    taken: dict[int, _Interval] = {}
    for interval in sorted((one for one in intervals if not math.isnan(one.price)), key=preference):
        quarters = range(interval.start, interval.start + interval.seconds, 900)
        rival = next((taken[quarter] for quarter in quarters if quarter in taken), None)
        if rival is None:
            taken.update(dict.fromkeys(quarters, interval))
            yield interval
        elif rival.seconds == interval.seconds and rival != interval:
            raise BadReply(f"holds two prices for {datetime.fromtimestamp(interval.start, UTC):%Y-%m-%dT%H:%MZ}")


def _reason(root: Element) -> str:
    return _text(root, "Reason/text")


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _number(point: Element, tag: str) -> float:
    try:
        if math.isfinite(number := float(_text(point, tag))):
            return number
    except ValueError:
        pass
    raise BadReply(f"{tag} {excerpt(_text(point, tag))!r} is not a number")


def _moment(period: Element, tag: str) -> int:
    text = _text(period, f"timeInterval/{tag}")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise BadReply(f"a period's {tag} {excerpt(text)!r} is not a time") from None
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return int(stamps_in(np.array([seconds]), "a period")[0])
