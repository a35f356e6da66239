"""Margins for forecast error: each past error's effect on each limit, and a quantile of those effects.

Quantiles of single loads do not add up, so an error is always taken as the whole vector that it was.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from scheduler.domain.arrays import Complexes, Floats
from scheduler.grid.flow import BLOCK, PowerFlow, State
from scheduler.grid.loads import Loads

_NEAR_LOADING = 0.05


@dataclass(frozen=True, eq=False)
class Doubt:
    """What is not known about one step's load."""

    errors: Loads | None = None
    """Per table, samples × elements: how the load may differ."""
    quantile: float = 1.0
    kept_back: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Further margins, by element and quantity and in its unit."""


class Margins:
    """Those of one case. The effects are linearised once, without the DERs."""

    def __init__(self, flow: PowerFlow, zero: State, doubt: Doubt) -> None:
        self._flow, self._zero, self._doubt = flow, zero, doubt
        gauges = flow.gauges
        self._fixed = np.zeros(len(gauges.limit))
        if doubt.kept_back:
            self._fixed = np.array([doubt.kept_back.get(name, 0.0) for name in gauges.names])
            self._fixed *= gauges.per_kind(0.01, 1, 1)
        self._known: WeakKeyDictionary[State, Floats] = WeakKeyDictionary()

    def at(self, state: State) -> Floats:
        """Per gauge. For a branch far from its limit, it is only an upper bound."""
        if self._doubt.errors is None:
            return self._fixed
        if state not in self._known:
            gauges, (currents, largest, voltages) = self._flow.gauges, self._effects
            swell = np.abs(self._zero.voltage / state.voltage)  # the same power at another voltage
            by_branch = swell[gauges.first_node]
            loadings, room = largest * by_branch, (gauges.limit - self._fixed - state.values)[gauges.loadings]
            near = np.flatnonzero(loadings + _NEAR_LOADING > room)
            turn = (state.voltage / self._zero.voltage * swell)[gauges.first_node[near]]
            now = state.currents[near, :1]
            effects = np.abs(now + currents[near] * (by_branch[near] * turn)[:, None]) - np.abs(now)
            loadings[near] = self._quantile(effects)
            self._known[state] = self._fixed + np.concatenate([loadings, voltages * np.tile(swell[gauges.node], 2)])
        return self._known[state]

    @cached_property
    def _effects(self) -> tuple[Complexes, Floats, Floats]:
        """Branches × samples of current, the largest of each row, and the margins of high and then low voltages."""
        assert self._doubt.errors is not None
        flow, zero = self._flow, self._zero
        injected = np.conj(flow.circuit.varying(self._doubt.errors).T / zero.voltage)
        nodes = np.flatnonzero(injected.any(axis=0))
        blocks = [
            flow.changes(zero, nodes[None], injected[start : start + BLOCK, nodes])
            for start in range(0, len(injected), BLOCK)
        ]
        rise, currents = (np.hstack(part) for part in zip(*blocks, strict=True))
        return currents, np.abs(currents).max(axis=1), self._quantile(np.vstack([rise, -rise]))

    def _quantile(self, effects: Floats) -> Floats:
        """A forecast that was always too careful earns no room beyond the limit."""
        return np.maximum(np.quantile(effects, self._doubt.quantile, axis=1), 0) if len(effects) else np.zeros(0)
