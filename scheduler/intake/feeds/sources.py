"""Which source feeds which input, and how each is read."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from config.findings import Findings
from config.settings import Settings
from config.sources import GenerationSettings, LoadSettings, PriceSettings
from config.text import MEGABYTE, Source
from connectors.http import HttpClient, Reply, Request
from connectors.prices import energy_charts, entsoe
from connectors.prices.files import read_prices
from connectors.replies import BadReply, saved_reply
from connectors.series.columns import capacity_column, der_columns, load_columns
from connectors.series.reader import Picker, read_series
from connectors.series.values import Series
from connectors.weather import open_meteo
from connectors.weather.output import generation_series, places_of
from connectors.weather.plant import Plant
from scheduler.domain.site import Site

Feed = Literal["prices", "generation", "load", "capacity"]
Period = tuple[datetime, datetime]

MAX_SERIES_BYTES = 200 * MEGABYTE
"""Of a series at a URL: about two weeks of quarter-hours for 11,000 load columns."""


def sources_of(settings: Settings) -> dict[Feed, str]:
    """The inputs that come from somewhere, with the kind of each one's source."""
    sources: dict[Feed, str] = {
        "prices": settings.prices.source,
        "generation": settings.generation.source,
        "load": settings.load.source,
        "capacity": "file" if isinstance(settings.grid.capacity_mw, Path) else "none",
    }
    return {feed: source for feed, source in sources.items() if source not in ("none", "network")}


def receive(site: Site, feed: Feed, during: Period, http: HttpClient, now: datetime) -> Series:
    """A file's fault is an InputError; a server's, or that of what it serves, a FeedError."""
    match sources_of(site.settings)[feed]:
        case "file":
            return read_file(site, feed, during)
        case "http":
            return _download(site, feed, during, http, now)
        case "entsoe":
            return entsoe.fetch_prices(http, site.settings.prices, *during, now)
        case "energy-charts":
            return energy_charts.fetch_prices(http, site.settings.prices, *during, now)
    return _forecast_from_weather(site, during, http, now)


def poll_gap(site: Site, feed: Feed) -> timedelta:
    """The least time between two polls that keeps within the service's rate limit."""
    match sources_of(site.settings)[feed]:
        case "energy-charts":
            return energy_charts.POLL_GAP
        case "open-meteo":
            return open_meteo.poll_gap(site.settings.generation, len(places_of(_plants(site))))
    return timedelta()


def read_file(site: Site, feed: Feed, during: Period | None = None) -> Series:
    """The file that the site names for `feed`: all of it, or at least its part `during` a period."""
    path = site.settings.grid.capacity_mw if feed == "capacity" else _table(site, feed).path
    assert isinstance(path, Path)
    return _parse(site, feed, path, str(path), during)


def columns_of(site: Site, feed: Feed) -> Picker:
    """Which columns of a plain series file a feed takes. Prices have a reader of their own."""
    if feed == "generation":
        return der_columns(site.register.ids)
    return load_columns(site.net) if feed == "load" else capacity_column


def _parse(site: Site, feed: Feed, source: Source, name: str, during: Period | None) -> Series:
    settings = site.settings
    if feed == "prices":
        return read_prices(source, settings.prices, settings.zone, settings.files, name=name, during=during)
    if feed == "generation" and (text := saved_reply(source, name)) is not None:
        return _from_saved_weather(site, text, name)
    return read_series(source, settings.zone, settings.files, name=name, pick=columns_of(site, feed), during=during)


def _download(site: Site, feed: Feed, during: Period, http: HttpClient, now: datetime) -> Series:
    def read(reply: Reply) -> Series:
        if reply.status != 200:
            raise reply.refusal(f"check {feed}.token" if reply.status in (401, 403) else "")
        return _parse(site, feed, reply.body, f"{feed}.url", during)

    table = _table(site, feed)
    assert table.url
    bearer = {"Authorization": f"Bearer {table.token.get_secret_value()}"} if table.token else {}
    return http.fetch(Request(table.url.get_secret_value(), table, MAX_SERIES_BYTES, credentials=bearer), read, now)


def _forecast_from_weather(site: Site, during: Period, http: HttpClient, now: datetime) -> Series:
    plants, settings = _plants(site), site.settings
    if not (places := places_of(plants)):
        raise Findings(str(settings.grid.ders)).fatal("Open-Meteo needs a PV or wind DER with latitude and longitude")
    hourly = settings.step_minutes == 60
    forecasts = open_meteo.fetch_weather(http, settings.generation, places, during, now, hourly=hourly)
    return generation_series(open_meteo.NAME, plants, forecasts)


def _from_saved_weather(site: Site, text: str, name: str) -> Series:
    try:
        return generation_series(name, _plants(site), open_meteo.parse_weather(text))
    except BadReply as error:
        raise Findings(name).fatal(str(error)) from None


def _plants(site: Site) -> dict[str, Plant]:
    return {der.id: Plant.of(der.kind, der.capacity_mw, der.plant) for der in site.register}


def _table(site: Site, feed: Feed) -> PriceSettings | GenerationSettings | LoadSettings:
    return getattr(site.settings, feed)
