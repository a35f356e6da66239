"""A plant's mean output in each interval of its weather. An interval ends at its stamp."""

import numpy as np
from pvlib import irradiance, pvsystem, solarposition, temperature

from connectors.weather.forecast import Values, Weather
from connectors.weather.plant import Plant

ASSUMED_TEMPERATURE_C = 15.0
_POWER_CHANGE_PER_C = -0.004
_WIND_SHEAR = 1 / 7


def pv_output_mw(plant: Plant, weather: Weather) -> Values:
    """An isotropic sky, Faiman's module temperature and the PVWatts module."""
    air_c = np.nan_to_num(weather.temperature_c, nan=ASSUMED_TEMPERATURE_C)
    if weather.instant:
        return _between_stamps(_pv_mw(plant, weather, weather.stamps, air_c))
    air_c = np.append(air_c[0], _between_stamps(air_c)[1:])
    return _pv_mw(plant, weather, weather.stamps - weather.step_seconds // 2, air_c)


def wind_output_mw(plant: Plant, weather: Weather) -> Values:
    """Power grows with the cube of the speed from cut-in to rated, and stops above cut-out."""
    speed = _speed_at(plant.hub_height_m, weather)
    cut_in, rated = plant.cut_in_m_per_s, plant.rated_m_per_s
    share = (speed.clip(cut_in, rated) ** 3 - cut_in**3) / (rated**3 - cut_in**3)
    share[speed > plant.cut_out_m_per_s] = 0
    return _between_stamps(share) * plant.installed_mw * (1 - plant.losses_pct / 100)


def _pv_mw(plant: Plant, weather: Weather, moments: np.ndarray, air_c: Values) -> Values:
    latitude, longitude = plant.place or (weather.latitude, weather.longitude)
    zenith_deg, sun_azimuth_deg, day_of_year = _sun(moments, latitude, longitude)
    ghi, dni, dhi = weather.global_w_per_m2, weather.direct_normal_w_per_m2, weather.diffuse_w_per_m2
    if (unsplit := np.isnan(dni + dhi)).any():
        estimate = irradiance.erbs(ghi, zenith_deg, day_of_year)
        dni, dhi = np.where(unsplit, estimate["dni"], dni), np.where(unsplit, estimate["dhi"], dhi)
    azimuth_deg = (180 if latitude >= 0 else 0) if plant.azimuth_deg is None else plant.azimuth_deg
    on_plane = irradiance.get_total_irradiance(plant.tilt_deg, azimuth_deg, zenith_deg, sun_azimuth_deg, dni, ghi, dhi)
    module_c = temperature.faiman(on_plane["poa_global"], air_c)
    dc_mw = pvsystem.pvwatts_dc(on_plane["poa_global"], module_c, plant.installed_mw, _POWER_CHANGE_PER_C)
    return dc_mw * (1 - plant.losses_pct / 100)


def _sun(moments: np.ndarray, latitude: float, longitude: float) -> tuple[Values, Values, Values]:
    """Zenith, azimuth and day of the year, by the closed formulae: within a degree, and fast for many plants."""
    days = (moments // 86400).astype("datetime64[D]")
    day_of_year = (days - days.astype("datetime64[Y]")).astype(float) + 1
    solar_minutes = moments % 86400 / 60 + 4 * longitude + solarposition.equation_of_time_spencer71(day_of_year)
    hour_angle = np.radians(solar_minutes % 1440 / 4 - 180)
    declination = solarposition.declination_spencer71(day_of_year)
    zenith = solarposition.solar_zenith_analytical(np.radians(latitude), hour_angle, declination)
    azimuth = solarposition.solar_azimuth_analytical(np.radians(latitude), hour_angle, declination, zenith)
    return np.degrees(zenith), np.degrees(azimuth), day_of_year


def _speed_at(height_m: float, weather: Weather) -> Values:
    """Logarithmic between the nearest heights that have a value; beyond them, the one-seventh power law."""
    unknown = np.full(len(weather.stamps), np.nan)
    below_m, below, above_m, above = unknown, unknown, unknown, unknown
    for level_m, speed in sorted(weather.wind_m_per_s.items(), key=lambda level: -abs(level[0] - height_m)):
        given = ~np.isnan(speed)
        if level_m <= height_m:
            below_m, below = np.where(given, level_m, below_m), np.where(given, speed, below)
        else:
            above_m, above = np.where(given, level_m, above_m), np.where(given, speed, above)
    between = below + (above - below) * np.log(height_m / below_m) / np.log(above_m / below_m)
    beyond = np.fmax(below * (height_m / below_m) ** _WIND_SHEAR, above * (height_m / above_m) ** _WIND_SHEAR)
    return np.where(np.isnan(between), beyond, between)


def _between_stamps(at_stamps: Values) -> Values:
    """The mean of each interval's two ends. The first interval has no value at its start."""
    return np.append(np.nan, (at_stamps[:-1] + at_stamps[1:]) / 2)
