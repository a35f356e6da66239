"""Prices and forecasts, aligned to the steps of one horizon."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.horizon import Horizon
from scheduler.domain.standing import Outage


class LoadColumn(NamedTuple):
    table: Literal["load", "sgen", "storage"]
    element: int
    """Its index in that table of the network."""
    quantity: Literal["p_mw", "q_mvar"]

    def __str__(self) -> str:
        return f"{self.table}.{self.element}.{self.quantity}"


@dataclass(frozen=True, eq=False)
class Demand:
    """The load forecast as it was given. Planning keeps power factors and applies `load.margin_pct`."""

    columns: tuple[LoadColumn, ...]
    values: Floats
    """Steps × columns, with pandapower's signs."""
    scale: Floats
    """Per step, the factor on every load that has no column."""
    known: Mask
    """Per step, whether there is a forecast. Without one the values mean nothing and DERs get their floors."""


@dataclass(frozen=True, eq=False)
class History:
    """Past load, for margins from its errors. It ends before the first planned day begins."""

    horizon: Horizon
    forecast: Demand
    actual: Demand
    """A step counts where both are known. Their columns may differ."""


@dataclass(frozen=True)
class Fallback:
    """Something a plan had to do without. Any of these marks the plan degraded."""

    source: str
    """`prices`, `generation`, `load`, `capacity`, `outages` or `risk` for an input; else `solver` or `grid`."""
    steps: tuple[int, ...]
    message: str
    """A sentence: the cause, and what was done instead."""


@dataclass(frozen=True, eq=False)
class Inputs:
    horizon: Horizon
    price_eur_per_mwh: Floats
    """The mean per step; NaN where missing."""
    peak_price_eur_per_mwh: Floats
    """The highest market price within each step; NaN where any part of the step has none."""
    forecast_mw: Floats
    """Steps × DERs, between zero and the capacity; the capacity where there is no forecast."""
    demand: Demand
    site_capacity_mw: Floats
    """Per step; infinite where the site has none."""
    fallbacks: tuple[Fallback, ...] = ()
    warnings: tuple[str, ...] = ()
    outages: tuple[Outage, ...] | None = ()
    """None if the site has a list and none could ever be read: then every DER gets its floor."""
    history: History | None = None
    """None without `[risk]`, or if its files could not be read."""
