"""What the meters would read, and how that moves with each unknown, in one switching state."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from scheduler.domain.arrays import Complexes, Floats, Ints, Mask
from scheduler.domain.points import Point
from scheduler.domain.site import Site
from scheduler.domain.standing import split_element
from scheduler.grid.network import Grid
from scheduler.grid.newton import Newton
from scheduler.live.estimation.unknowns import Unknowns
from scheduler.live.meters import Meters, bus_of, side_of, substation

_NUDGE = 1e-5


class Gauged(NamedTuple):
    """Per row, the limit that it watches, as `Gauges` has it: higher is worse."""

    gauge: Ints
    """−1 where there is none."""
    value: Floats
    limit: Floats


class Model:
    """Its rows are the meters, then the voltage of each regulated bus."""

    def __init__(self, site: Site, grid: Grid, unknowns: Unknowns, meters: Meters) -> None:
        self.grid, self.unknowns, self.circuit = grid, unknowns, (circuit := grid.circuit)
        net, self.regulators = site.net, site.regulators
        points = [*meters.points, *(Point("", f"bus {regulator.bus}", "vm_pu") for regulator in site.regulators)]
        quantity = np.array([point.quantity for point in points], str)
        self.is_current: Mask = quantity == "i_ka"
        self.part: Complexes = (quantity == "p_mw") + 1j * (quantity == "q_mvar")
        """Which part of the complex power a row reads; zero for the others."""
        self.is_voltage: Mask = ~self.is_current & (self.part == 0)
        self.terminal = np.array([self._terminal(net, point.element, side_of(point)) for point in points], int)
        buses = [bus_of(net, point) for point in points]
        self.node = np.where(self.terminal >= 0, np.append(circuit.ends.T, -1)[self.terminal], circuit.nodes_of(buses))
        vn_kv = net.bus.vn_kv[buses].to_numpy(float)
        units = [quantity == "vm_pu", quantity == "vm_kv", self.is_current]
        self.unit: Floats = np.select(units, [1, vn_kv, circuit.base_mva / 3**0.5 / vn_kv], circuit.base_mva)
        self.is_live: Mask = np.where(self.is_voltage, self.node, self.terminal) >= 0

        self.element_node = np.where(unknowns.in_use, circuit.nodes_of(unknowns.bus), -1)
        self.source_node = np.where(net.ext_grid.in_service, circuit.nodes_of(net.ext_grid.bus), -1)
        self.feeder = self._feeders(circuit.nodes_of(sorted(substation(net)[1])))[self.element_node]
        self._changers = [self._changer(net, trafo) for trafo in unknowns.trafos]
        self._wired = unknowns.file_taps.astype(float), (circuit.admittance, circuit.terminals), Newton(circuit)

    def flow(self, values: Floats, near: "Flow | None" = None) -> "Flow | None":
        """The power flow at these values of the unknowns."""
        unknowns, circuit = self.unknowns, self.circuit
        if not np.array_equal(values[unknowns.taps], self._wired[0]):
            tapped = copy(circuit)
            tapped.admittance, tapped.terminals = matrices = self.matrices(values[unknowns.taps])
            self._wired = values[unknowns.taps].copy(), matrices, Newton(tapped)
        _, matrices, newton = self._wired
        injection = circuit.injection(unknowns.loads(values)) + circuit.der_feed @ values[unknowns.ders]
        start = self.with_sources(near.voltage if near else circuit.voltage, values)
        for attempt in (newton.solve, newton.solve_in_stages):
            try:
                voltage = attempt(injection, start, newton.factorise(start))
            except RuntimeError:
                return None
            if voltage is not None:
                return Flow(self, values, voltage, matrices[0], matrices[1], newton)
        return None

    def with_sources(self, voltage: Complexes, values: Floats) -> Complexes:
        voltage, on = voltage.copy(), self.source_node >= 0
        voltage[self.source_node[on]] = self.circuit.voltage[self.source_node[on]] * values[self.unknowns.sources][on]
        return voltage

    def matrices(self, taps: Floats) -> tuple[Any, Any]:
        """The admittances of nodes and of terminals. A tap is an ideal transformer in front of its terminal."""
        circuit, count = self.circuit, len(self.circuit.ends)
        own, node = sp.coo_array(circuit.terminals), circuit.ends.T.ravel()
        data = own.data.copy()
        for (terminal, neutral, step), at, file_at in zip(self._changers, taps, self.unknowns.file_taps, strict=True):
            if terminal >= 0:
                ratio = (1 + (at - neutral) * step) / (1 + (file_at - neutral) * step)
                data[own.row == terminal] /= ratio
                data[(own.row % count == terminal % count) & (own.col == node[terminal])] /= ratio
        change = sp.csr_array((data - own.data, (node[own.row], own.col)), shape=circuit.admittance.shape)
        return sp.csr_array(circuit.admittance + change), sp.csr_array((data, (own.row, own.col)), shape=own.shape)

    def read(self, voltage: Complexes, terminals: Any) -> tuple[Floats, Complexes]:
        """Each row's value, and the current at its terminal."""
        at_node, current = voltage[self.node], np.append(terminals @ voltage, 0)[self.terminal]
        power = (at_node * np.conj(current * self.part)).real
        values = np.select([self.is_voltage, self.is_current], [np.abs(at_node), np.abs(current)], power)
        return values * self.unit * self.is_live, current

    @cached_property
    def gauge_of(self) -> tuple[Ints, Floats]:
        """Per row, the gauge of its branch or of its bus's high voltage, and the rated current."""
        gauges = self.grid.gauges
        by_terminal, by_node = np.full(2 * len(self.circuit.ends) + 1, -1), np.full(self.circuit.node_count + 1, -1)
        rating = np.ones(len(by_terminal))
        by_terminal[gauges.terminal], rating[gauges.terminal] = np.arange(gauges.branch_count)[:, None], gauges.rating
        by_node[gauges.node] = gauges.highs.start + np.arange(gauges.bus_count)
        return np.where(self.is_voltage, by_node[self.node], by_terminal[self.terminal]), rating[self.terminal]

    def _terminal(self, net: Any, element: str, side: str) -> int:
        table, index = split_element(element)
        if table == "bus":
            return -1
        winding = ("hv", "mv", "lv").index(side) if table == "trafo3w" else 0
        branch = int(self.circuit.branches_of(table)[winding * len(net[table]) + net[table].index.get_loc(index)])
        return branch if branch < 0 or side in ("from", "hv") else branch + len(self.circuit.ends)

    def _changer(self, net: Any, trafo: str) -> tuple[int, float, float]:
        table, index = split_element(trafo)
        row = net[table].loc[index]
        return self._terminal(net, trafo, row.tap_side), float(row.tap_neutral), float(row.tap_step_percent) / 100

    def _feeders(self, busbars: Ints) -> Ints:
        """Per node, a number for the part of the grid that it stays joined to without the busbars."""
        ends = self.circuit.ends[~np.isin(self.circuit.ends, busbars).any(axis=1)]
        graph = sp.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(self.circuit.node_count,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1], int)


