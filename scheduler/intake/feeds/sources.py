"""Which source feeds which input, and how each is read."""

from contextlib import AbstractContextManager, closing
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from config.findings import Findings
from config.settings import Settings
from config.sources import GenerationSettings, LoadSettings, PriceSettings
from config.text import Source
from connectors.http import HttpClient, Reply, Request
from connectors.http.rate_limits import ENERGY_CHARTS
from connectors.prices import energy_charts, entsoe
from connectors.prices.files import read_prices
from connectors.replies import BadReply, saved_reply
from connectors.series.columns import capacity_column, der_columns, load_columns
from connectors.series.reader import Form, Picker, SeriesFile, open_series
from connectors.series.values import Series
from connectors.tables.limits import MAX_DOWNLOAD_BYTES
from connectors.weather import open_meteo
from connectors.weather.output import MODELLED_KINDS, generation_series, places_of
from connectors.weather.plant import Plant
from scheduler.domain.site import Site
from scheduler.intake.feeds.locations import Locations
from scheduler.intake.feeds.shelf import Shelf

Feed = Literal["prices", "generation", "load", "capacity"]
Period = tuple[datetime, datetime]


class Received(NamedTuple):
    """What one source gave."""

    series: Series | None = None
    error: str | None = None
    """Why there is no series, or only a part of one."""
    earlier: Series | None = None
    """What it gave before, which stands in for what is missing now."""


def sources_of(settings: Settings) -> dict[Feed, str]:
    """The inputs that come from somewhere, with the kind of each one's source."""
    sources: dict[Feed, str] = {
        "prices": settings.prices.source,
        "generation": settings.generation.source,
        "load": settings.load.source,
        "capacity": "file" if isinstance(settings.grid.capacity_mw, Path) else "none",
    }
    return {feed: source for feed, source in sources.items() if source not in ("none", "network")}


class Receiver:
    """Reads and fetches a site's series, and parses no table again that has not changed. Close it when done."""

    def __init__(self, http: HttpClient) -> None:
        self.locations = Locations(http)
        self._http, self._shelf, self._weather = http, Shelf(), open_meteo.OpenMeteo(http)

    def receive(self, site: Site, feed: Feed, during: Period, now: datetime) -> Received:
        """A file's fault is an InputError; a server's, or that of what it serves, a FeedError."""
        match sources_of(site.settings)[feed]:
            case "file":
                return Received(self.open_file(site, feed, during).between(*during))
            case "http":
                return Received(self._download(site, feed, during, now))
            case "entsoe":
                return Received(entsoe.fetch_prices(self._http, site.settings.prices, *during, now))
            case "energy-charts":
                return Received(energy_charts.fetch_prices(self._http, site.settings.prices, *during, now))
        return self._forecast_from_weather(site, during, now)

    def poll_gap(self, site: Site, feed: Feed) -> timedelta:
        """The least time between two polls that keeps within the service's rate limit."""
        match sources_of(site.settings)[feed]:
            case "energy-charts":
                return ENERGY_CHARTS.poll_gap()
            case "open-meteo":
                return self._weather.poll_gap(site.settings.generation, len(places_of(_plants(site))))
        return timedelta()

    def open_file(self, site: Site, feed: Feed, during: Period | None = None) -> Series | SeriesFile:
        """The file that the site names for `feed`: all of it, or at least its part `during` a period."""
        path = path_of(site, feed)
        return self._open(site, feed, path, str(path), during)

    def past_load(self, site: Site, key: Literal["actual", "forecast"], now: datetime) -> SeriesFile:
        """What `[risk]` names under `key`."""
        name = f"risk.{key}"
        return self.locations.read(
            getattr(site.settings.risk, key), name, partial(self._table, site, "load", name), now
        )

    def last_load(self, site: Site) -> SeriesFile | None:
        """All of the last load forecast that could be read, its past included."""
        return self._shelf.last(site, "load")

    def close(self) -> None:
        self._shelf.close()

    def _open(self, site: Site, feed: Feed, source: Source, name: str, during: Period | None) -> Series | SeriesFile:
        settings = site.settings
        if feed == "prices":
            return read_prices(source, settings.prices, settings.zone, settings.files, name=name, during=during)
        if feed == "generation" and (text := saved_reply(source, name)) is not None:
            return _from_saved_weather(site, text, name)
        return self._table(site, feed, feed, source, name)

    def _table(self, site: Site, feed: Feed, key: str, source: Source, name: str) -> SeriesFile:
        def parse() -> AbstractContextManager[SeriesFile]:
            settings, pick = site.settings, columns_of(site, feed)
            return open_series(source, settings.zone, settings.files, name=name, pick=pick, form=form_of(settings, key))

        return self._shelf.open(site, key, source, name, parse)

    def _forecast_from_weather(self, site: Site, during: Period, now: datetime) -> Received:
        plants, settings = _plants(site), site.settings
        if not (places := places_of(plants)):
            cause = "Open-Meteo needs a PV or wind DER with latitude and longitude"
            raise Findings(str(settings.grid.ders)).fatal(cause)
        forecasts = self._weather.fetch(settings.generation, places, during, now, hourly=settings.step_minutes == 60)
        # A neighbour's weather must not pass for that of a place which has not arrived.
        served = {
            der: one
            for der, one in plants.items()
            if one.kind not in MODELLED_KINDS or one.place not in forecasts.missing
        }
        return Received(generation_series(open_meteo.NAME, served, forecasts.weather), forecasts.error)

    def _download(self, site: Site, feed: Feed, during: Period, now: datetime) -> Series:
        def read(reply: Reply) -> Series:
            if reply.status != 200:
                raise reply.refusal(f"check {feed}.token" if reply.status in (401, 403) else "")
            opened = self._open(site, feed, reply.body, f"{feed}.url", during)
            return opened if isinstance(opened, Series) else opened.between(*during)

        table = _table(site, feed)
        assert table.url
        bearer = {"Authorization": f"Bearer {table.token.get_secret_value()}"} if table.token else {}
        request = Request(table.url.get_secret_value(), table, MAX_DOWNLOAD_BYTES, credentials=bearer)
        return self._http.fetch(request, read, now)


