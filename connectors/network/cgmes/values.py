"""Numbers and flags from a model's text, and the ones that a power flow cannot do without."""

from pandapower.converter.cim.cim_tools import get_cim_schema

from config.findings import quoted
from connectors.network.cgmes.model import Model

LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_MACHINES = ("SynchronousMachine", "AsynchronousMachine", "PowerElectronicsConnection", "EquivalentInjection")
_REQUIRED = {
    "BaseVoltage": ("nominalVoltage",),
    "ACLineSegment": ("r", "x"),
    "PowerTransformerEnd": ("ratedU", "PowerTransformer", "Terminal"),
    "RatioTapChanger": ("lowStep", "highStep", "neutralStep"),
    "LinearShuntCompensator": ("bPerSection", "nomU"),
    **dict.fromkeys((*LOADS, *_MACHINES), ("p",)),
}
_ENDLESS = 1e30
"""Exporters write the largest float for "no limit"."""
_ALSO_NUMBERS = ("value", "normalValue", "maxP", "ratedS", "position", "sequenceNumber", "endNumber", "normalStep")


def read_values(model: Model) -> None:
    """In place. pandapower's own schema says which attributes are numbers or flags."""
    types = {
        name: field.get("data_type_prim")
        for classes in get_cim_schema("3.0").values()
        for description in classes.values()
        for name, field in description["fields"].items()
        if field.get("data_type_prim") in ("Float", "Integer", "Boolean")
    } | dict.fromkeys(_ALSO_NUMBERS, "Float")
    for thing in model.things.values():
        for name in types.keys() & thing.values.keys():
            text = thing.values[name]
            if text.lower() in ("true", "false") or types[name] == "Boolean":
                thing.values[name] = text.lower() in ("true", "1")
            elif (number := _number(text)) is None and thing.kind in _REQUIRED:
                raise model.fatal([thing], f"has {quoted(text)} as its {name}, which is not a number")
            elif number is not None and abs(number) < _ENDLESS:
                thing.values[name] = number
            else:
                del thing.values[name]
    for kind, names in _REQUIRED.items():
        for name in names:
            if lacking := [thing for thing in model.of(kind) if name not in thing.values]:
                hint = "; the SSH file is not whole, or is of another model" if name == "p" else ""
                raise model.fatal(lacking, f"has no {name}{hint}")


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
