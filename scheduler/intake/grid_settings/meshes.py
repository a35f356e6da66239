"""Which buses hang together, as far as regulators are concerned."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph

from config.findings import listing
from scheduler.domain.standing import Regulator, split_element


def busbars(net: Any) -> dict[int, int]:
    """Per bus, the lowest of the buses that closed switches make one with it."""
    closed = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    graph = nx.Graph(zip(closed.bus, closed.element, strict=True))
    graph.add_nodes_from(net.bus.index)
    return _parts(graph)


def held_buses(net: Any) -> dict[int, str]:
    """The buses whose voltage something other than a tap already holds, with that element."""
    return {
        bus: f"{table} {index}"
        for table in ("gen", "ext_grid")
        for index, bus in net[table].bus[net[table].in_service.astype(bool)].items()
    }


def mesh_doubts(net: Any, regulators: Sequence[Regulator]) -> Iterator[str]:
    """Sentences about regulators that do not have the grid behind them to themselves."""
    if not regulators:
        return
    regulated = {split_element(trafo) for regulator in regulators for trafo in regulator.trafos}
    graph = create_nxgraph(net)
    graph.remove_edges_from([edge for edge in graph.edges(keys=True) if edge[2] in regulated])
    zone_of = _parts(graph)
    busbar = busbars(net)
    zones: dict[int | None, list[Regulator]] = defaultdict(list)
    for regulator in {busbar[each.bus]: each for each in reversed(regulators)}.values():  # on one busbar they are one
        zones[zone_of.get(regulator.bus)].insert(0, regulator)
    zones.pop(None, None)
    slacks = (net.ext_grid, net.gen[net.gen.slack.astype(bool)])
    fed = {zone_of.get(bus) for table in slacks for bus in table.bus[table.in_service.astype(bool)]}
    for zone, members in zones.items():
        if len(members) > 1:
            yield opposed(regulator.trafos[0] for regulator in members)
        elif zone in fed:
            yield (
                f"bus {members[0].bus} is also supplied without passing {listing(members[0].trafos)}, so that tap may "
                "run to its stop; list parallel transformers in one regulator, and hold a bus behind them"
            )


def opposed(trafos: Iterable[str]) -> str:
    return (
        f"the regulators of {listing(trafos)} feed one mesh; plans take them at the same edge of their bands, and do "
        "not cover the current that circulates when they stand at opposite edges"
    )


def _parts(graph: nx.Graph) -> dict[int, int]:
    parts = [(min(part), part) for part in nx.connected_components(graph)]
    return {bus: lowest for lowest, part in parts for bus in part}
