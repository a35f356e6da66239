"""Putting equipment into the forms that pandapower's converter reads rightly."""

from collections import defaultdict

from config.findings import listing
from connectors.network.cgmes.model import Model
from connectors.network.cgmes.nodes import SWITCHES, Nodes
from connectors.network.cgmes.ratings import Ratings
from connectors.network.cgmes.rdf import Thing
from connectors.network.converted import UNRATED

_OTHER_SWITCHES = (
    "Fuse",
    "Jumper",
    "Recloser",
    "Sectionaliser",
    "ProtectedSwitch",
    "DisconnectingCircuitBreaker",
    "Cut",
)
_SERIES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
_TAP_CHANGERS = ("RatioTapChanger", *(f"PhaseTapChanger{kind}" for kind in ("Linear", "Asymmetrical", "Symmetrical")))
_UNITS = {"PhotoVoltaicUnit": "PV", "PowerElectronicsWindUnit": "WP", "BatteryUnit": "Battery"}
_ZERO_IF_BLANK = {
    "ACLineSegment": ("bch", "gch"),
    "PowerTransformerEnd": ("r", "x", "b", "g"),
    "LinearShuntCompensator": ("gPerSection",),
    "EnergySource": ("activePower", "reactivePower", "voltageAngle"),
    "ExternalNetworkInjection": ("p",),
    "RatioTapChangerTablePoint": ("r", "x"),
    "PhaseTapChangerTablePoint": ("r", "x", "angle"),
}


def tidy_equipment(model: Model, nodes: Nodes, ratings: Ratings) -> None:
    """In place."""
    for key, terminals in nodes.terminals.items():
        thing = model.named(key)
        thing.values = {"inService": thing.get("normallyInService", True), "q": 0.0} | thing.values
        for terminal in terminals:
            terminal.values.setdefault("connected", True)
    _inverters(model)
    for kind, names in _ZERO_IF_BLANK.items():
        for thing in model.of(kind):
            thing.values = dict.fromkeys(names, 0.0) | thing.values
    _switches_and_lines(model, nodes)
    _transformers(model, nodes, ratings)
    _positions(model)
    _sources(model, nodes)


def _inverters(model: Model) -> None:
    """The converter passes over them in CGMES 3.0, and they are most of the DERs."""
    units = model.pointing(list(_UNITS), "PowerElectronicsConnection")
    for thing in model.of("PowerElectronicsConnection"):
        own = units.get(thing.id) or list(filter(None, [model.follow(thing, "PowerElectronicsUnit")]))
        thing.values |= {"activePower": thing.get("p"), "reactivePower": thing.get("q")}
        thing.values["type"] = next((_UNITS.get(unit.kind) for unit in own), None)
        thing.values["maxP"] = sum(unit.get("maxP", 0) for unit in own) or None
        model.recast(thing, "EnergySource")


def _switches_and_lines(model: Model, nodes: Nodes) -> None:
    links = model.of(*SWITCHES, *_OTHER_SWITCHES, *_SERIES)
    if faulty := [thing for thing in links if len(nodes.terminals.get(thing.id, ())) != 2]:
        raise model.fatal(faulty, f"needs two terminals, but has {len(nodes.terminals.get(faulty[0].id, ()))}")
    for thing in links:
        one, other = map(nodes.at, nodes.terminals[thing.id])
        thing.values["BaseVoltage"] = one.get("BaseVoltage")
        thing.values.setdefault("open", thing.get("normalOpen", False))
        if thing.kind in _OTHER_SWITCHES or (thing.kind in _SERIES and not (thing.get("r") or thing.get("x"))):
            model.recast(thing, "Switch")
        if one is other and thing.kind in SWITCHES:
            model.recast(thing, "Junction")
        if thing.kind == "ACLineSegment" and not thing.get("length", 0) > 0:
            thing.values["length"] = 1.0
        if thing.kind in _SERIES:  # pandapower starts from a DC power flow, which divides by the reactance
            thing.values["x"] = thing.get("x") or 1e-4 * thing.get("r")


