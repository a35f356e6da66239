"""Regulators: tap changers that hold a node at one edge of a band. A tap is continuous, and ends at its stops."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from scheduler.domain.arrays import Complexes, Floats, Ints, Mask
from scheduler.domain.standing import Edge, Regulator, split_element
from scheduler.grid.circuit import Circuit

_DEGREE = 6  # of the polynomials through pandapower's admittances: good to 1e-8 on a range of ±16%
_POWERS = np.arange(_DEGREE + 1)
_FAR_OUT = 2.0
_NOISE_PU = 1e-7


class _Range(NamedTuple):
    trafos: tuple[str, ...]
    middle: float
    half: float
    """Signed, so that a higher setting should mean a higher voltage."""


@dataclass(eq=False)
class Setting:
    """Where the taps stand in one power flow. Arrays are per held node."""

    position: Floats
    """From −1 at one stop to 1 at the other."""
    holding: Mask
    """Whether the node is at its voltage; if not, the tap is at a stop."""
    vm_pu: Floats

    def copy(self) -> "Setting":
        return Setting(self.position.copy(), self.holding.copy(), self.vm_pu)


class Taps:
    """Regulators whose buses are switched together move as one, across the widest of their bands."""

    def __init__(self, net: Any, circuit: Circuit, regulators: Sequence[Regulator]) -> None:
        by_node: dict[int, list[Regulator]] = {}
        for regulator in regulators:
            node = int(circuit.nodes_of([regulator.bus])[0])
            movable = _range(net, regulator).half and any(circuit.branches_in(t).size for t in regulator.trafos)
            if movable and node >= 0 and node not in circuit.slack and node not in circuit.regulated:
                by_node.setdefault(node, []).append(regulator)
        groups = list(by_node.values())
        self.node: Ints = np.array(list(by_node), int)
        self.buses = [group[0].bus for group in groups]
        self._ranges = [[_range(net, regulator) for regulator in group] for group in groups]
        self._bands = {
            "upper": np.array([max(each.vm_upper_pu for each in group) for group in groups]),
            "lower": np.array([min(each.vm_lower_pu for each in group) for group in groups]),
        }
        owned = [
            (branch, held)
            for held, group in enumerate(groups)
            for regulator in group
            for trafo in regulator.trafos
            for branch in circuit.branches_in(trafo)
        ]
        self.branch, self.owner = np.array(owned, int).reshape(-1, 2).T
        self.ends: Ints = circuit.ends[self.branch]
        self._first = np.array([_position(net, ranges[0]) for ranges in self._ranges]).clip(-1, 1)
        self.gain: Floats = np.zeros(len(groups))
        """What each node's voltage gains with its own setting; zero where that is too little to regulate with."""
        self._coefficients = np.zeros((_DEGREE + 1, len(owned), 2, 2), complex)
        if owned:
            samples = np.cos(np.pi * _POWERS / _DEGREE)
            positions = [{}, *(self.tap_positions(np.full(len(groups), sample)) for sample in samples)]
            own, *moved = (stamps[self.branch] for stamps in circuit.stamps_at(net, positions))
            self._coefficients = np.tensordot(np.linalg.inv(samples[:, None] ** _POWERS), np.array(moved) - own, 1)

    def __len__(self) -> int:
        return len(self.node)

    def within(self, circuit: Circuit) -> Self:
        """On the same circuit after a loss."""
        after, live = copy(self), circuit.live[self.branch]
        after.branch, after.owner, after.ends = self.branch[live], self.owner[live], self.ends[live]
        after._coefficients = self._coefficients[:, live]
        return after

    def at_rest(self, edge: Edge | None = None) -> Setting:
        """As the network file has them; with an edge, about to hold it."""
        return Setting(self._first.copy(), (self.gain != 0) & bool(edge), self._bands[edge or "upper"])

    def tap_positions(self, position: Floats) -> dict[str, float]:
        """pandapower's `tap_pos` of each transformer."""
        return {
            trafo: each.middle + each.half * float(at)
            for ranges, at in zip(self._ranges, position, strict=True)
            for each in ranges
            for trafo in each.trafos
        }

    def stamps(self, setting: Setting) -> Complexes:
        """Tapped branches × 2 × 2: how their admittances differ from the circuit's."""
        return np.einsum("bk,kbij->bij", setting.position[self.owner, None] ** _POWERS, self._coefficients)

    def currents(self, setting: Setting, voltage: Complexes) -> Complexes:
        """Tapped branches × 2: what that adds to the current into each end."""
        return np.einsum("bij,bj->bi", self.stamps(setting), voltage[self.ends])

    def current_slopes(self, setting: Setting, voltage: Complexes) -> Complexes:
        """How those currents change with the position."""
        slopes = _POWERS[1:] * setting.position[self.owner, None] ** _POWERS[:-1]
        return np.einsum("bk,kbij,bj->bi", slopes, self._coefficients[1:], voltage[self.ends])

    def review(self, setting: Setting, voltage: Complexes, *, solved: bool) -> bool:
        """Stop the taps that ran past their range, and free those that would now come back. True if any changed."""
        past = setting.holding & (np.abs(setting.position) > (1 if solved else _FAR_OUT))
        if past.any():
            setting.position[past], setting.holding[past] = np.sign(setting.position[past]), False
            return True
        if not solved:
            return False
        wanted = (setting.vm_pu - np.abs(voltage[self.node])) * np.sign(self.gain)
        freed = ~setting.holding & (wanted * setting.position < -_NOISE_PU)
        setting.holding[freed] = True
        return bool(freed.any())


def _range(net: Any, regulator: Regulator) -> _Range:
    rows = [net[table].loc[index] for table, index in map(split_element, regulator.trafos)]
    lowest, highest = max(float(row.tap_min) for row in rows), min(float(row.tap_max) for row in rows)
    half = (highest - lowest) / 2 if highest > lowest else 0.0
    raises = (rows[0].tap_side == "hv") == (rows[0].tap_step_percent < 0)
    return _Range(regulator.trafos, lowest + half, half if raises else -half)


def _position(net: Any, taps: _Range) -> float:
    table, index = split_element(taps.trafos[0])
    return float(np.nan_to_num((net[table].tap_pos[index] - taps.middle) / taps.half))
