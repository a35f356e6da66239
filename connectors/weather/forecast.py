"""The weather at one place, in the units that the plant models take."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Weather:
    """Arrays have a value per stamp, NaN where there is none."""

    latitude: float
    longitude: float
    stamps: NDArray[np.int64]
    """Unix times, `step_seconds` apart."""
    step_seconds: int
    global_w_per_m2: Values
    direct_normal_w_per_m2: Values
    diffuse_w_per_m2: Values
    instant: bool
    """Whether irradiance is the value at the stamp, rather than the mean of the interval that ends there."""
    temperature_c: Values
    wind_m_per_s: Mapping[int, Values]
    """By height in metres."""