def _transformers(model: Model, nodes: Nodes, ratings: Ratings) -> None:
    windings = model.pointing(["PowerTransformerEnd"], "PowerTransformer")
    if faulty := [thing for thing in model.of("PowerTransformer") if len(windings[thing.id]) not in (2, 3)]:
        raise model.fatal(faulty, f"needs two or three windings, but has {len(windings[faulty[0].id])}")
    for ends in windings.values():
        if loose := [end for end in ends if not model.follow(end, "Terminal", "TopologicalNode")]:
            raise model.fatal(loose, "has no terminal at a node")
        first = min(ends, key=lambda end: end.get("endNumber", 0))
        ends.sort(key=lambda end: (-end.values["ratedU"], end.get("endNumber", 0)))
        clock = 0 if ends[0] is first else ends[0].get("phaseAngleClock", 0)
        known_mva = [mva for end in ends if (mva := end.get("ratedS") or ratings.mva_at(end))]
        for number, end in enumerate(ends, 1):
            end.values["ratedS"] = end.get("ratedS") or ratings.mva_at(end) or min(known_mva, default=UNRATED)
            end.values |= {"endNumber": number, "phaseAngleClock": (end.get("phaseAngleClock", 0) - clock) % 12}


def _positions(model: Model) -> None:
    """A solved model has moved its taps and sections, and its voltages are for those."""
    solved = model.pointing(["SvTapStep"], "TapChanger")
    per_end = defaultdict(list)
    for changer in model.of(*_TAP_CHANGERS, "PhaseTapChangerTabular"):
        planned = changer.get("step", changer.get("normalStep", changer.get("neutralStep")))
        changer.values["step"] = next((step.get("position", planned) for step in solved[changer.id]), planned)
        per_end[changer.get("TransformerEnd")].append(changer)
    if second := [str(changer) for changers in per_end.values() for changer in changers[1:]]:
        model.findings.warn(f"a winding keeps one tap changer, so the conversion drops {listing(second, 2)}")
    solved = model.pointing(["SvShuntCompensatorSections"], "ShuntCompensator")
    for shunt in model.of("LinearShuntCompensator", "NonlinearShuntCompensator"):
        planned = shunt.get("sections", shunt.get("normalSections", 1))
        shunt.values["sections"] = next((each.get("sections", planned) for each in solved[shunt.id]), planned)


def _sources(model: Model, nodes: Nodes) -> None:
    for source in model.of("EnergySource"):
        if not source.get("voltageMagnitude"):  # any number, even 0, would make it a slack
            source.values.pop("voltageMagnitude", None)
    remote = []
    for machine in model.of("SynchronousMachine", "ExternalNetworkInjection"):
        control, terminals = model.follow(machine, "RegulatingControl"), nodes.terminals.get(machine.id)
        machine.values.pop("RegulatingControl", None)
        if terminals and control and _holds_voltage(machine, control):
            node, held = nodes.at(terminals[0]), model.follow(control, "Terminal", "TopologicalNode")
            kv = control.values["targetValue"]
            if held and not nodes.are_one(node, held):
                remote.append(str(machine))
                solution = nodes.solved(node)
                kv = solution.values["v"] if solution else kv * nodes.kv[node.id] / nodes.kv[held.id]
            own = model.add(
                "RegulatingControl", f"control of {machine.id}", mode="voltage", enabled=True, targetValue=kv
            )
            model.link(own, "Terminal", terminals[0])
            model.link(machine, "RegulatingControl", own)
            machine.values["controlEnabled"] = True
    if remote:
        model.findings.warn(f"the conversion makes {listing(remote, 2)} hold its own bus, instead of a distant one")
    _boundary_injections(model, nodes)


def _holds_voltage(machine: Thing, control: Thing) -> bool:
    is_on = machine.get("controlEnabled", True) and control.get("enabled", True)
    return bool(is_on and control.get("mode") == "voltage" and control.get("targetValue", 0) > 0)


def _boundary_injections(model: Model, nodes: Nodes) -> None:
    """Each stands for the grid on the other side, so they go where both sides are in the set."""
    at_node = defaultdict(list)
    for injection in model.of("EquivalentInjection"):
        for terminal in nodes.terminals.get(injection.id, ()):
            at_node[nodes.at(terminal).id].append(injection)
    for key, injections in at_node.items():
        if key in model.boundary and len({injection.file for injection in injections}) > 1:
            for injection in injections:
                injection.values["inService"] = False
