"""Newton's method on pandapower's admittance matrix, without its table handling.

The equations are the nodes' current balances, `Y V − conj(S / V) = 0`, in real and imaginary parts. Their Jacobian
is the admittance matrix plus a small diagonal, so one factorisation serves many nearby power flows.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from scheduler.domain.arrays import Complexes, Floats, Ints
from scheduler.grid.circuit import Circuit

_TOLERANCE_PU = 5e-8
_MAX_ITERATIONS = 40
_MAX_FACTORISATIONS = 10
_STAGES = 6
_KEEP_ORDER = {"SymmetricMode": True}


class Newton:
    """Unknowns: each free node's voltage as a pair of reals, then the Q of each voltage-controlling node."""

    def __init__(self, circuit: Circuit) -> None:
        self._admittance = circuit.admittance
        free = np.setdiff1d(np.arange(circuit.node_count), circuit.slack)
        order, depth = _elimination(circuit.admittance[free][:, free])
        self.free = free[order]
        self._regulated = circuit.regulated
        self._setpoint_pu = np.abs(circuit.voltage[circuit.regulated])
        self._pairs = 2 * len(free)
        self.size = self._pairs + len(self._regulated)

        # Side by side, a node's two unknowns form a supernode, and SuperLU makes two BLAS calls for each in every
        # solve. Listing the real parts of a whole level before its imaginary parts is several times faster.
        pairs = np.arange(self._pairs)
        self._unknown = np.append(np.lexsort((pairs % 2, depth[pairs // 2])), np.arange(self._pairs, self.size))
        self._place = np.append(np.argsort(self._unknown), [self.size, self.size + 1])
        self._slot = np.full(circuit.node_count, self.size)
        self._slot[self.free] = own = 2 * np.arange(len(free))
        y = circuit.admittance[self.free][:, self.free].tocoo()
        held, extra = self._slot[self._regulated], np.arange(self._pairs, self.size)
        i, k = 2 * y.row, 2 * y.col
        rows = np.concatenate([i, i, i + 1, i + 1, own, own, own + 1, own + 1, held, held + 1, extra, extra])
        columns = np.concatenate([k, k + 1, k, k + 1, own, own + 1, own, own + 1, extra, extra, held, held + 1])
        cells, self._cell = np.unique(self._place[columns] * self.size + self._place[rows], return_inverse=True)
        self._pattern = (
            (cells % max(self.size, 1)).astype(np.int32),
            np.searchsorted(cells, np.arange(self.size + 1) * self.size).astype(np.int32),
        )
        self._constant = np.concatenate([y.data.real, -y.data.imag, y.data.imag, y.data.real])

    def factorise(self, voltage: Complexes) -> Any:
        """The Jacobian at a solution. Raises RuntimeError where it is singular."""
        return self._factorise(voltage, self._power(voltage))

    def solve(self, injection: Complexes, start: Complexes, factors: Any) -> Complexes | None:
        """The node voltages, or None. `factors` are those of a nearby solution, and are renewed if they work badly."""
        voltage, power = start.copy(), injection.copy()
        power.imag[self._regulated] = self._power(start).imag[self._regulated]
        last, renewals, fresh = np.inf, 0, False
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                step = factors.solve(self._mismatch(voltage, power)[self._unknown])[self._place[:-2]]
                change = np.abs(step[: self._pairs]).max(initial=0)
                if not fresh and not change < max(0.4 * last, _TOLERANCE_PU):
                    renewals, fresh = renewals + 1, True
                    if renewals > _MAX_FACTORISATIONS:
                        return None
                    try:
                        factors = self._factorise(voltage, power)
                    except RuntimeError:
                        return None
                    continue
                voltage[self.free] -= step[: self._pairs].view(complex)
                power.imag[self._regulated] -= step[self._pairs :]
                if change < _TOLERANCE_PU:
                    return voltage
                last, fresh = change, False
        return None

    def solve_in_stages(self, injection: Complexes, start: Complexes, factors: Any) -> Complexes | None:
        """For a move that turns the angles too far for one go, as large plants on an HV grid do."""
        voltage: Complexes | None = start
        for stage in np.linspace(self._power(start), injection, _STAGES + 1)[1:]:
            voltage = None if voltage is None else self.solve(stage, voltage, factors)
        return voltage

    def response(self, factors: Any, nodes: Ints, currents: Complexes, *, adjoint: bool = False) -> Complexes:
        """Cases × nodes: the voltage change when each case injects its `currents` at its `nodes` (both cases × any).

        The adjoint takes the gradient of a quantity instead, and gives its gradient over injected currents.
        """
        cases = np.arange(len(nodes))[:, None]
        given = np.zeros((len(nodes), self.size + 2))  # the last pair takes what goes to a slack
        np.add.at(given, (cases, self._place[self._slot[nodes]]), currents.real)
        np.add.at(given, (cases, self._place[self._slot[nodes] + 1]), currents.imag)
        solved = factors.solve(given[:, :-2].T, "T" if adjoint else "N").T
        changes = np.zeros((len(nodes), len(self._slot)), complex)
        changes[:, self.free] = np.take(solved, self._place[: self._pairs], axis=1).view(complex)
        return changes

    def _power(self, voltage: Complexes) -> Complexes:
        return voltage * np.conj(self._admittance @ voltage)

    def _mismatch(self, voltage: Complexes, power: Complexes) -> Floats:
        current = (self._admittance @ voltage - np.conj(power / voltage))[self.free]
        return np.concatenate([current.view(float), (np.abs(voltage[self._regulated]) ** 2 - self._setpoint_pu**2) / 2])

    def _factorise(self, voltage: Complexes, power: Complexes) -> Any:
        own = np.conj(power / voltage**2)[self.free]
        held = voltage[self._regulated]
        by_q = 1j / np.conj(held)
        entries = [self._constant, own.real, own.imag, own.imag, -own.real, by_q.real, by_q.imag, held.real, held.imag]
        data = np.bincount(self._cell, np.concatenate(entries))
        jacobian = sp.csc_array((data, *self._pattern), shape=(self.size, self.size), dtype=float)
        return splu(jacobian, "NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1, options=_KEEP_ORDER)


def _elimination(matrix: Any) -> tuple[Ints, Ints]:
    """An order of the nodes with little fill-in, and in that order how many others each must wait for in a row."""
    count = matrix.shape[0]
    pattern = sp.csc_array(abs(matrix).sign() + sp.eye_array(count) * (count + 1), dtype=float)
    factors = splu(pattern, "MMD_AT_PLUS_A", options=_KEEP_ORDER)
    lower, depth = sp.csc_array(sp.tril(factors.L, -1)), np.zeros(count, int)
    for node in range(count):
        waiting = lower.indices[lower.indptr[node] : lower.indptr[node + 1]]
        depth[waiting] = np.maximum(depth[waiting], depth[node] + 1)
    return np.argsort(factors.perm_c), depth
