"""A radial grid as LinDistFlow needs it: one link between two nodes, however many branches run side by side."""

from typing import Any, NamedTuple

import numpy as np

from config.errors import InputError, Problem
from config.findings import quoted
from scheduler.domain.arrays import Complexes, Floats, Ints
from scheduler.grid.circuit import Circuit

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch", "xward")


class Tree(NamedTuple):
    ends: Ints
    impedance: Complexes
    ratio: Floats
    link: Ints
    """Per branch of the circuit, the link that it is part of."""
    part: Complexes
    """Per branch, what it carries of that link's power, in the link's direction."""


def tree_of(net: Any, circuit: Circuit, file: str) -> Tree:
    """Raises InputError for a mesh. Branches with different turns ratios form one: a current circulates in them."""
    from scipy.cluster.hierarchy import DisjointSet  # a tenth of a second that the AC model does without

    joined = DisjointSet(range(circuit.node_count))
    for slack in circuit.slack[1:].tolist():  # two sources on one feeder close a loop through the grid above
        joined.merge(int(circuit.slack[0]), slack)
    links: dict[tuple[int, int, float], int] = {}
    link = np.zeros(len(circuit.ends), int)
    for branch, ((start, end), ratio) in enumerate(zip(circuit.ends.tolist(), circuit.ratio.round(9), strict=True)):
        key = (end, start, ratio) if ratio == 1 and end < start else (start, end, ratio)
        if key not in links and not joined.merge(start, end):
            cause = 'closes a mesh, and model = "lindistflow" needs a radial grid; open it or use model = "ac"'
            raise InputError(Problem(file, cause, field=_name(net, circuit, branch)))
        link[branch] = links.setdefault(key, len(links))
    if len(links) != circuit.node_count - len(circuit.slack):
        raise InputError(Problem(file, 'has devices that model = "lindistflow" lacks; use model = "ac"'))
    admittance = np.zeros(len(links), complex)
    np.add.at(admittance, link, 1 / circuit.impedance)
    first = np.unique(link, return_index=True)[1]
    part = np.conj(1 / circuit.impedance / admittance[link])
    return Tree(circuit.ends[first], np.reciprocal(admittance), circuit.ratio[first], link, part)


def _name(net: Any, circuit: Circuit, branch: int) -> str:
    for table in _BRANCH_TABLES:
        index = net[table].index
        if table == "switch":
            index = index[(net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)]
        for row in np.flatnonzero(circuit.branches_of(table) == branch):
            element = index[row % len(index)]
            name = net[table]["name"].get(element) if "name" in net[table] else None
            return f"{table} {element}" + (f" {quoted(name)}" if isinstance(name, str) and name else "")
    return "a branch"
