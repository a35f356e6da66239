"""The paper's LinDistFlow model (eqs. 16-22) of a radial grid: no losses, no shunts, and an l1 norm for currents."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from config.errors import InputError, Problem
from config.planning import GridSettings
from scheduler.arrays import Complexes, Floats, Ints
from scheduler.grid.circuit import Circuit
from scheduler.grid.gauges import Gauges
from scheduler.grid.loads import Loads
from scheduler.grid.rows import Rows

_SIGNS = (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j)  # |P| + |Q| is the largest of these four sums
_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch", "xward")


class LinDistFlow:
    def __init__(self, net: Any, circuit: Circuit, gauges: Gauges, limits: GridSettings) -> None:
        _refuse_mesh(net, circuit, limits)
        self._circuit, self._gauges = circuit, gauges
        self._free = np.setdiff1d(np.arange(circuit.node_count), circuit.slack)
        nodes = sp.eye_array(circuit.node_count, format="csr")
        start, end = nodes[circuit.ends[:, 0]], nodes[circuit.ends[:, 1]]
        self._balance = splu(sp.csc_array((start - end)[:, self._free].T))
        # A transformer is a series impedance behind its turns ratio.
        drop = sp.csc_array(sp.diags_array(1 / circuit.ratio**2) @ start - end)
        self._drop = splu(drop[:, self._free])
        self._source = np.abs(circuit.voltage) ** 2
        self._source[self._free] = 0
        self._source_drop = drop @ self._source
        self._branch = gauges.terminal[:, 0] % len(circuit.ends)
        self._rating = gauges.rating.min(axis=1) * limits.vm_min_pu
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
        loading = (np.abs(flow.real) + np.abs(flow.imag))[self._branch] / self._rating
        vm_pu = np.sqrt(np.maximum(self.squared_voltages(flow), 0))[self._gauges.node]
        return np.concatenate([loading, vm_pu, -vm_pu])

    def thermal_rows(self, loads: Loads, export_mw: Floats, gauges: Ints, bound: Floats) -> Rows:
        """Eq. 22: `(|P| + |Q|) / (rated current × lowest voltage)`, as four rows a branch."""
        branch, rating = self._branch[gauges], self._rating[gauges]
        flow, per_mw = self._flow(loads, export_mw)[branch] / rating, self._flow_per_mw[branch] / rating[:, None]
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
        return 2 * (flow.T * np.conj(self._circuit.impedance)).real.T


class LinearWatch:
    """LinDistFlow's rows in one case, for the gauges that have come near a bound."""

    def __init__(self, model: LinDistFlow, gauges: Gauges, loads: Loads, floor_mw: Floats) -> None:
        self._model, self._gauges, self._loads = model, gauges, loads
        baseline = np.maximum(model.values(loads, 0 * floor_mw), model.values(loads, floor_mw))
        self._bound = np.maximum(gauges.limit, baseline)  # what is inherited may stay
        self._limited, self._penalised = np.zeros((2, len(gauges.limit)), bool)

    def limit_rows(self, export_mw: Floats) -> Rows:
        model, count = self._model, self._gauges.branch_count
        self._limited |= model.values(self._loads, export_mw) > self._bound
        branches, buses = np.flatnonzero(self._limited[:count]), count + np.flatnonzero(self._limited[count:])
        thermal = model.thermal_rows(self._loads, export_mw, branches, self._bound[branches])
        return Rows.join([thermal, model.voltage_rows(self._loads, export_mw, buses, self._bound[buses])])

    def penalty_rows(self, export_mw: Floats, safe_loading: float) -> Rows:
        safe = self._gauges.per_kind(safe_loading, np.inf, np.inf)
        self._penalised |= self._model.values(self._loads, export_mw) > safe
        branches = np.flatnonzero(self._penalised)
        return self._model.thermal_rows(self._loads, export_mw, branches, safe[branches])


def _refuse_mesh(net: Any, circuit: Circuit, limits: GridSettings) -> None:
    joined = DisjointSet(range(circuit.node_count))
    for slack in circuit.slack[1:].tolist():  # two sources on one feeder close a loop through the grid above
        joined.merge(int(circuit.slack[0]), slack)
    for branch, (start, end) in enumerate(circuit.ends.tolist()):
        if not joined.merge(start, end):
            cause = 'closes a mesh, and model = "lindistflow" needs a radial grid; open it or use model = "ac"'
            raise InputError(Problem(str(limits.network), cause, field=_name(net, circuit, branch)))
    if len(circuit.ends) != circuit.node_count - len(circuit.slack):
        raise InputError(Problem(str(limits.network), 'has devices that model = "lindistflow" lacks; use model = "ac"'))


def _name(net: Any, circuit: Circuit, branch: int) -> str:
    for table in _BRANCH_TABLES:
        index = net[table].index
        if table == "switch":
            index = index[(net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)]
        for row in np.flatnonzero(circuit.branches_of(table) == branch):
            return f"{table} {index[row % len(index)]}"
    return "a branch"
