"""The load that had been forecast the day before, from the stored runs, for the margins of `[risk]`."""

from bisect import bisect_left
from contextlib import suppress
from itertools import groupby

import numpy as np

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.daemon.store.database import UNREADABLE, Database
from scheduler.daemon.store.packing import unpack_inputs
from scheduler.daemon.store.records import documents_of
from scheduler.domain.horizon import Horizon, iso, midnight
from scheduler.domain.inputs import Demand, Inputs, LoadColumn


def past_forecast(settings: Settings, horizon: Horizon) -> Demand:
    """Per step, the forecast of the last run before its local day began.

    A step is not known where there is no such run or the store cannot be read, or where that run had another length
    of step, or other columns than the newest one.
    """
    columns: tuple[LoadColumn, ...] | None = None
    values, scale, known = np.zeros((horizon.count, 0)), np.ones(horizon.count), np.zeros(horizon.count, dtype=bool)
    days = groupby(reversed(range(horizon.count)), lambda step: horizon.steps[step].astimezone(settings.zone).date())
    with suppress(NonfirmError), Database(settings.store.path, settings.name, write=False) as database:
        runs = database.rows("SELECT started, id FROM runs WHERE plan NOT NULL ORDER BY started, id")
        for day, steps in days:
            earlier = bisect_left(runs, (iso(midnight(day, settings.zone)),))
            inputs = _inputs_of(database, runs[earlier - 1][1]) if earlier else None
            if inputs is None or inputs.horizon.step_minutes != horizon.step_minutes:
                continue
            demand = inputs.demand
            found = {step: row for step in steps if (row := inputs.horizon.index_of(horizon.steps[step])) is not None}
            found = {step: row for step, row in found.items() if demand.known[row]}
            if found and columns is None:
                columns, values = demand.columns, np.zeros((horizon.count, len(demand.columns)))
            if found and columns is not None and set(columns) == set(demand.columns):
                order = {column: index for index, column in enumerate(demand.columns)}
                at, rows = list(found), list(found.values())
                values[at] = demand.values[rows][:, [order[column] for column in columns]]
                scale[at], known[at] = demand.scale[rows], True
    return Demand(columns or (), values, scale, known)


def _inputs_of(database: Database, run: int) -> Inputs | None:
    try:
        return unpack_inputs(documents_of(database, run))
    except UNREADABLE:  # also if it has just been pruned
        return None
