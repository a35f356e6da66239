"""From the weather at a number of places to a generation series."""

from collections.abc import Mapping, Sequence

import numpy as np

from config.findings import listing
from connectors.register.kinds import UNFORECAST_KINDS
from connectors.replies import BadReply
from connectors.series.values import Series
from connectors.tables.limits import MAX_VALUES_IN_MEMORY
from connectors.weather.forecast import Weather
from connectors.weather.plant import Plant

MODELLED_KINDS = ("pv", "wind")
MAX_DISTANCE_KM = 50
"""Between a plant and the middle of the weather model's grid cell."""
_KM_PER_DEGREE = 111.2


def places_of(plants: Mapping[str, Plant]) -> list[tuple[float, float]]:
    """Where the weather matters, each place once."""
    return list(dict.fromkeys(plant.place for plant in plants.values() if plant.place and plant.kind in MODELLED_KINDS))


def generation_series(name: str, plants: Mapping[str, Plant], forecasts: Sequence[Weather]) -> Series:
    """A column per DER that can be forecast. Kinds without a model are at their installed power throughout."""
    from connectors.weather import models  # pvlib takes a second to import

    stamps, step_seconds = forecasts[0].stamps, forecasts[0].step_seconds
    if any(not np.array_equal(weather.stamps, stamps) for weather in forecasts):
        raise BadReply("the forecasts of its places cover different times")
    if len(stamps) * len(plants) > MAX_VALUES_IN_MEMORY:
        raise BadReply(f"would give more than the limit of {MAX_VALUES_IN_MEMORY:,} values; save a shorter period")
    cells = np.array([(weather.latitude, weather.longitude) for weather in forecasts])
    one_for_all = len(forecasts) == 1 and not places_of(plants)
    output_mw: dict[str, np.ndarray] = {}
    doubts: dict[str, list[str]] = {}
    for der, plant in plants.items():
        if plant.kind in UNFORECAST_KINDS:
            continue
        if plant.kind not in MODELLED_KINDS:
            output_mw[der] = np.full(len(stamps), plant.installed_mw)
            doubts.setdefault("only PV and wind follow the weather, so full output is assumed for", []).append(der)
        elif (cell := 0 if one_for_all else _nearest(plant, cells)) is None:
            doubt = f"no place within {MAX_DISTANCE_KM} km of" if plant.place else "no latitude and longitude for"
            doubts.setdefault(f"there is {doubt}", []).append(der)
        elif plant.kind == "wind":
            output_mw[der] = models.wind_output_mw(plant, forecasts[cell])
        else:
            output_mw[der] = models.pv_output_mw(plant, forecasts[cell])
            for doubt in _pv_doubts(plant, forecasts[cell], models.ASSUMED_TEMPERATURE_C):
                doubts.setdefault(doubt, []).append(der)
    values = np.array(list(output_mw.values())).reshape(-1, len(stamps)).T
    warnings = tuple(f"{name}: {doubt} {listing(ders)}." for doubt, ders in doubts.items())
    return Series(name, stamps - step_seconds, stamps, tuple(output_mw), values, warnings=warnings)


def _nearest(plant: Plant, cells: np.ndarray) -> int | None:
    if plant.place is None:
        return None
    north, east = ((cells - plant.place + 180) % 360 - 180).T
    distance_km = _KM_PER_DEGREE * np.hypot(north, east * np.cos(np.radians(plant.place[0])))
    return int(distance_km.argmin()) if distance_km.min() <= MAX_DISTANCE_KM else None


def _pv_doubts(plant: Plant, weather: Weather, assumed_c: float) -> list[str]:
    doubts = []
    if (np.isnan(weather.temperature_c) & (weather.global_w_per_m2 > 0)).any():
        doubts.append(f"{assumed_c:g} °C stands in where there is no temperature, for")
    # Open-Meteo and PVGIS count the azimuth from south, so a 0 may have been copied from there.
    if plant.azimuth_deg == 0 and plant.tilt_deg > 0 and weather.latitude > 0:
        doubts.append("an azimuth of 0 is north (south is 180), as given for")
    return doubts
