"""A site's grid in every state that planning meets: works, ratings, and the loss of one more element."""

from collections import Counter

import networkx as nx
import numpy as np

from config.errors import InputError
from scheduler.domain.site import Site
from scheduler.domain.standing import Change, Switching, split_element
from scheduler.grid.gauges import BRANCH_TABLES
from scheduler.grid.network import Grid

_KEPT_STATES = 12


class Grids:
    """Each is built when it is first needed, and then kept."""

    def __init__(self, site: Site) -> None:
        """Raises InputError if the network file's own state has no power flow."""
        self._site = site
        self.normal = Grid(site)
        self._intact: dict[Switching, Grid | None] = {}
        self._after: dict[Switching, dict[str, Grid | None]] = {}

    def intact(self, state: Switching) -> Grid | None:
        """None if the state has no power flow at all."""
        if not state:
            return self.normal
        if state not in self._intact:
            switched = tuple(change for change in state if isinstance(change.state, str))
            self._intact[state] = self._built(state) if switched == state else _rated(self.intact(switched), state)
        return self._intact[state]

    def losses(self, state: Switching) -> dict[str, Grid | None]:
        """The grid after each contingency that changes anything in this state."""
        if state not in self._after:
            grid, listed = self.intact(state), self._site.contingencies
            assert grid
            elements = self._harmless_losses(grid) if listed == "all" else listed
            self._after[state] = {
                element: self._without(grid, state, element)
                for element in elements
                if split_element(element)[0] not in BRANCH_TABLES or grid.circuit.branches_in(element).size
            }
        return self._after[state]

    def forget_others(self, states: set[Switching]) -> None:
        """So that a daemon's memory does not grow with every outage that has ever been."""
        if len(self._intact) > len(states) + _KEPT_STATES:
            self._intact = {state: grid for state, grid in self._intact.items() if state in states}
            self._after = {state: grids for state, grids in self._after.items() if state in states}

    def _built(self, state: Switching, *, after_loss: bool = False) -> Grid | None:
        try:
            return Grid(self._site, state, after_loss=after_loss)
        except InputError:
            return None

    def _without(self, grid: Grid, state: Switching, element: str) -> Grid | None:
        table = split_element(element)[0]
        if grid.is_fast and table in BRANCH_TABLES:
            return grid.without(element)
        switched = [change for change in state if isinstance(change.state, str)]
        return _rated(self._built((*switched, Change(element, "out")), after_loss=True), state)

    def _harmless_losses(self, grid: Grid) -> list[str]:
        """The lines and transformers whose loss darkens no bus."""
        circuit, net = grid.circuit, self._site.net
        node = np.arange(circuit.node_count)
        node[circuit.slack] = circuit.slack[0]
        pairs = [frozenset(pair) for pair in node[circuit.ends].tolist()]
        count = Counter(pairs)
        bridges = set(map(frozenset, nx.bridges(nx.Graph([tuple(pair) for pair in count if len(pair) == 2]))))
        is_bus = np.zeros(circuit.node_count, bool)  # the others are star points and the open ends of lines
        is_bus[grid.gauges.node] = True

        def is_harmless(element: str) -> bool:
            branches = circuit.branches_in(element)
            if len(branches) == 1 and is_bus[circuit.ends[branches]].all():
                return count[pairs[branches[0]]] > 1 or pairs[branches[0]] not in bridges
            return not (circuit.cut_off_by(branches) & is_bus).any()

        return list(filter(is_harmless, (f"{table} {index}" for table in BRANCH_TABLES for index in net[table].index)))


def _rated(grid: Grid | None, state: Switching) -> Grid | None:
    shares = {element: share for element, share in state if not isinstance(share, str)}
    return grid.rated(shares) if grid and shares else grid