@dataclass(eq=False)
class Flow:
    model: Model
    values: Floats
    """Of the unknowns."""
    voltage: Complexes
    admittance: Any
    terminals: Any
    newton: Newton

    def __post_init__(self) -> None:
        self.readings, self.current = self.model.read(self.voltage, self.terminals)

    @cached_property
    def slopes(self) -> Floats:
        """Rows × unknowns."""
        model, unknowns, circuit = self.model, self.model.unknowns, self.model.circuit
        factors = self.newton.factorise(self.voltage)
        by_power = self.newton.response(factors, *self._gradients(), adjoint=True) / self.voltage
        by_power = np.pad(by_power * (model.unit * model.is_live)[:, None], ((0, 0), (0, 1)))
        by_element = by_power[:, model.element_node] * np.where(unknowns.table == "sgen", 1, -1) / circuit.base_mva
        by_der = by_power[:, circuit.der_node] * circuit.der_power
        nudged = [self._nudged(unknown, factors) for unknown in range(unknowns.sources.start, unknowns.size)]
        return np.column_stack([by_element.real, -by_element.imag, by_der.real, *nudged])

    def gauged(self, readings: Floats) -> Gauged:
        """What each of these readings says of its element. One part of a power is joined by the estimate's other."""
        model, gauges, (gauge, rating) = self.model, self.model.grid.gauges, self.model.gauge_of
        size, at_node = readings / model.unit, self.voltage[model.node]
        other = (at_node * np.conj(self.current * model.part)).imag
        loading = np.where(model.is_current, np.abs(size), np.hypot(size, other) / np.abs(at_node)) / rating
        is_low = model.is_voltage & (gauge >= 0) & (size < 1)
        gauge = gauge + gauges.bus_count * is_low
        value = np.where(model.is_voltage, np.where(is_low, -size, size), loading)
        return Gauged(gauge, value, np.append(gauges.limit, np.inf)[gauge])

    def gauge_values(self) -> Floats:
        gauges = self.model.grid.gauges
        loading = np.abs((self.terminals @ self.voltage)[gauges.terminal]) / gauges.rating
        vm_pu = np.abs(self.voltage[gauges.node])
        return np.concatenate([loading.max(axis=1, initial=0), vm_pu, -vm_pu])

    def _gradients(self) -> tuple[Ints, Complexes]:
        """Each row depends on the voltages at both ends of its branch, and on that at its own node."""
        model, at_node = self.model, self.voltage[self.model.node]
        ends = np.vstack([model.circuit.ends, model.circuit.ends, [[0, 0]]])[model.terminal]
        on_branch, weights = np.flatnonzero(model.terminal >= 0), np.zeros(ends.shape, complex)
        if on_branch.size:
            weights[on_branch] = self.terminals[model.terminal[on_branch].repeat(2), ends[on_branch].ravel()].reshape(
                -1, 2
            )
        by_current = np.where(model.is_current, np.exp(1j * np.angle(self.current)), np.conj(model.part) * at_node)
        by_own = np.where(model.is_voltage, at_node / np.abs(at_node), model.part * self.current)
        return np.column_stack([ends, model.node]), np.column_stack([np.conj(weights) * by_current[:, None], by_own])

    def _nudged(self, unknown: int, factors: Any) -> Floats:
        """The slopes of a source's voltage or a tap, from one Newton step."""
        model, values = self.model, self.values.copy()
        values[unknown] += _NUDGE
        admittance, terminals, voltage = self.admittance, self.terminals, model.with_sources(self.voltage, values)
        if unknown >= model.unknowns.taps.start:
            admittance, terminals = model.matrices(values[model.unknowns.taps])
        mismatch = self.admittance @ self.voltage - admittance @ voltage
        voltage += self.newton.response(factors, np.arange(len(voltage))[None], mismatch[None])[0]
        return (model.read(voltage, terminals)[0] - self.readings) / _NUDGE
