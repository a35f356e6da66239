"""From a CGMES set to a pandapower network, by way of pandapower's converter."""

from collections import defaultdict
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from config.findings import Findings, counted, listing, quoted
from connectors.network.cgmes.model import Model, read_model
from connectors.network.cgmes.nodes import Nodes
from connectors.network.cgmes.ratings import Ratings
from connectors.network.cgmes.rdf import Link, Thing
from connectors.network.converted import Converted

_BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_CARRY_NO_POWER = ("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance", "PetersenCoil")
_SIMPLIFIED = {
    "StaticVarCompensator": "a fixed shunt",
    "VsConverter": "the end of a DC line of fixed power",
    "CsConverter": "the end of a DC line of fixed power",
}
_NOT_KEPT = ("report_container", "CGMES", "q_capability_characteristic", "q_capability_curve_table")


def convert_cgmes(paths: Sequence[Path], findings: Findings) -> Converted:
    """Each element keeps its name, and its mRID in `origin_id`."""
    model = read_model(paths, findings)
    if find_spec("lxml") is None:
        raise findings.fatal("is CGMES, whose converter needs the extra `cgmes`: pip install 'nonfirm[cgmes]'")
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    from connectors.network.cgmes.equipment import tidy_equipment
    from connectors.network.cgmes.regulation import add_tap_controllers, settle_slacks
    from connectors.network.cgmes.values import read_values

    read_values(model)
    if not model.of("Terminal"):
        raise findings.fatal("holds no equipment with terminals, so there is no grid in it")
    nodes = Nodes(model)
    ratings = Ratings(model, nodes)
    tidy_equipment(model, nodes, ratings)
    net = from_cim_dict(_tables(model), cim_version="3.0", create_tap_controller=False, ignore_errors=False)
    for name in _NOT_KEPT:
        net.pop(name, None)
    ratings.apply(net)
    _restore(net, model)
    _open_ends(net, model, nodes)
    _warn_of_losses(net, model, nodes)
    settle_slacks(net, model, nodes)
    add_tap_controllers(net, model, nodes)
    solved = {bus: nodes.solved(node) for bus, node in _things(net.bus, model).items()}
    solution = {bus: voltage.values["v"] / net.bus.vn_kv[bus] for bus, voltage in solved.items() if voltage}
    return Converted(
        net, f"CGMES {model.version}", solution, "Other files may name an element by its name or its mRID."
    )


def _tables(model: Model) -> Any:
    """Those that the converter's own parser would make of a set of version 3.0, to which any set has been brought."""
    from pandapower.converter.cim.cim_classes import CimParser

    def cell(thing: Thing, name: str) -> Any:
        value = thing.id if name == "rdfId" else thing.get(name)
        if isinstance(value, Link):
            value = model.things[value].id if value in model.things else None
        return np.nan if value is None else value

    parser = CimParser(cgmes_version="3.0")
    for profile, tables in parser.cim.items():
        for kind, empty in tables.items() if profile not in ("eq_bd", "op") else ():
            if things := model.of(kind):
                rows = [[cell(thing, name) for name in empty.columns] for thing in things]
                tables[kind] = pd.DataFrame(rows, columns=empty.columns, dtype=object)
    parser.cim["ssh"]["Equipment"] = parser.cim["ssh"]["Equipment"].iloc[:0]
    lines = parser.cim["eq"]["ACLineSegment"]
    lines["inService"] = True  # `_open_ends` has the last word
    return parser.set_cim_data_types()


def _things(table: pd.DataFrame, model: Model) -> dict[int, Thing]:
    return {index: model.named(key) for index, key in table.origin_id.items()}


def _restore(net: Any, model: Model) -> None:
    """What the converter loses: the sign of a series capacitor, and what an inverter is and can give."""
    for index, line in _things(net.line, model).items():
        for column, name in (("r_ohm_per_km", "r"), ("x_ohm_per_km", "x"), ("c_nf_per_km", "bch")):
            if line.values[name] < 0:
                net.line.at[index, column] *= -1
    for index, source in _things(net.sgen, model).items():
        if source.get("class") == "PowerElectronicsConnection":
            net.sgen.at[index, "origin_class"], net.sgen.at[index, "type"] = source.get("class"), source.get("type")
            net.sgen.at[index, "max_p_mw"] = source.get("maxP") or np.nan
            net.sgen.at[index, "sn_mva"] = source.get("ratedS", np.nan)
    for column in ("vm_from_pu", "vm_to_pu"):
        net.dcline[column] = net.dcline[column].where(net.dcline[column] > 0, 1.0)
    for table in ("gen", "sgen"):
        net[table]["reactive_capability_curve"] = False


def _open_ends(net: Any, model: Model, nodes: Nodes) -> None:
    """The converter takes a branch out if any end is open. A switch keeps its charging, and its other windings."""
    bus_of = dict(zip(net.bus.origin_id, net.bus.index, strict=True))
    for table, code in _BRANCHES.items():
        for index, branch in _things(net[table], model).items():
            terminals = nodes.terminals[branch.id]
            opened = [terminal for terminal in terminals if not terminal.get("connected")]
            net[table].at[index, "in_service"] = in_service = branch.get("inService") and len(opened) < len(terminals)
            for terminal in opened if in_service else ():
                bus, name = bus_of[nodes.at(terminal).id], terminal.get("name")
                pp.create_switch(net, bus, index, code, closed=False, name=name, origin_id=terminal.id)


def _warn_of_losses(net: Any, model: Model, nodes: Nodes) -> None:
    kept = {key for table in net.values() if isinstance(table, pd.DataFrame) for key in table.get("origin_id", ())}
    losses = defaultdict(list)
    for thing in (*(model.named(key) for key in nodes.terminals), *model.of("Unconnected")):
        kind = thing.get("class", thing.kind)
        is_kept = thing.id in kept or (kind.endswith("Converter") and len(net.dcline))
        if kind in _CARRY_NO_POWER or thing.kind in _CARRY_NO_POWER:
            continue
        if not is_kept or kind in _SIMPLIFIED:
            losses[kind, _SIMPLIFIED[kind] if is_kept else None].append(quoted(thing.get("name") or thing.id))
    for (kind, stand_in), names in losses.items():
        which = f"{counted(len(names), kind)}: {listing(names, 3)}"
        model.findings.warn(
            f"the conversion makes {stand_in} of {which}" if stand_in else f"the conversion drops {which}"
        )
