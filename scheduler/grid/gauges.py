"""Everything that has a limit, as one vector in which higher is always worse.

The vector holds the branch loadings, then the bus voltages, then the bus voltages negated; all in per unit.
A three-winding transformer has a gauge for each winding.
"""

from typing import Any

import numpy as np

from config.planning import GridSettings
from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.plan import Extremes, Quantity, Reading
from scheduler.grid.circuit import Circuit

BRANCH_TABLES = ("line", "trafo", "trafo3w")
_FEW = 60  # this many rows cost too little to be worth thinning out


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
        self.rating: Floats = rating_ka[kept] * np.sqrt(3) * circuit.base_kv[node] / circuit.base_mva
        """Their rated currents in per unit."""
        rows, self._first, self.element = np.unique(self._result_row, return_index=True, return_inverse=True)
        names = [f"{table} {index}" for table in BRANCH_TABLES for index in net[table].index]
        self.branch_names = [names[row] for row in rows]
        self._bus_row = np.flatnonzero((circuit.nodes_of(net.bus.index) >= 0) & net.res_bus.vm_pu.notna().to_numpy())
        self._bus_index = net.bus.index.to_numpy()[self._bus_row]
        self.node = circuit.nodes_of(self._bus_index)

        self.branch_count, self.bus_count = len(kept), len(self.node)
        self.loadings = slice(0, self.branch_count)
        self.highs = slice(self.branch_count, self.branch_count + self.bus_count)
        self.lows = slice(self.highs.stop, self.highs.stop + self.bus_count)
        self.limit = self.per_kind(limits.max_loading_pct / 100, limits.vm_max_pu, -limits.vm_min_pu)
        self.tolerance = self.per_kind(0.001, 0.0001, 0.0001)
        """What the promise allows at full use."""
        self.wide_tolerance = self.per_kind(0.005, 0.001, 0.001)
        """What it allows at partial use, and on top of an inherited breach."""
        self._ends = circuit.ends
        self._touches = circuit.ends[self.terminal[:, 0] % max(len(circuit.ends), 1)]
        self._node_count = circuit.node_count

    def per_kind(self, loading: float, high: float, low: float) -> Floats:
        return np.repeat(np.array([loading, high, low], float), [self.branch_count, self.bus_count, self.bus_count])

    def read(self, net: Any) -> Floats:
        """From pandapower's result tables."""
        loading = np.concatenate([net[f"res_{table}"].loading_percent.to_numpy(float) for table in BRANCH_TABLES])
        vm_pu = net.res_bus.vm_pu.to_numpy(float)[self._bus_row]
        return np.concatenate([loading[self._result_row] / 100, vm_pu, -vm_pu])

    def per_element(self, values: Floats) -> Floats:
        """The loading of each of `branch_names`."""
        return np.maximum.reduceat(values[self.loadings], self._first) if self.branch_count else np.zeros(0)

    def as_reported(self, values: Floats) -> Floats:
        """As `read` would give them: every winding at the loading of its transformer."""
        return np.concatenate([self.per_element(values)[self.element], values[self.branch_count :]])

    def reading(self, gauge: int, value: float, bound: float) -> Reading:
        if gauge < self.branch_count:
            name = self.branch_names[self.element[gauge]]
            return Reading(name, "loading_pct", round(100 * float(value), 4), round(100 * float(bound), 4))
        quantity: Quantity = "vm_max_pu" if gauge < self.highs.stop else "vm_min_pu"
        bus = self._bus_index[(gauge - self.branch_count) % self.bus_count]
        return Reading(f"bus {bus}", quantity, round(abs(float(value)), 6), round(abs(float(bound)), 6))

    def readings(self, where: Mask, values: Floats, bounds: Floats) -> tuple[Reading, ...]:
        """One for each element and quantity, the worst first."""
        gauges = np.flatnonzero(where)
        found: dict[tuple[str, str], Reading] = {}
        for gauge in gauges[np.argsort((bounds - values)[gauges] / self.tolerance[gauges], kind="stable")]:
            reading = self.reading(gauge, values[gauge], bounds[gauge])
            found.setdefault((reading.element, reading.quantity), reading)
        return tuple(found.values())

    def in_unit(self, gauge: int, change: float) -> float:
        """A change of a gauge, in the unit and sign of its reading."""
        return float(change) * (100 if gauge < self.branch_count else 1 if gauge < self.highs.stop else -1)

    def extremes(self, values: Floats) -> Extremes:
        def worst(part: slice) -> Reading:
            gauge = part.start + int(values[part].argmax())
            return self.reading(gauge, values[gauge], self.limit[gauge])

        return Extremes(worst(self.loadings) if self.branch_count else None, worst(self.highs), worst(self.lows))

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
