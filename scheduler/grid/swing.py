"""How far the voltages can swing between no use and full use of the limits, by their exact slopes at those two ends.

`Reach` takes its picture on the empty grid. Where reactance dominates, load and exports can turn its slopes round.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import depth_first_order

from scheduler.domain.arrays import Floats, Ints
from scheduler.grid.flow import PowerFlow, State

_VALUES = 40_000  # bunches × nodes in one look
_FEWEST_BUNCHES = 6
_GENEROSITY = 1.5


class Swing:
    """On a large grid, neighbouring DERs are moved together in bunches."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow, circuit = flow, flow.circuit
        self._bunch_count = max(_VALUES // circuit.node_count, _FEWEST_BUNCHES)
        root = circuit.node_count  # joins the islands of several sources
        links = np.vstack([circuit.ends, np.column_stack([np.full_like(circuit.slack, root), circuit.slack])])
        graph = sp.csr_array((np.ones(len(links)), tuple(links.T)), shape=(root + 1, root + 1))
        walk = depth_first_order(graph, root, directed=False, return_predecessors=False)
        place = np.zeros(root + 1, int)
        place[walk] = np.arange(len(walk))
        self._along_feeders = np.argsort(place[circuit.der_node], kind="stable")

    def ceilings(self, zero: State, full: State) -> Floats:
        """Generous estimates of the worst use between two states, for the high and then the low voltage gauges."""
        span_mw = full.export_mw - zero.export_mw
        ders = self._along_feeders[span_mw[self._along_feeders] > 0]
        size = -(-len(ders) // self._bunch_count)
        padding = (0, -len(ders) % size)
        bunches = np.pad(ders, padding).reshape(-1, size)
        export_mw = np.pad(span_mw[ders], padding).reshape(-1, size)
        at_zero, at_full = (self._changes_pu(state, bunches, export_mw) for state in (zero, full))
        rise_pu = _GENEROSITY * np.maximum(np.maximum(at_zero, at_full), 0).sum(axis=0)
        fall_pu = _GENEROSITY * np.maximum(-np.minimum(at_zero, at_full), 0).sum(axis=0)
        first_pu, last_pu = np.abs(zero.voltage), np.abs(full.voltage)
        highest_pu = np.minimum(first_pu + rise_pu, last_pu + fall_pu)
        lowest_pu = np.maximum(first_pu - fall_pu, last_pu - rise_pu)
        node = self._flow.gauges.node
        return np.concatenate([highest_pu[node], -lowest_pu[node]])

    def _changes_pu(self, state: State, bunches: Ints, export_mw: Floats) -> Floats:
        """Bunches × nodes."""
        flow = self._flow
        currents = flow.der_currents(state)[bunches] * export_mw
        change = flow.newton.response(flow.factors(state), flow.circuit.der_node[bunches], currents)
        return (change * np.conj(state.voltage) / np.abs(state.voltage)).real
