"""Weather forecasts from Open-Meteo."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np

from config.errors import FeedError
from config.sources import GenerationSettings
from connectors.http import HttpClient, Reply, Request, RetryLater, endpoint, excerpt
from connectors.http.rate_limits import OPEN_METEO, Cost
from connectors.replies import MAX_REPLY_BYTES, BadReply, decode_json, numbers_in, stamps_in
from connectors.weather.forecast import Values, Weather

NAME = OPEN_METEO.name
FREE_ADDRESS = "https://api.open-meteo.com/v1/forecast"
PAID_ADDRESS = "https://customer-api.open-meteo.com/v1/forecast"
PLACES_PER_REQUEST = 200  # divides each limit, and keeps the address under the 8 KB that proxies accept
_KEPT_FOR = timedelta(hours=3)  # a day's calls take just over one

_IRRADIANCE = ("shortwave_radiation", "direct_normal_irradiance", "diffuse_radiation")
# More than ten variables would count as several calls.
_VARIABLES = (*_IRRADIANCE, "temperature_2m", *(f"wind_speed_{height}m" for height in (10, 80, 100, 120, 180)))
_STEP_SECONDS = {"minutely_15": 900, "hourly": 3600}
_WIND_SPEED = re.compile(r"wind_?speed_([1-9][0-9]{0,2})m")

# Per unit, the factor and the offset that give ours.
_Units = Mapping[str, tuple[float, float]]
_TO_W_PER_M2: _Units = {"W/m²": (1, 0), "W/m2": (1, 0)}
_TO_CELSIUS: _Units = {"°C": (1, 0), "°F": (5 / 9, -160 / 9)}
_TO_M_PER_S: _Units = {
    "m/s": (1, 0),
    "km/h": (1 / 3.6, 0),
    "mp/h": (0.44704, 0),
    "mph": (0.44704, 0),
    "kn": (0.51444, 0),
}


Place = tuple[float, float]


class Forecasts(NamedTuple):
    weather: list[Weather]
    missing: frozenset[Place] = frozenset()
    error: str | None = None
    """Why those places are missing."""


class OpenMeteo:
    """Keeps the batches of an unfinished forecast, so that the next poll asks only for the rest."""

    def __init__(self, http: HttpClient) -> None:
        self._http = http
        self._arrived: dict[tuple[Place, ...], list[Weather]] = {}
        self._begun: tuple[Mapping[str, str], datetime] | None = None

    def fetch(
        self,
        settings: GenerationSettings,
        places: Sequence[Place],
        period: tuple[datetime, datetime],
        now: datetime,
        *,
        hourly: bool,
    ) -> Forecasts:
        """The weather at `places`, in their order. A FeedError if there is none at all."""
        common = _parameters(settings, period, hourly)
        if not (self._begun and self._begun[0] == common and self._begun[1] <= now < self._begun[1] + _KEPT_FOR):
            self._arrived, self._begun = {}, (common, now)
        batches = [tuple(places[at : at + PLACES_PER_REQUEST]) for at in range(0, len(places), PLACES_PER_REQUEST)]
        failures: list[FeedError] = []
        for batch in (batch for batch in batches if batch not in self._arrived):
            try:
                self._arrived[batch] = self._http.fetch(_request(settings, batch, common), partial(_read, batch), now)
            except FeedError as error:
                failures.append(error)
                if isinstance(error, RetryLater) or len(failures) > 1:  # one may be the batch's own fault
                    break
        weather = [cell for batch in batches for cell in self._arrived.get(batch, ())]
        missing = frozenset(place for batch in batches if batch not in self._arrived for place in batch)
        if not (weather and missing):
            self._arrived, self._begun = {}, None
        if not weather:
            raise failures[0]
        return Forecasts(weather, missing, str(failures[0]) if failures else None)

    def poll_gap(self, settings: GenerationSettings, place_count: int) -> timedelta:
        is_limited = _is_free(settings) or self._http.pacer.is_limited(OPEN_METEO)
        return OPEN_METEO.poll_gap(place_count) if is_limited else timedelta()


def _parameters(settings: GenerationSettings, period: tuple[datetime, datetime], hourly: bool) -> dict[str, str]:
    start, end = (moment.astimezone(UTC) for moment in period)
    common = {
        "hourly" if hourly else "minutely_15": ",".join(_VARIABLES),
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
        "timezone": "GMT",
        "start_date": f"{start:%Y-%m-%d}",
        "end_date": f"{end + timedelta(minutes=59):%Y-%m-%d}",  # the last interval needs the stamp that ends it
    }
    if settings.token:
        common["apikey"] = settings.token.get_secret_value()
    return common


def _request(settings: GenerationSettings, batch: Sequence[Place], common: Mapping[str, str]) -> Request:
    latitudes, longitudes = zip(*batch, strict=True)
    where = {"latitude": _listed(latitudes), "longitude": _listed(longitudes)}
    url = endpoint(settings.url, PAID_ADDRESS if settings.token else FREE_ADDRESS)
    cost = Cost(OPEN_METEO, len(batch), _is_free(settings))
    return Request(url, settings, MAX_REPLY_BYTES, {**where, **common}, cost=cost)


def _is_free(settings: GenerationSettings) -> bool:
    """Its address may also be written out."""
    host = urlsplit(settings.url.get_secret_value() if settings.url else FREE_ADDRESS).hostname or ""
    return not settings.token and host.endswith(".open-meteo.com")


def parse_weather(text: str | bytes) -> list[Weather]:
    document = decode_json(text)
    if reason := _reason(document):
        raise BadReply(f"Open-Meteo refused the request: {excerpt(reason)}")
    return [_weather(place) for place in (document if isinstance(document, list) and document else [document])]


def _listed(degrees: Sequence[float]) -> str:
    return ",".join(str(round(value, 4)) for value in degrees)


def _read(places: Sequence[tuple[float, float]], reply: Reply) -> list[Weather]:
    if reply.status == 200:
        cells = parse_weather(reply.body)
        if len(cells) != len(places):  # the order then says nothing, but each cell still tells where it is
            return cells
        return [replace(cell, latitude=at[0], longitude=at[1]) for cell, at in zip(cells, places, strict=True)]
    try:
        reason = _reason(decode_json(reply.body))
    except BadReply:
        reason = ""
    raise reply.refusal(reason)


def _reason(document: Any) -> Any:
    return isinstance(document, dict) and document.get("error") and document.get("reason", "no reason given")


def _weather(place: Any) -> Weather:
    blocks = [name for name in _STEP_SECONDS if isinstance(place, dict) and isinstance(place.get(name), dict)]
    if not blocks:
        raise BadReply("not a forecast of Open-Meteo with hourly or minutely_15 values")
    # A saved reply may hold both, for different variables.
    block = max(blocks, key=lambda name: sum(key.removesuffix("_instant") in _VARIABLES for key in place[name]))
    latitude, longitude, offset_seconds = numbers_in(
        [place.get("latitude"), place.get("longitude"), place.get("utc_offset_seconds", 0.0)], "the location"
    )
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise BadReply("a forecast has no valid latitude and longitude")
    stamps = _stamps(place[block].get("time"), offset_seconds)
    if not len(stamps) or (np.diff(stamps) != _STEP_SECONDS[block]).any():
        raise BadReply(f"the times of {block} are missing or not evenly spaced")
    read = partial(_variable, place[block], place.get(f"{block}_units"), len(stamps))
    instant = _IRRADIANCE[0] not in place[block]
    ghi, dni, dhi = (read(f"{name}_instant" if instant else name, _TO_W_PER_M2, -10, 1500) for name in _IRRADIANCE)
    heights = {int(found[1]): name for name in place[block] if (found := _WIND_SPEED.fullmatch(name))}
    return Weather(
        latitude,
        longitude,
        stamps,
        _STEP_SECONDS[block],
        global_w_per_m2=ghi.clip(0),
        direct_normal_w_per_m2=dni.clip(0),
        diffuse_w_per_m2=dhi.clip(0),
        instant=instant,
        temperature_c=read("temperature_2m", _TO_CELSIUS, -90, 60),
        wind_m_per_s={height: read(name, _TO_M_PER_S, 0, 100) for height, name in heights.items()},
    )


def _stamps(times: Any, offset_seconds: float) -> np.ndarray:
    """Written times use one offset throughout, even past a clock change. Unix times are UTC."""
    if isinstance(times, list) and all(isinstance(time, str) for time in times):
        try:
            times = [datetime.fromisoformat(f"{time}+00:00").timestamp() - offset_seconds for time in times]
        except ValueError:
            raise BadReply("time holds something that is not a time") from None
    return stamps_in(numbers_in(times, "time"), "time")


def _variable(block: dict, units: Any, count: int, name: str, known: _Units, low: float, high: float) -> Values:
    """NaN where the value is null, or outside what the atmosphere can do."""
    values = numbers_in(block.get(name, [None] * count), name)
    if len(values) != count:
        raise BadReply(f"has {count} times but {len(values)} values of {name}")
    if np.isnan(values).all():  # its unit is then "undefined"
        return values
    unit = str(units.get(name) if isinstance(units, dict) else None)
    if unit not in known:
        raise BadReply(f"{name} is in {excerpt(unit)}, not {' or '.join(known)}")
    factor, offset = known[unit]
    values = values * factor + offset
    return np.where((low <= values) & (values <= high), values, np.nan)
