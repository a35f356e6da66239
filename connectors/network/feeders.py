"""Which feeder each bus is on."""

from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph


def feeder_of_bus(net: Any) -> dict[int, str]:
    """A name per bus in service.

    A substation is all that a slack reaches without passing a line. A feeder is a part of the grid that hangs together
    without the substations, and is named after the first line that leads into it.
    """
    graph, without_lines = create_nxgraph(net), create_nxgraph(net, include_lines=False)
    slacks = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack & net.gen.in_service]}
    names: dict[int, str] = {}
    for part in nx.connected_components(without_lines):
        if part & slacks:
            names |= dict.fromkeys(part, f"substation-{min(part & slacks)}")
    substations = set(names)
    for part in nx.connected_components(graph.subgraph(set(graph) - substations)):
        heads = [index for _, bus, (_, index) in graph.edges(part, keys=True) if bus in substations]
        names |= dict.fromkeys(part, f"feeder-{min(heads)}" if heads else f"island-{min(part)}")
    return names
