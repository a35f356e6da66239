"""AC power flows at chosen DER exports, and how each gauge moves with each DER."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from scheduler.domain.arrays import Complexes, Floats, Ints
from scheduler.grid.circuit import Circuit
from scheduler.grid.gauges import Gauges
from scheduler.grid.judge import Judge
from scheduler.grid.loads import Loads
from scheduler.grid.newton import Newton

BLOCK = 32  # right-hand sides at a time: more would fall out of the processor's cache


@dataclass(eq=False)
class State:
    """One solved power flow."""

    export_mw: Floats
    voltage: Complexes
    currents: Complexes
    """Branch gauges × 2, over their ratings."""
    values: Floats
    nearby_factors: Any
    own_factors: Any = None
    known_slopes: dict[int, Floats] = field(default_factory=dict)


class PowerFlow:
    """The fast path."""

    def __init__(self, circuit: Circuit, gauges: Gauges) -> None:
        self.circuit, self.gauges = circuit, gauges
        self.newton = Newton(circuit)
        scale = sp.diags_array(1 / gauges.rating.ravel(), shape=(gauges.rating.size,) * 2)
        self.terminals = sp.csr_array(scale @ circuit.terminals[gauges.terminal.ravel()])
        # Each gauge is the size of a phasor that is linear in the voltages of two nodes at most.
        ends = circuit.ends[gauges.terminal.ravel() % max(len(circuit.ends), 1)]
        rows = np.repeat(np.arange(len(ends)), 2)
        weights = np.asarray(self.terminals[rows, ends.ravel()]).reshape(-1, 2) if len(ends) else np.zeros((0, 2))
        weights[ends[:, 0] == ends[:, 1], 1] = 0
        self._phasor_nodes = np.vstack([ends, np.tile(gauges.node[:, None], (2, 2))])
        self._phasor_weights = np.vstack([weights, np.tile([1, 0], (2 * gauges.bus_count, 1))])
        self.origin = self._state(np.zeros(len(circuit.der_node)), circuit.voltage, None)
        """Where every step starts from, so that no step depends on another."""

    def solve(self, loads: Loads, export_mw: Floats, near: State) -> State | None:
        injection = self.circuit.injection(loads) + self.circuit.der_feed @ export_mw
        factors = near.own_factors or near.nearby_factors or self.factors(near)
        for attempt in (self.newton.solve, self.newton.solve_in_stages):
            if (voltage := attempt(injection, near.voltage, factors)) is not None:
                return self._state(export_mw, voltage, factors)
        return None

    def factors(self, state: State) -> Any:
        if state.own_factors is None:
            state.own_factors = self.newton.factorise(state.voltage)
        return state.own_factors

    def slopes(self, state: State, gauges: Ints) -> Floats:
        """Gauges × DERs: the exact change of each per MW exported."""
        known = state.known_slopes
        wanted = np.array([gauge for gauge in dict.fromkeys(gauges.tolist()) if gauge not in known], int)
        for start in range(0, len(wanted), BLOCK):
            block = wanted[start : start + BLOCK]
            influence = self.newton.response(self.factors(state), *self._gradients(state, block), adjoint=True)
            slopes = (influence[:, self.circuit.der_node] * np.conj(self.der_currents(state))).real
            known.update(zip(block.tolist(), slopes, strict=True))
        return np.array([known[gauge] for gauge in gauges.tolist()]).reshape(len(gauges), len(state.export_mw))

    def der_currents(self, state: State) -> Complexes:
        """What each DER injects at its node per MW."""
        return np.conj(self.circuit.der_power / state.voltage[self.circuit.der_node])

    def _gradients(self, state: State, gauges: Ints) -> tuple[Ints, Complexes]:
        branches = self.gauges.branch_count
        row, is_branch = gauges + branches, gauges < branches
        row[is_branch] = 2 * gauges[is_branch] + np.abs(state.currents[gauges[is_branch]]).argmax(axis=1)
        nodes, weights = self._phasor_nodes[row], self._phasor_weights[row]
        direction = np.exp(1j * np.angle((weights * state.voltage[nodes]).sum(axis=1)))
        return nodes, np.conj(weights) * np.where(gauges < self.gauges.lows.start, direction, -direction)[:, None]

    def _state(self, export_mw: Floats, voltage: Complexes, factors: Any) -> State:
        currents = (self.terminals @ voltage).reshape(-1, 2)
        size, vm_pu = np.abs(currents), np.abs(voltage)[self.gauges.node]
        values = np.concatenate([np.maximum(size[:, 0], size[:, 1]), vm_pu, -vm_pu])
        return State(export_mw, voltage, currents, values, factors)


class GeneralPowerFlow(PowerFlow):
    """For devices that control themselves, such as an SVC. pandapower gives every value; slopes ignore the control."""

    def __init__(self, circuit: Circuit, gauges: Gauges, judge: Judge) -> None:
        super().__init__(circuit, gauges)
        self._judge = judge

    def solve(self, loads: Loads, export_mw: Floats, near: State) -> State | None:
        net = self._judge.run(loads, export_mw)
        if net is None:
            return None
        state = self._state(export_mw, self.circuit.voltage_in(net), None)
        state.values = self.gauges.read(net)
        return state
