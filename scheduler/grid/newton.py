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
from scheduler.grid.taps import Setting, Taps

EXACT_PU, ROUGH_PU = 5e-8, 1e-5
"""The size of the last step. What is left after it is several times smaller."""
_MAX_ITERATIONS = 60
_MAX_FACTORISATIONS = 10
_MAX_TAP_REVIEWS = 8
_STAGES = 6
_KEEP_ORDER = {"SymmetricMode": True}


class Newton:
    """Unknowns: each free node's voltage as a pair of reals, the Q of each voltage-controlling node, then the taps."""

    def __init__(self, circuit: Circuit, taps: Taps | None = None) -> None:
        self._admittance, self._taps = circuit.admittance, taps or None
        free = np.setdiff1d(np.flatnonzero(~circuit.dark), circuit.slack)
        order, depth = _elimination(circuit.admittance[free][:, free])
        self.free = free[order]
        self._free_rows = circuit.admittance[self.free]
        self._regulated = circuit.regulated
        self._setpoint_pu = np.abs(circuit.voltage[circuit.regulated])
        self._pairs = 2 * len(free)
        self._first_tap = self._pairs + len(self._regulated)
        self.size = self._first_tap + len(taps or ())

        # Side by side, a node's two unknowns form a supernode, and SuperLU makes two BLAS calls for each in every
        # solve. Listing the real parts of a whole level before its imaginary parts is several times faster.
        pairs = np.arange(self._pairs)
        self._unknown = np.append(np.lexsort((pairs % 2, depth[pairs // 2])), np.arange(self._pairs, self.size))
        self._place = np.append(np.argsort(self._unknown), [self.size, self.size + 1])
        self._slot = np.full(circuit.node_count, self.size)
        self._slot[self.free] = own = 2 * np.arange(len(free))
        y = self._free_rows[:, self.free].tocoo()
        held, extra = self._slot[self._regulated], np.arange(self._pairs, self._first_tap)
        i, k = 2 * y.row, 2 * y.col
        rows = [i, i, i + 1, i + 1, own, own, own + 1, own + 1, held, held + 1, extra, extra]
        columns = [k, k + 1, k, k + 1, own, own + 1, own, own + 1, extra, extra, held, held + 1]
        if taps:
            ends, held, extra = self._slot[taps.ends], self._slot[taps.node], np.arange(self._first_tap, self.size)
            i, k, tap = ends.repeat(2), np.tile(ends, 2).ravel(), extra[taps.owner].repeat(2)
            rows += [i, i, i + 1, i + 1, ends.ravel(), ends.ravel() + 1, extra, extra, extra]
            columns += [k, k + 1, k, k + 1, tap, tap, held, held + 1, extra]
        row, column = self._place[np.concatenate(rows)], self._place[np.concatenate(columns)]
        self._inside = slice(None) if not taps else (row < self.size) & (column < self.size)
        cells, self._cell = np.unique((column * self.size + row)[self._inside], return_inverse=True)
        pattern = cells % max(self.size, 1), np.searchsorted(cells, np.arange(self.size + 1) * self.size)
        self._jacobian = sp.csc_array(
            (np.ones(len(cells)), *(part.astype(np.int32) for part in pattern)), shape=(self.size, self.size)
        )
        self._constant = np.concatenate([y.data.real, -y.data.imag, y.data.imag, y.data.real])

    def factorise(self, voltage: Complexes, setting: Setting | None = None) -> Any:
        """The Jacobian at a solution. Raises RuntimeError where it is singular."""
        return self._factorise(voltage, self._power(voltage, setting), setting)

    def solve(
        self,
        injection: Complexes,
        start: Complexes,
        factors: Any,
        setting: Setting | None = None,
        tolerance_pu: float = EXACT_PU,
    ) -> Complexes | None:
        """The node voltages, or None. `factors` are those of a nearby solution, and are renewed if they work badly.

        `setting` is moved to where the taps end up.
        """
        voltage, power = start.copy(), injection.copy()
        if self._regulated.size:
            power.imag[self._regulated] = self._power(start, setting).imag[self._regulated]
        last, renewals, reviews, fresh = np.inf, 0, 0, False
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                if factors is None:
                    try:
                        factors, fresh = self._factorise(voltage, power, setting), True
                    except RuntimeError:
                        return None
                step = factors.solve(self._mismatch(voltage, power, setting)[self._unknown])[self._place[:-2]]
                change = np.abs(step[: self._pairs]).max(initial=0)
                if not fresh and not change < max(0.4 * last, tolerance_pu):
                    factors, renewals = None, renewals + 1
                    if renewals > _MAX_FACTORISATIONS:
                        return None
                    continue
                voltage[self.free] -= step[: self._pairs].view(complex)
                if self._regulated.size:
                    power.imag[self._regulated] -= step[self._pairs : self._first_tap]
                last, fresh, solved = change, False, change < tolerance_pu
                if self._taps and setting:
                    setting.position -= step[self._first_tap :] * setting.holding
                    if self._taps.review(setting, voltage, solved=solved):
                        factors, last, solved, reviews = None, np.inf, False, reviews + 1
                if solved or reviews > _MAX_TAP_REVIEWS:
                    return voltage if solved else None
        return None

    def solve_in_stages(
        self, injection: Complexes, start: Complexes, factors: Any, setting: Setting | None = None
    ) -> Complexes | None:
        """For a move that turns the angles too far for one go, as large plants on an HV grid do."""
        voltage: Complexes | None = start
        for stage in np.linspace(self._power(start, setting), injection, _STAGES + 1)[1:]:
            voltage = None if voltage is None else self.solve(stage, voltage, None if setting else factors, setting)
        return voltage

    def response(self, factors: Any, nodes: Ints, currents: Complexes, *, adjoint: bool = False) -> Complexes:
        """Cases × nodes: the voltage change when each case injects its `currents` at its `nodes` (both cases × any).

        The adjoint takes the gradient of a quantity instead, and gives its gradient over injected currents.
        """
        return self.response_with_taps(factors, nodes, currents, adjoint=adjoint)[0]

    def response_with_taps(
        self,
        factors: Any,
        nodes: Ints,
        currents: Complexes,
        by_tap: Floats | None = None,
        *,
        adjoint: bool = False,
        at: Ints | None = None,
    ) -> tuple[Complexes, Floats]:
        """The same, at these nodes only, and cases × taps: their moves. `by_tap` is the taps' part of a gradient."""
        width = self.size + 2  # the last pair takes what goes to a slack
        first, slot = width * np.arange(len(currents))[:, None], self._slot[nodes]
        cells = np.concatenate([first + self._place[slot], first + self._place[slot + 1]], axis=None)
        given = np.bincount(cells, np.concatenate([currents.real, currents.imag], axis=None), width * len(currents))
        solved = given.reshape(-1, width).astype(float, copy=False)
        if by_tap is not None:
            solved[:, self._first_tap : self.size] = by_tap
        solved[:, :-2], solved[:, -2:] = factors.solve(solved[:, :-2].T, "T" if adjoint else "N").T, 0
        slot = self._slot if at is None else self._slot[at]
        pairs = self._place[np.column_stack([slot, slot + 1]).ravel()]
        return np.take(solved, pairs, axis=1).view(complex), solved[:, self._first_tap : self.size]

    def _power(self, voltage: Complexes, setting: Setting | None) -> Complexes:
        current = self._admittance @ voltage
        if self._taps and setting:
            np.add.at(current, self._taps.ends, self._taps.currents(setting, voltage))
        return voltage * np.conj(current)

    def _mismatch(self, voltage: Complexes, power: Complexes, setting: Setting | None) -> Floats:
        drawn = np.conj(power / voltage)
        parts = [(np.abs(voltage[self._regulated]) ** 2 - self._setpoint_pu**2) / 2] if self._regulated.size else []
        if self._taps and setting:
            np.subtract.at(drawn, self._taps.ends, self._taps.currents(setting, voltage))
            parts.append(setting.holding * (np.abs(voltage[self._taps.node]) ** 2 - setting.vm_pu**2) / 2)
        current = (self._free_rows @ voltage - drawn[self.free]).view(float)
        return np.concatenate([current, *parts]) if parts else current

    def _factorise(self, voltage: Complexes, power: Complexes, setting: Setting | None) -> Any:
        own = np.conj(power / voltage**2)[self.free]
        held = voltage[self._regulated]
        by_q = 1j / np.conj(held)
        entries = [self._constant, own.real, own.imag, own.imag, -own.real, by_q.real, by_q.imag, held.real, held.imag]
        if self._taps and setting:
            y, by_tap = self._taps.stamps(setting).ravel(), self._taps.current_slopes(setting, voltage).ravel()
            held = voltage[self._taps.node] * setting.holding
            entries += [y.real, -y.imag, y.imag, y.real, by_tap.real, by_tap.imag, held.real, held.imag]
            entries.append(1.0 - setting.holding)
        self._jacobian.data = np.bincount(self._cell, np.concatenate(entries)[self._inside]).astype(float, copy=False)
        return splu(self._jacobian, "NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1, options=_KEEP_ORDER)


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
