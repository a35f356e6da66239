"""The paper's LinDistFlow model (eqs. 16-22) of a radial grid: no losses, no shunts, and an l1 norm for currents."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from config.planning import GridSettings
from scheduler.domain.arrays import Complexes, Floats, Ints
from scheduler.grid.circuit import Circuit
from scheduler.grid.columns import Columns
from scheduler.grid.gauges import Gauges
from scheduler.grid.loads import Loads
from scheduler.grid.rows import Rows
from scheduler.grid.tree import tree_of

_SIGNS = (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j)  # |P| + |Q| is the largest of these four sums


class LinDistFlow:
    def __init__(self, net: Any, circuit: Circuit, gauges: Gauges, limits: GridSettings) -> None:
        tree = tree_of(net, circuit, str(limits.network))
        self._impedance = tree.impedance
        self._circuit, self._gauges = circuit, gauges
        self._free = np.setdiff1d(np.arange(circuit.node_count), circuit.slack)
        nodes = sp.eye_array(circuit.node_count, format="csr")
        start, end = nodes[tree.ends[:, 0]], nodes[tree.ends[:, 1]]
        self._balance = splu(sp.csc_array((start - end)[:, self._free].T))
        # A transformer is a series impedance behind its turns ratio.
        drop = sp.csc_array(sp.diags_array(1 / tree.ratio**2) @ start - end)
        self._drop = splu(drop[:, self._free])
        self._source = np.abs(circuit.voltage) ** 2
        self._source[self._free] = 0
        self._source_drop = drop @ self._source
        branch = gauges.terminal[:, 0] % len(circuit.ends)
        self._link = tree.link[branch]
        self._loading_per_flow = tree.part[branch] / (gauges.rating.min(axis=1) * limits.vm_min_pu)
        self._flow_per_mw = self.power_balance(circuit.der_feed.toarray())
        self._squared_per_mw = np.zeros((circuit.node_count, circuit.der_feed.shape[1]))
        self._squared_per_mw[self._free] = self._drop.solve(self._drops(self._flow_per_mw))

    def power_balance(self, injection: Complexes) -> Complexes:
        """Eqs. 16-19: the lossless branch flows that balance every node but the slack."""
        return self._balance.solve(injection.real[self._free]) + 1j * self._balance.solve(injection.imag[self._free])

    def squared_voltages(self, flow: Complexes) -> Floats:
        """Eq. 20, from the slack outwards."""
        squared = self._source.copy()
        squared[self._free] = self._drop.solve(self._drops(flow) - self._source_drop)
        return squared

    def values(self, loads: Loads, export_mw: Floats) -> Floats:
        """Every gauge as this model sees it."""
        flow = self._flow(loads, export_mw)
        loading = flow[self._link] * self._loading_per_flow
        vm_pu = np.sqrt(np.maximum(self.squared_voltages(flow), 0))[self._gauges.node]
        return np.concatenate([np.abs(loading.real) + np.abs(loading.imag), vm_pu, -vm_pu])

    def thermal_rows(self, loads: Loads, export_mw: Floats, gauges: Ints, bound: Floats) -> Rows:
        """Eq. 22: `(|P| + |Q|) / (rated current × lowest voltage)`, as four rows a branch."""
        link, scale = self._link[gauges], self._loading_per_flow[gauges]
        flow, per_mw = self._flow(loads, export_mw)[link] * scale, self._flow_per_mw[link] * scale[:, None]
        return Rows.join([Rows.of(gauges, (flow * sign).real, (per_mw * sign).real, bound) for sign in _SIGNS])

    def voltage_rows(self, loads: Loads, export_mw: Floats, gauges: Ints, bound: Floats) -> Rows:
        """Eq. 21, scaled so that a row reads as a voltage near its bound."""
        node = self._gauges.node[(gauges - self._gauges.branch_count) % self._gauges.bus_count]
        squared = self.squared_voltages(self._flow(loads, export_mw))[node]
        slope = self._squared_per_mw[node] / (2 * bound[:, None])
        return Rows.of(gauges, bound + (squared - bound**2) / (2 * bound), slope, bound)

    def _flow(self, loads: Loads, export_mw: Floats) -> Complexes:
        return self.power_balance(self._circuit.injection(loads)) + self._flow_per_mw @ export_mw

    def _drops(self, flow: Complexes) -> Floats:
        return 2 * (flow.T * np.conj(self._impedance)).real.T


class LinearWatch:
    """LinDistFlow's rows on the exports in one case, for the gauges that have come near a bound."""

    def __init__(
        self, model: LinDistFlow, gauges: Gauges, columns: Columns, loads: Loads, floor_mw: Floats, place: int
    ) -> None:
        self._model, self._gauges, self._columns, self._loads, self._place = model, gauges, columns, loads, place
        floor_mw = columns.exports(floor_mw)
        baseline = np.maximum(model.values(loads, 0 * floor_mw), model.values(loads, floor_mw))
        self._bound = np.maximum(gauges.limit, baseline)  # what is inherited may stay
        self._limited, self._penalised = np.zeros((2, len(gauges.limit)), bool)

    def limit_rows(self, limits_mw: Floats) -> Rows:
        model, count, export_mw = self._model, self._gauges.branch_count, self._columns.exports(limits_mw)
        self._limited |= model.values(self._loads, export_mw) > self._bound
        branches, buses = np.flatnonzero(self._limited[:count]), count + np.flatnonzero(self._limited[count:])
        thermal = model.thermal_rows(self._loads, export_mw, branches, self._bound[branches])
        return self._placed(Rows.join([thermal, model.voltage_rows(self._loads, export_mw, buses, self._bound[buses])]))

    def penalty_rows(self, limits_mw: Floats, safe_loading: float) -> Rows:
        safe, export_mw = self._gauges.per_kind(safe_loading, np.inf, np.inf), self._columns.exports(limits_mw)
        self._penalised |= self._model.values(self._loads, export_mw) > safe
        branches = np.flatnonzero(self._penalised)
        return self._placed(self._model.thermal_rows(self._loads, export_mw, branches, safe[branches]))

    def _placed(self, rows: Rows) -> Rows:
        return replace(rows, slope=self._columns.along(0, rows.slope)).of_case(self._place, self._gauges.tolerance)
