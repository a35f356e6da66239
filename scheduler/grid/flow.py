"""AC power flows at chosen DER exports, and how each gauge moves with each DER."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from scheduler.domain.arrays import Complexes, Floats, Ints
from scheduler.domain.standing import Edge
from scheduler.grid.circuit import Circuit
from scheduler.grid.gauges import Gauges
from scheduler.grid.judge import Judge
from scheduler.grid.loads import Loads
from scheduler.grid.newton import EXACT_PU, ROUGH_PU, Newton
from scheduler.grid.taps import Setting, Taps

BLOCK = 32  # right-hand sides at a time: more would fall out of the processor's cache
_LEAST_GAIN_PU = 1e-3  # of a tap over half its range


@dataclass(eq=False)
class State:
    """One solved power flow."""

    export_mw: Floats
    """Per DER; an import is negative."""
    voltage: Complexes
    currents: Complexes
    """Branch gauges × 2, over their ratings."""
    values: Floats
    nearby_factors: Any
    setting: Setting | None = None
    own_factors: Any = None
    known_slopes: dict[int, Floats] = field(default_factory=dict)


class PowerFlow:
    """The fast path."""

    def __init__(self, circuit: Circuit, gauges: Gauges, taps: Taps) -> None:
        self.circuit, self.gauges, self.taps = circuit, gauges, taps
        self.newton = Newton(circuit, taps)
        scale = sp.diags_array(1 / gauges.rating.ravel(), shape=(gauges.rating.size,) * 2)
        self.terminals = sp.csr_array(scale @ circuit.terminals[gauges.terminal.ravel()])
        # Each gauge is the size of a phasor that is linear in the voltages of two nodes at most.
        ends = circuit.ends[gauges.terminal.ravel() % max(len(circuit.ends), 1)]
        rows = np.repeat(np.arange(len(ends)), 2)
        weights = np.asarray(self.terminals[rows, ends.ravel()]).reshape(-1, 2) if len(ends) else np.zeros((0, 2))
        weights[ends[:, 0] == ends[:, 1], 1] = 0
        self._phasor_nodes = np.vstack([ends, np.tile(gauges.node[:, None], (2, 2))])
        self._phasor_weights = np.vstack([weights, np.tile([1, 0], (2 * gauges.bus_count, 1))])
        self._first_ends = self.terminals[::2]
        # The rows of `terminals` that a tap moves, and their places among the tapped branches' ends.
        tapped = (taps.branch[:, None] + np.array([0, len(circuit.ends)])).ravel()
        self._tapped_row, self._tapped_end = np.nonzero(gauges.terminal.reshape(-1, 1) == tapped)
        self._tapped_scale = 1 / gauges.rating.ravel()[self._tapped_row]
        self._tapped_owner = taps.owner[self._tapped_end // 2]
        rest = self._state(np.zeros(len(circuit.der_node)), circuit.voltage, None, taps.at_rest() if taps else None)
        self.origins: dict[Edge | None, State] = {None: rest}
        """Where every step starts from, for each edge, so that no step depends on another."""
        if taps:
            taps.gain = self._gains(rest)
            self.origins = {edge: self._settled(rest, taps.at_rest(edge)) for edge in ("upper", "lower")}
        elif not circuit.live.all():
            self.origins = {None: self._settled(rest, None)}
        self.origin = next(iter(self.origins.values()))

    def solve(self, loads: Loads, export_mw: Floats, near: State, *, rough: bool = False) -> State | None:
        """The regulators hold the same edge as in `near`. `rough` is good enough for partial use."""
        factors = near.own_factors or near.nearby_factors or self.factors(near)
        return self._solve(loads, export_mw, near, factors, ROUGH_PU if rough else EXACT_PU)

    def factors(self, state: State) -> Any:
        if state.own_factors is None:
            state.own_factors = self.newton.factorise(state.voltage, state.setting)
        return state.own_factors

    def slopes(self, state: State, gauges: Ints) -> Floats:
        """Gauges × DERs: the exact change of each per MW exported."""
        known = state.known_slopes
        wanted = np.array([gauge for gauge in dict.fromkeys(gauges.tolist()) if gauge not in known], int)
        for start in range(0, len(wanted), BLOCK):
            block = wanted[start : start + BLOCK]
            influence, _ = self.newton.response_with_taps(
                self.factors(state), *self._gradients(state, block), adjoint=True, at=self.circuit.der_node
            )
            slopes = (influence * np.conj(self.der_currents(state))).real
            known.update(zip(block.tolist(), slopes, strict=True))
        return np.array([known[gauge] for gauge in gauges.tolist()]).reshape(len(gauges), len(state.export_mw))

    def changes(self, state: State, nodes: Ints, currents: Complexes) -> tuple[Floats, Complexes]:
        """When each case injects its `currents` at its `nodes`: of voltages and of currents, as gauges × cases."""
        voltage, moves = self.newton.response_with_taps(self.factors(state), nodes, currents)
        node = self.gauges.node
        rise, current = (
            (voltage[:, node] * np.exp(-1j * np.angle(state.voltage[node]))).real.T,
            self._first_ends @ voltage.T,
        )
        if state.setting:
            first = self._tapped_row % 2 == 0
            end, weights = self._tapped_end[first], self.taps.stamps(state.setting).reshape(-1, 2)
            by_voltage = (voltage[:, self.taps.ends[end // 2]] * weights[end]).sum(axis=2)
            by_tap = moves[:, self._tapped_owner[first]] * self._tap_slopes(state)[first]
            current[self._tapped_row[first] // 2] += (by_voltage * self._tapped_scale[first] + by_tap).T
        return rise, current

    def der_currents(self, state: State) -> Complexes:
        """What each DER injects at its node per MW."""
        return np.conj(self.circuit.der_power / state.voltage[self.circuit.der_node])

    def _solve(
        self, loads: Loads, export_mw: Floats, near: State, factors: Any, tolerance_pu: float = EXACT_PU
    ) -> State | None:
        injection = self.circuit.injection(loads) + self.circuit.der_feed @ export_mw
        for attempt in (partial(self.newton.solve, tolerance_pu=tolerance_pu), self.newton.solve_in_stages):
            setting = near.setting and near.setting.copy()
            if (voltage := attempt(injection, near.voltage, factors, setting)) is not None:
                alike = not (setting and near.setting) or np.array_equal(setting.holding, near.setting.holding)
                return self._state(export_mw, voltage, factors if alike else None, setting)
        return None

    def _settled(self, rest: State, setting: Setting | None) -> State:
        start = self._state(rest.export_mw, rest.voltage, None, setting)
        return self._solve(self.circuit.first_loads, rest.export_mw, start, None) or start

    def _gains(self, rest: State) -> Floats:
        count, node = len(self.taps), self.taps.node
        nowhere = np.zeros((count, 0), int)
        change, _ = self.newton.response_with_taps(self.factors(rest), nowhere, nowhere, np.eye(count), at=node)
        gain = (np.diag(change) * np.exp(-1j * np.angle(rest.voltage[node]))).real
        return np.where(np.abs(gain) > _LEAST_GAIN_PU, gain, 0)

    def _tap_slopes(self, state: State) -> Complexes:
        assert state.setting
        return self.taps.current_slopes(state.setting, state.voltage).ravel()[self._tapped_end] * self._tapped_scale

    def _gradients(self, state: State, gauges: Ints) -> tuple[Ints, Complexes, Floats | None]:
        branches = self.gauges.branch_count
        row, is_branch = gauges + branches, gauges < branches
        row[is_branch] = 2 * gauges[is_branch] + np.abs(state.currents[gauges[is_branch]]).argmax(axis=1)
        nodes, weights = self._phasor_nodes[row], self._phasor_weights[row]
        which, tapped = np.nonzero(row[:, None] == self._tapped_row)
        if state.setting and which.size:
            stamps = self.taps.stamps(state.setting).reshape(-1, 2)
            weights[which] += stamps[self._tapped_end[tapped]] * self._tapped_scale[tapped, None]
        direction = np.exp(1j * np.angle((weights * state.voltage[nodes]).sum(axis=1)))
        by_tap = None
        if which.size:
            by_tap = np.zeros((len(gauges), len(self.taps)))
            by_tap[which, self._tapped_owner[tapped]] = (self._tap_slopes(state)[tapped] / direction[which]).real
        direction[gauges >= self.gauges.lows.start] *= -1
        return nodes, np.conj(weights) * direction[:, None], by_tap

    def _state(self, export_mw: Floats, voltage: Complexes, factors: Any, setting: Setting | None) -> State:
        currents = self.terminals @ voltage
        if setting:
            currents[self._tapped_row] += (
                self.taps.currents(setting, voltage).ravel()[self._tapped_end] * self._tapped_scale
            )
        size, vm_pu = np.abs(currents), np.abs(voltage)[self.gauges.node]
        values = np.concatenate([np.maximum(size[::2], size[1::2]), vm_pu, -vm_pu])
        return State(export_mw, voltage, currents.reshape(-1, 2), values, factors, setting)


class GeneralPowerFlow(PowerFlow):
    """Where the fast path and pandapower differ. pandapower gives every value, and the fast path the slopes."""

    def __init__(self, circuit: Circuit, gauges: Gauges, taps: Taps, judge: Judge) -> None:
        super().__init__(circuit, gauges, taps)
        self._judge = judge

    def solve(self, loads: Loads, export_mw: Floats, near: State, *, rough: bool = False) -> State | None:
        setting = near.setting and near.setting.copy()
        net = self._judge.regulate(loads, export_mw, self.taps, setting)
        if net is None:
            return None
        state = self._state(export_mw, self.circuit.voltage_in(net), None, setting)
        state.values = self.gauges.read(net)
        return state
