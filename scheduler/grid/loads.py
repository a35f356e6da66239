"""The power of everything that is not a DER, step by step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scheduler.domain.arrays import Complexes, Ints
from scheduler.domain.inputs import Demand

TABLES = ("load", "sgen", "storage")

Loads = Mapping[str, Complexes]
"""Per table, each element's final P + jQ in MVA, with pandapower's signs."""


def file_loads(net: Any) -> Loads:
    """The network file's own values."""
    return {table: _nominal_mva(net[table]) * net[table].scaling.to_numpy(float) for table in TABLES}


def lowered(loads: Loads, margin_pct: float) -> Loads:
    """Demand less the margin, which may be negative. A load that feeds in stays: lowering it would flatter the grid."""
    demand_mva = loads["load"]
    return {**loads, "load": np.where(demand_mva.real > 0, demand_mva * (1 - margin_pct / 100), demand_mva)}


class LoadForecast:
    """A forecast's columns laid over the network's own values."""

    def __init__(self, net: Any, demand: Demand) -> None:
        self._demand = demand
        self._file = file_loads(net)
        self._source = {}  # per table and quantity: each element's forecast column, or -1
        self._mvar_per_mw = {}
        for table in TABLES:
            for quantity in ("p_mw", "q_mvar"):
                given = {
                    column.element: position
                    for position, column in enumerate(demand.columns)
                    if column.table == table and column.quantity == quantity
                }
                self._source[table, quantity] = np.array([given.get(index, -1) for index in net[table].index], int)
            nominal = _nominal_mva(net[table])
            self._mvar_per_mw[table] = nominal.imag / np.where(nominal.real != 0, nominal.real, np.nan)

    def at(self, step: int) -> Loads | None:
        """None where the step has no forecast."""
        if not self._demand.known[step]:
            return None
        return {table: mva[0] for table, mva in self.during(np.array([step])).items()}

    def during(self, steps: Ints) -> Loads:
        """Per table, steps × elements."""
        given = np.column_stack([self._demand.values[steps], np.full(len(steps), np.nan)])
        loads = {}
        for table, own in self._file.items():
            p_source, q_source = self._source[table, "p_mw"], self._source[table, "q_mvar"]
            if table == "load":
                own = np.where((p_source < 0) & (q_source < 0), own * self._demand.scale[steps, None], own)
            p_mw = given[:, p_source]
            kept_mvar = p_mw * self._mvar_per_mw[table]  # NaN without a column or a power factor
            q_mvar = np.where(q_source >= 0, given[:, q_source], np.where(np.isnan(kept_mvar), own.imag, kept_mvar))
            loads[table] = np.where(p_source >= 0, p_mw, own.real) + 1j * q_mvar
        return loads


def _nominal_mva(table: Any) -> Complexes:
    return table.p_mw.to_numpy(float) + 1j * table.q_mvar.to_numpy(float)
