"""Everything that has a limit, as one vector in which higher is always worse.

The vector holds the branch loadings, then the bus voltages, then the bus voltages negated; all in per unit.
A three-winding transformer has a gauge for each winding.
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from config.planning import GridSettings
from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.plan import Quantity, Reading
from scheduler.grid.circuit import Circuit

BRANCH_TABLES = ("line", "trafo", "trafo3w")
_FEW = 60  # this many rows cost too little to be worth thinning out
_NO_LIMIT = 99.0


class Gauges:
    def __init__(self, net: Any, circuit: Circuit, limits: GridSettings) -> None:
        """`net` is solved. What it has no result for is unsupplied or unrated, and gets no gauge."""
        loading = np.concatenate([net[f"res_{table}"].loading_percent.to_numpy(float) for table in BRANCH_TABLES])
        row, terminal, rating_ka = _terminals(net, circuit)
        kept = np.flatnonzero((terminal >= 0).all(axis=1) & np.isfinite(loading[row]) & (rating_ka > 0).all(axis=1))
        kept = kept[np.argsort(row[kept], kind="stable")]
        self._result_row = row[kept]
        self.terminal: Ints = terminal[kept]
        """Branch gauges × 2: the rows of `Circuit.terminals` whose larger current counts."""
        node = circuit.ends.T.ravel()[self.terminal]
        self.first_node: Ints = node[:, 0]
        self.rating: Floats = rating_ka[kept] * np.sqrt(3) * circuit.base_kv[node] / circuit.base_mva
        """Their rated currents in per unit."""
        rows, self._first, self.element = np.unique(self._result_row, return_index=True, return_inverse=True)
        names = [f"{table} {index}" for table in BRANCH_TABLES for index in net[table].index]
        self.branch_names, self._rows, self.row_names = [names[row] for row in rows], rows, names
        self._bus_row = np.flatnonzero((circuit.nodes_of(net.bus.index) >= 0) & net.res_bus.vm_pu.notna().to_numpy())
        self._bus_index = net.bus.index.to_numpy()[self._bus_row]
        self.node = circuit.nodes_of(self._bus_index)

        self.branch_count, self.bus_count = len(kept), len(self.node)
        self.loadings = slice(0, self.branch_count)
        self.highs = slice(self.branch_count, self.branch_count + self.bus_count)
        self.lows = slice(self.highs.stop, self.highs.stop + self.bus_count)
        self.limit, self._after_loss = (self._limits(net, limits, after_loss=each) for each in (False, True))
        self.live: Mask = np.ones(len(self.limit), bool)
        """False for what a loss has taken away."""
        self._rated = np.ones(self.branch_count)
        self.tolerance = self.per_kind(0.001, 0.0001, 0.0001)
        """What the promise allows at full use."""
        self.wide_tolerance = self.per_kind(0.005, 0.001, 0.001)
        """What it allows at partial use, and on top of an inherited breach."""
        self._ends = circuit.ends
        self._touches = circuit.ends[self.terminal[:, 0] % max(len(circuit.ends), 1)]
        self._node_count = circuit.node_count

    def rated(self, shares: Mapping[str, float]) -> Self:
        """With only a part of these elements' ratings left."""
        other = copy(self)
        other._rated = np.array([shares.get(name, 1.0) for name in self.branch_names], float)[self.element]
        other._rated = np.maximum(other._rated, 1e-3)
        other.rating = self.rating * other._rated[:, None]
        return other

    def after_loss(self, circuit: Circuit) -> Self:
        """With the emergency limits, and none on what the circuit has lost."""
        other, supplied = copy(self), ~circuit.dark[self.node]
        other.live = np.concatenate([np.tile(circuit.live, 2)[self.terminal[:, 0]], supplied, supplied])
        other.limit = np.where(other.live, self._after_loss, _NO_LIMIT)
        return other

    @cached_property
    def names(self) -> list[tuple[str, Quantity]]:
        """Each gauge's element and quantity, which mean the same in every case."""
        names: list[tuple[str, Quantity]] = [(self.branch_names[each], "loading_pct") for each in self.element]
        names += [(f"bus {bus}", "vm_max_pu") for bus in self._bus_index]
        return names + [(f"bus {bus}", "vm_min_pu") for bus in self._bus_index]

    def per_kind(self, loading: float, high: float, low: float) -> Floats:
        return np.repeat(np.array([loading, high, low], float), [self.branch_count, self.bus_count, self.bus_count])

    def read(self, net: Any) -> Floats:
        """From pandapower's result tables."""
        loading = np.concatenate([net[f"res_{table}"].loading_percent.to_numpy(float) for table in BRANCH_TABLES])
        vm_pu = net.res_bus.vm_pu.to_numpy(float)[self._bus_row]
        return np.where(self.live, np.concatenate([loading[self._result_row] / 100 / self._rated, vm_pu, -vm_pu]), 0)

    def per_element(self, values: Floats) -> Floats:
        """The loading of each of `branch_names`."""
        return np.maximum.reduceat(values[self.loadings], self._first) if self.branch_count else np.zeros(0)

    def per_row(self, values: Floats) -> Floats:
        """The loading of each of `row_names`, which are the same in every switching state; NaN without a gauge."""
        loading = np.full(len(self.row_names), np.nan)
        loading[self._rows] = self.per_element(values)
        return loading

    def as_reported(self, values: Floats) -> Floats:
        """As `read` would give them: every winding at the loading of its transformer."""
        return np.concatenate([self.per_element(values)[self.element], values[self.branch_count :]])

    def reading(self, gauge: int, value: float, bound: float, margin: float = 0) -> Reading:
        factor, digits = (100, 4) if gauge < self.branch_count else (1, 6)
        value, bound, margin = (round(factor * abs(float(each)), digits) for each in (value, bound, margin))
        return Reading(*self.names[gauge], value, bound, margin=margin)

    def in_unit(self, gauge: int, change: float) -> float:
        """A change of a gauge, in the unit and sign of its reading."""
        return float(change) * (100 if gauge < self.branch_count else 1 if gauge < self.highs.stop else -1)

    def foremost(self, where: Mask, score: Floats, few: int = _FEW) -> Mask:
        """Of many gauges, those that no neighbour beats: along a feeder the others follow them."""
        if where.sum() <= few:
            return where
        score = np.where(where, score, -np.inf)
        top = np.full(self._node_count, -np.inf)
        np.maximum.at(top, self._touches, score[self.loadings, None])
        peaks = [(score[self.loadings, None] >= top[self._touches]).any(axis=1)]
        for part in (self.highs, self.lows):
            own = np.full(self._node_count, -np.inf)
            np.maximum.at(own, self.node, score[part])
            top = own.copy()
            np.maximum.at(top, self._ends, own[self._ends[:, ::-1]])
            peaks.append(score[part] >= top[self.node])
        return where & np.concatenate(peaks)

    def _limits(self, net: Any, grid: GridSettings, *, after_loss: bool) -> Floats:
        def own(tables: tuple[str, ...], column: str) -> Floats:
            columns = (net[table].get(column, np.full(len(net[table]), np.nan)) for table in tables)
            values = np.concatenate([pd.to_numeric(each, errors="coerce").astype(float) for each in columns])
            return np.where((values > 0) & (grid.limits == "network"), values, np.nan)

        def tighter(intact: float, emergency: float | None, own_limit: Floats) -> Floats:
            if after_loss and emergency:
                return np.full(len(own_limit), emergency)
            return np.fmin(intact, own_limit)

        loading = tighter(grid.max_loading_pct, grid.emergency_loading_pct, own(BRANCH_TABLES, "max_loading_percent"))
        if after_loss:
            special = own(BRANCH_TABLES, "max_loading_percent_nminus1")
            most_pct = grid.emergency_loading_pct or grid.max_loading_pct
            loading = np.where(np.isnan(special), loading, np.fmin(special, most_pct))
        high = tighter(grid.vm_max_pu, grid.emergency_vm_max_pu, own(("bus",), "max_vm_pu"))
        low = tighter(-grid.vm_min_pu, -(grid.emergency_vm_min_pu or 0), -own(("bus",), "min_vm_pu"))
        return np.concatenate([loading[self._result_row] / 100, high[self._bus_row], low[self._bus_row]])