def read_file(site: Site, feed: Feed, during: Period | None = None) -> Series:
    """The file that the site names for `feed`: all of it, or at least its part `during` a period."""
    with closing(Receiver(HttpClient(0))) as receiver:
        opened = receiver.open_file(site, feed, during)
        if isinstance(opened, Series):
            return opened
        return opened.between(*during) if during else opened.part(slice(None))


def path_of(site: Site, feed: Feed) -> Path:
    path = site.settings.grid.capacity_mw if feed == "capacity" else _table(site, feed).path
    assert isinstance(path, Path)
    return path


def form_of(settings: Settings, key: str) -> Form:
    """Of a feed, `risk.actual` or `risk.forecast`. Those two are like the load, but the first may have its own."""
    load, risk = settings.load, settings.risk
    if key == "risk.actual":
        return Form("risk", risk.stamps or load.stamps, risk.unit or load.unit)
    name = {"capacity": "grid", "risk.forecast": "load"}.get(key, key)
    return Form(name, getattr(settings, name).stamps, getattr(settings, name).unit)


def columns_of(site: Site, feed: Feed) -> Picker:
    """Which columns of a plain series file a feed takes. Prices have a reader of their own."""
    if feed == "generation":
        return der_columns(site.register.ids)
    return load_columns(site.net) if feed == "load" else capacity_column


def _from_saved_weather(site: Site, text: str, name: str) -> Series:
    try:
        return generation_series(name, _plants(site), open_meteo.parse_weather(text))
    except BadReply as error:
        raise Findings(name).fatal(str(error)) from None


def _plants(site: Site) -> dict[str, Plant]:
    return {der.id: Plant.of(der.kind, der.capacity_mw, der.plant) for der in site.register}


def _table(site: Site, feed: Feed) -> PriceSettings | GenerationSettings | LoadSettings:
    return getattr(site.settings, feed)
