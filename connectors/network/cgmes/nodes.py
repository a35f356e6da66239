"""A model's buses: one kind of node, each with a voltage, whether the model has breakers or not."""

from collections import Counter, defaultdict
from functools import cached_property
from typing import Any

import networkx as nx

from config.findings import listing
from connectors.network.cgmes.model import Model
from connectors.network.cgmes.rdf import Thing

SWITCHES = ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch")
_SAME_LEVEL = 1.12


class Nodes:
    """Every node that is used becomes a `TopologicalNode`, which is all that the converter then sees."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.terminals = model.pointing(["Terminal"], "ConductingEquipment")
        """Per piece of equipment, in order."""
        self._solved_at: dict[str, Thing | None] = {}
        self._nodes: dict[str, Thing] = {}
        self._choose()
        self.kv = self._voltages()
        for node in model.of("ConnectivityNode", "TopologicalNode"):
            model.recast(node, "TopologicalNode" if node.id in self._nodes else "")
        self._level()
        for node in self._nodes.values():
            kv = self.kv[node.id]
            model.link(node, "BaseVoltage", model.add("BaseVoltage", f"base {kv}", nominalVoltage=kv))
        for voltage in model.of("SvVoltage"):  # the converter would read them for slacks only, and by the wrong node
            model.recast(voltage, "SolvedVoltage")

    def at(self, terminal: Thing) -> Thing:
        return self._model.things[terminal.values["TopologicalNode"]]

    def solved(self, node: Thing) -> Thing | None:
        """Its `SvVoltage`, if it has one and is supplied."""
        place = self._solved_at.get(node.id)
        return next((each for each in self._solution.get(place.id, ()) if each.get("v")), None) if place else None

    def are_one(self, node: Thing, other: Thing) -> bool:
        """Whether only closed switches lie between them."""
        return self._busbars[node.id] == self._busbars[other.id]

    @cached_property
    def _busbars(self) -> Any:
        busbars = nx.utils.UnionFind()
        for switch in self._model.of(*SWITCHES):
            terminals = self.terminals[switch.id]
            if not switch.get("open") and all(terminal.get("connected") for terminal in terminals):
                busbars.union(*(self.at(terminal).id for terminal in terminals))
        return busbars

    @cached_property
    def _solution(self) -> dict[str, list[Thing]]:
        return self._model.pointing(["SolvedVoltage"], "TopologicalNode")

    def _choose(self) -> None:
        model = self._model
        terminals = [terminal for terminals in self.terminals.values() for terminal in terminals]
        # Where a model without breakers meets one with, both must end on the same node.
        coarse = {terminal.get("TopologicalNode") for terminal in terminals if not terminal.get("ConnectivityNode")}
        loose = []
        for terminal in terminals:
            fine = model.follow(terminal, "ConnectivityNode")
            group = model.follow(fine, "TopologicalNode") or model.follow(terminal, "TopologicalNode")
            is_coarse = fine is None or (fine.get("TopologicalNode") or terminal.get("TopologicalNode") or "") in coarse
            if (node := (group or fine) if is_coarse else fine) is None:
                loose.append(model.things[terminal.values["ConductingEquipment"]])
                continue
            self._nodes[node.id] = node
            self._solved_at[node.id] = self._solved_at.get(node.id) or group
            terminal.values.pop("ConnectivityNode", None)
            model.link(terminal, "TopologicalNode", node)
        if needed := [thing for thing in loose if thing.kind in ("ACLineSegment", "PowerTransformer")]:
            raise model.fatal(needed, "has a terminal at no node; a TP file is missing or not whole")
        for thing in loose:
            for terminal in self.terminals.pop(thing.id, ()):
                model.recast(terminal, "")
            model.recast(thing, "Unconnected")
        for own in self.terminals.values():
            own.sort(key=lambda terminal: terminal.get("sequenceNumber", 0))
            for number, terminal in enumerate(own, 1):
                terminal.values["sequenceNumber"] = number

    def _voltages(self) -> dict[str, float]:
        """From the node, its container, or else what is connected to it."""
        model, sources = self._model, defaultdict(list)
        for node in self._nodes.values():
            container = model.follow(node, "ConnectivityNodeContainer")
            sources[node.id] = [node, container, model.follow(container, "VoltageLevel"), self._solved_at[node.id]]
        for end in model.of("PowerTransformerEnd"):
            if (terminal := model.follow(end, "Terminal")) and terminal.get("TopologicalNode"):
                sources[self.at(terminal).id].append(end)
        for terminals in self.terminals.values():
            thing = model.follow(terminals[0], "ConductingEquipment")
            for terminal in terminals if thing and thing.kind != "PowerTransformer" else ():
                sources[self.at(terminal).id] += [thing, model.follow(thing, "EquipmentContainer")]
        bases = {key: (model.follow(each, "BaseVoltage") for each in found) for key, found in sources.items()}
        return {key: next((base.values["nominalVoltage"] for base in each if base), 0.0) for key, each in bases.items()}

    def _level(self) -> None:
        """pandapower's lines join equal voltages in p.u., so 380 and 400 kV at their ends must become one base."""
        graph, changed = nx.Graph(), set()
        graph.add_nodes_from(self._nodes)
        for key, terminals in self.terminals.items():
            if len(terminals) == 2 and self._model.named(key).kind != "PowerTransformer":
                graph.add_edge(*(self.at(terminal).id for terminal in terminals))
        for part in nx.connected_components(graph):
            levels = Counter(self.kv[key] for key in sorted(part) if self.kv[key] > 0)
            if not levels:
                lacking = [self._nodes[key] for key in sorted(part)]
                raise self._model.fatal(lacking, "has no BaseVoltage, and nor has anything that is joined to it")
            usual = levels.most_common(1)[0][0]
            for key in part:
                if not self.kv[key] or 1 / _SAME_LEVEL < self.kv[key] / usual < _SAME_LEVEL:
                    changed.add((self.kv[key] or usual, usual))
                    self.kv[key] = usual
        if pairs := [f"{old:g} kV as {new:g}" for old, new in sorted(changed) if old != new]:
            self._model.findings.warn(f"lines join buses of unequal base voltage, so p.u. counts {listing(pairs)}")
