"""Between the columns of a load series and the demand of a plan."""

import numpy as np

from connectors.series.columns import LOAD_SCALE, LOAD_TABLES
from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Demand, LoadColumn
from scheduler.domain.site import Site
from scheduler.intake.feeds.resample import in_order


def demand_of(names: tuple[str, ...], values: Floats) -> Demand:
    """A step is known if no column is NaN. `values` is steps × columns, and is taken over."""
    blank = np.isnan(values)
    known = np.asarray(~blank.any(axis=1))
    values[blank] = 0
    scale = np.where(known, values[:, names.index(LOAD_SCALE)], 1) if LOAD_SCALE in names else np.ones(len(values))
    of_elements = tuple(name for name in names if name != LOAD_SCALE)
    return Demand(tuple(map(_load_column, of_elements)), in_order(values, names, of_elements), scale, known)


def unforecast_demand(count: int, *, known: bool = True) -> Demand:
    """The network file's own values."""
    return Demand((), np.zeros((count, 0)), np.ones(count), np.full(count, known))


def table_of(demand: Demand) -> tuple[tuple[str, ...], Floats]:
    """What `demand_of` takes."""
    values = np.where(demand.known[:, None], np.column_stack([demand.values, demand.scale]), np.nan)
    return (*map(str, demand.columns), LOAD_SCALE), values


def columns_fit(names: tuple[str, ...], site: Site) -> bool:
    """An edit of the network may have taken away or renumbered the elements that a forecast was for."""
    elements = {f"{table}.{index}" for table in LOAD_TABLES for index in site.net[table].index.tolist()}
    return all(name == LOAD_SCALE or name.rpartition(".")[0] in elements for name in names)


def _load_column(name: str) -> LoadColumn:
    table, element, quantity = name.split(".")
    return LoadColumn(table, int(element), quantity)  # type: ignore[arg-type]
