"""Inputs as one table, under the names that the series files use."""

import numpy as np

from connectors.series.columns import CAPACITY, LOAD_SCALE, PRICE
from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site


def columns_of(site: Site, inputs: Inputs, *, peak: bool) -> tuple[list[str], Floats]:
    """The names, and steps × columns with NaN where there is no price or no load forecast."""
    demand = inputs.demand
    unknown = np.where(demand.known, 0, np.nan)
    parts = [
        ([PRICE], inputs.price_eur_per_mwh),
        (list(site.register.ids), inputs.forecast_mw),
        (list(map(str, demand.columns)), demand.values + unknown[:, None]),
    ]
    if not demand.columns or (demand.scale != 1).any():
        parts.append(([LOAD_SCALE], demand.scale + unknown))
    if site.settings.grid.capacity_mw is not None:
        parts.append(([CAPACITY], inputs.site_capacity_mw))
    if peak:
        parts.append(([f"peak_{PRICE}"], inputs.peak_price_eur_per_mwh))
    return [name for names, _ in parts for name in names], np.column_stack([values for _, values in parts])
