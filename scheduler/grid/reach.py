"""A rough linear picture of the whole grid, taken once: how far each DER can move each gauge.

It says where to look and how to share spare capacity. It never decides that a limit is safe near a bound.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from scheduler.domain.arrays import Complexes, Floats
from scheduler.grid.flow import BLOCK, PowerFlow, State

_NEGLIGIBLE = 1e-6  # per unit, at a DER's full capacity


class Signed:
    """A gauges × DERs matrix, sparse or dense, as its positive part and its negated negative part."""

    def __init__(self, matrix: Any) -> None:
        self.up, self.down = (_compact((abs(matrix) + sign * matrix) / 2) for sign in (1, -1))

    def times(self, export_mw: Floats) -> tuple[Floats, Floats]:
        single = export_mw.astype(np.float32)
        return self.up @ single, self.down @ single


def _compact(part: Any) -> Any:
    """Nearly every DER raises every voltage, whereas a current feels few DERs."""
    dense = not sp.issparse(part) and np.count_nonzero(part) > part.size / 4
    return part if dense else sp.csr_array(part, dtype=np.float32)


class Reach:
    def __init__(self, flow: PowerFlow, capacity_mw: Floats) -> None:
        self._gauges = flow.gauges
        by_voltage, by_current = _responses(flow, capacity_mw)
        # A branch's current moves mostly along one axis, forwards or backwards: the one that exports give it.
        self._axis = np.exp(0.5j * np.angle(by_current.power(2) @ capacity_mw**2))
        turned = sp.diags_array(np.conj(self._axis), shape=(len(self._axis),) * 2) @ by_current
        self.along, self._across, self.voltage = Signed(turned.real), Signed(turned.imag), Signed(by_voltage)

    def current(self, state: State) -> Complexes:
        """Each branch's current, with its axis as the real one."""
        return state.currents[:, 0] * np.conj(self._axis)

    def ceilings(self, zero: State, full: State) -> tuple[Floats, Floats, Floats]:
        """Generous estimates of the worst use between two states: of every gauge, and of loadings each way."""
        gauges, export_mw = self._gauges, full.export_mw - zero.export_mw
        low_pu, high_pu = zero.values[gauges.highs], full.values[gauges.highs]
        rise_pu, fall_pu = self.voltage.times(export_mw)
        doubt_pu = 1.5 * np.abs(high_pu - low_pu - rise_pu + fall_pu) + 0.15 * np.minimum(rise_pu, fall_pu) + 0.001

        first, last = self.current(zero), self.current(full)
        # Whatever does not go the main way bounds how far a mix can stray beyond the two ends.
        stray = np.minimum(*self.along.times(export_mw))
        across = np.maximum(np.abs(first.imag), np.abs(last.imag))
        across += np.minimum(*self._across.times(export_mw))
        swell = 1.02 + 1.5 * np.max(rise_pu + fall_pu, initial=0)  # the same power at a lower voltage
        other_end = np.maximum(zero.values[gauges.loadings] - abs(first), full.values[gauges.loadings] - abs(last))
        forwards, backwards = (
            swell * np.hypot(np.maximum(np.maximum(way * first.real, way * last.real) + 1.2 * stray, 0), across)
            + other_end
            for way in (1, -1)
        )
        stray_pu = np.minimum(rise_pu, fall_pu) + doubt_pu
        highs, lows = np.maximum(low_pu, high_pu) + stray_pu, stray_pu - np.minimum(low_pu, high_pu)
        return np.concatenate([np.maximum(forwards, backwards), highs, lows]), forwards, backwards


def _responses(flow: PowerFlow, capacity_mw: Floats) -> tuple[Any, Any]:
    """Per MW of each DER: the change of each bus voltage, and of each branch's complex current."""
    gauges = flow.gauges
    nodes, currents = flow.circuit.der_node[:, None], flow.der_currents(flow.origin)[:, None]
    by_voltage, by_current = np.zeros((gauges.bus_count, len(capacity_mw)), np.float32), []
    for start in range(0, len(capacity_mw), BLOCK):
        block = slice(start, start + BLOCK)
        rise, current = flow.changes(flow.origin, nodes[block], currents[block])
        by_voltage[:, block] = rise * (np.abs(rise) * capacity_mw[block] > _NEGLIGIBLE)
        by_current.append(sp.csc_array(current * (np.abs(current) * capacity_mw[block] > _NEGLIGIBLE)))
    return by_voltage, sp.hstack(by_current, format="csr")