def _terminals(net: Any, circuit: Circuit) -> tuple[Ints, Ints, Floats]:
    """For each possible branch gauge: its row in the result tables, its two terminals, their ratings in kA."""

    def column(table: str, name: str) -> Floats:
        return net[table][name].to_numpy(float)

    def both_ends(table: str) -> Ints:
        branch = circuit.branches_of(table)[:, None]
        return np.where(branch >= 0, branch + np.array([0, len(circuit.ends)]), -1)

    line_ka = column("line", "max_i_ka") * column("line", "df") * column("line", "parallel")
    trafo_mva = column("trafo", "sn_mva") * column("trafo", "df") * column("trafo", "parallel")
    trafo_ka = [trafo_mva / column("trafo", f"vn_{side}_kv") / np.sqrt(3) for side in ("hv", "lv")]
    winding_ka = np.concatenate(
        [column("trafo3w", f"sn_{s}_mva") / column("trafo3w", f"vn_{s}_kv") / np.sqrt(3) for s in ("hv", "mv", "lv")]
    )
    two_ports, three_ports = len(net.line) + len(net.trafo), len(net.trafo3w)
    windings = both_ends("trafo3w")  # they meet at a star point: the HV one is measured at its start
    outer = np.concatenate([windings[:three_ports, 0], windings[three_ports:, 1]])
    return (
        np.concatenate([np.arange(two_ports), np.tile(two_ports + np.arange(three_ports), 3)]),
        np.vstack([both_ends("line"), both_ends("trafo"), np.column_stack([outer, outer])]),
        np.vstack([np.column_stack(pair) for pair in ([line_ka] * 2, trafo_ka, [winding_ka] * 2)]),
    )
