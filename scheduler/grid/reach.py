"""A rough linear picture of the whole grid, taken once: how far each DER can move each gauge.

It says where to look and how to share spare capacity. It never decides that a limit is safe near a bound.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from scheduler.arrays import Complexes, Floats
from scheduler.grid.flow import BLOCK, PowerFlow, State

_NEGLIGIBLE = 1e-6  # per unit, at a DER's full capacity


class Signed:
    """A sparse gauges × DERs matrix as its positive part and its negated negative part."""

    def __init__(self, matrix: Any) -> None:
        self.up, self.down = sp.csr_array(matrix.maximum(0)), sp.csr_array((-matrix).maximum(0))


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
        """Generous estimates of the worst use of `full`'s exports: of every gauge, and of loadings each way."""
        gauges, export_mw = self._gauges, full.export_mw
        low_pu, high_pu = zero.values[gauges.highs], full.values[gauges.highs]
        rise_pu, fall_pu = self.voltage.up @ export_mw, self.voltage.down @ export_mw
        doubt_pu = 1.5 * np.abs(high_pu - low_pu - rise_pu + fall_pu) + 0.15 * np.minimum(rise_pu, fall_pu) + 0.001

        first, last = self.current(zero), self.current(full)
        # Whatever does not go the main way bounds how far a mix can stray beyond the two ends.
        stray = np.minimum(self.along.up @ export_mw, self.along.down @ export_mw)
        across = np.maximum(np.abs(first.imag), np.abs(last.imag))
        across += np.minimum(self._across.up @ export_mw, self._across.down @ export_mw)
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
    voltage, gauges = flow.origin.voltage, flow.gauges
    injected = sp.csr_array(flow.circuit.der_feed.T @ sp.diags_array(1 / voltage)).conj()
    first_ends, turn = flow.terminals[::2], np.exp(-1j * np.angle(voltage[gauges.node]))[:, None]
    by_voltage, by_current = [], []
    for start in range(0, len(capacity_mw), BLOCK):
        block = slice(start, start + BLOCK)
        change = np.zeros((len(voltage), len(capacity_mw[block])), complex)
        change[flow.newton.free] = flow.newton.response(flow.factors(flow.origin), injected[block]).T
        for found, dense in ((by_voltage, (change[gauges.node] * turn).real), (by_current, first_ends @ change)):
            found.append(sp.csc_array(np.where(np.abs(dense) * capacity_mw[block] > _NEGLIGIBLE, dense, 0)))
    return sp.hstack(by_voltage, format="csr"), sp.hstack(by_current, format="csr")
