"""What holds a converted network's voltages: its slacks and its tap controllers."""

import re
from typing import Any

import pandapower as pp
from pandapower.control import DiscreteTapControl
from pandapower.topology import unsupplied_buses

from config.findings import listing
from connectors.network.cgmes.model import Model
from connectors.network.cgmes.nodes import Nodes
from connectors.network.cgmes.rdf import Thing
from connectors.network.faults import named

_STEPPED = re.compile("PhaseTapChanger|ShuntCompensator")
_SOURCES = ("ExternalNetworkInjection", "SynchronousMachine", "EquivalentInjection")


def settle_slacks(net: Any, model: Model, nodes: Nodes) -> None:
    """The converter makes a slack only of what has a `referencePriority` and holds a voltage, in one island."""
    references = {island.get("AngleRefTopologicalNode") for island in model.of("TopologicalIsland")}
    candidates = []
    for table in ("gen", "sgen", "ward", "xward"):
        for index, row in net[table][net[table].in_service & net[table].origin_class.isin(_SOURCES)].iterrows():
            thing, node = model.named(row.origin_id), model.named(net.bus.origin_id[row.bus])
            solution, is_grid = nodes.solved(node), thing.kind == "ExternalNetworkInjection"
            is_named = thing.get("referencePriority", 0) > 0 or (solution and solution.get("TopologicalNode")) in (
                references - {None}
            )
            if is_named or is_grid or table in ("gen", "xward"):
                rank = (not is_named, thing.get("referencePriority") or 1e9, not is_grid, -abs(thing.get("p", 0)))
                vm_pu = solution.values["v"] / nodes.kv[node.id] if solution else 1.0
                candidates.append((rank, table, index, row.get("vm_pu", vm_pu)))
    dark = unsupplied_buses(net)
    for rank, table, index, vm_pu in sorted(candidates):
        row = net[table].loc[index]
        is_needed = len(dark) == len(net.bus) or not rank[0] or row.origin_class == "ExternalNetworkInjection"
        if row.bus in dark and is_needed:
            if rank[0]:
                cause = f"is made the slack, at {vm_pu:.4g} p.u., because the model names none for its island"
                model.findings.warn(cause, field=named(net, table, net[table].index == index))
            pp.create_ext_grid(net, row.bus, vm_pu, name=row["name"], origin_id=row.origin_id)
            net[table] = net[table].drop(index)
            dark = unsupplied_buses(net)


def add_tap_controllers(net: Any, model: Model, nodes: Nodes) -> None:
    """The converter takes a controller's band from the voltage limits, and not from its target and dead band."""
    dropped = []
    for changer in model.of("RatioTapChanger"):
        control = model.follow(changer, "TapChangerControl")
        can_move = changer.get("controlEnabled", True) and changer.get("lowStep") < changer.get("highStep")
        if control and control.get("enabled") and can_move and not _add_controller(net, model, nodes, changer, control):
            dropped.append(str(changer))
    for thing in model.things.values():
        control = model.follow(thing, "TapChangerControl") or model.follow(thing, "RegulatingControl")
        if _STEPPED.search(thing.kind) and control and control.get("enabled") and thing.get("controlEnabled"):
            dropped.append(str(thing))
    if dropped:
        cause = "only a tap that holds the voltage at one of its transformer's buses is regulated"
        model.findings.warn(f"the conversion drops the control of {listing(dropped, 2)}: {cause}")


def _add_controller(net: Any, model: Model, nodes: Nodes, changer: Thing, control: Thing) -> bool:
    held, target_kv = model.follow(control, "Terminal", "TopologicalNode"), control.get("targetValue", 0)
    if held is None or control.get("mode", "voltage") != "voltage" or not 0.5 < target_kv / nodes.kv[held.id] < 1.5:
        return False
    target = target_kv / nodes.kv[held.id]
    half = control.get("targetDeadband", 0) / 2 / nodes.kv[held.id]
    if control.get("discrete", True):  # a tap cannot settle in a band that is narrower than its step
        half = max(half, abs(changer.get("stepVoltageIncrement", 0)) / 200)
    for table, sides in (("trafo", ("lv", "hv")), ("trafo3w", ("lv", "mv", "hv"))):
        for index, row in net[table][net[table].tapchanger_id == changer.id].iterrows():
            for side in sides:
                if nodes.are_one(held, model.named(net.bus.origin_id[row[f"{side}_bus"]])):
                    DiscreteTapControl(net, index, round(target - half, 9), round(target + half, 9), side, table)
                    return True
    return False
