"""The register's columns for forecasts from weather."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "installed_mw": (0, 10_000),
    "losses_pct": (0, 100),
    "tilt_deg": (0, 90),
    "azimuth_deg": (0, 360),
    "hub_height_m": (5, 300),
    "cut_in_m_per_s": (0, 60),
    "rated_m_per_s": (0, 60),
    "cut_out_m_per_s": (0, 60),
}
PLANT_COLUMNS = tuple(_RANGES)
PLANT_ALIASES = {
    "lat": "latitude",
    "lon": "longitude",
    "tilt": "tilt_deg",
    "azimuth": "azimuth_deg",
    "hub_height": "hub_height_m",
}
_POWER_CURVE = {"cut_in_m_per_s": 3.0, "rated_m_per_s": 12.0, "cut_out_m_per_s": 25.0}


@dataclass(frozen=True)
class Plant:
    kind: str
    installed_mw: float
    """The modules' peak power, or the turbines' rated power."""
    losses_pct: float
    latitude: float | None = None
    longitude: float | None = None
    tilt_deg: float = 30.0
    azimuth_deg: float | None = None
    """Clockwise from north. None faces the equator."""
    hub_height_m: float = 100.0
    cut_in_m_per_s: float = _POWER_CURVE["cut_in_m_per_s"]
    rated_m_per_s: float = _POWER_CURVE["rated_m_per_s"]
    cut_out_m_per_s: float = _POWER_CURVE["cut_out_m_per_s"]

    @classmethod
    def of(cls, kind: str, capacity_mw: float, columns: Mapping[str, float]) -> Self:
        defaults = {"installed_mw": capacity_mw, "losses_pct": 14.0 if kind == "pv" else 0.0}
        return cls(kind, **defaults | _by_full_name(columns))

    @property
    def place(self) -> tuple[float, float] | None:
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)


def plant_problems(columns: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """What is wrong with one DER's cells: the column and the cause."""
    values = _by_full_name(columns)
    for name, value in values.items():
        low, high = _RANGES[name]
        if not low <= value <= high:
            hint = "; 90 is east, 180 south and 270 west" if name == "azimuth_deg" else ""
            yield name, f"must be from {low} to {high}, not {value:g}{hint}"
    for given, needed in (("latitude", "longitude"), ("longitude", "latitude")):
        if given in values and needed not in values:
            yield needed, f"is blank although {given} is given"
    cut_in, rated, cut_out = (values.get(name, default) for name, default in _POWER_CURVE.items())
    if not cut_in < rated <= cut_out:
        yield "rated_m_per_s", f"must lie between the cut-in speed ({cut_in:g}) and the cut-out speed ({cut_out:g})"


def _by_full_name(columns: Mapping[str, float]) -> dict[str, float]:
    named = {PLANT_ALIASES.get(name, name): value for name, value in columns.items()}
    return {name: value for name, value in named.items() if name in _RANGES}
