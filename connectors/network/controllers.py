"""A network file's tap controllers, taken as plain data."""

from typing import Any, NamedTuple

import pandas as pd

from config.findings import Findings
from connectors.network.faults import named

NOT_RUN = "will not run: taps and set points stay as the file has them"
_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_TABLES = {"trafo": "trafo", "trafo3w": "trafo3w", "2W": "trafo", "3W": "trafo3w"}
_DEFAULT_TOLERANCE_PU = 1e-3


class TapControl(NamedTuple):
    """One transformer under one controller."""

    controller: int
    table: str
    trafo: int
    bus: int
    vm_lower_pu: float
    vm_upper_pu: float


def tap_controls(net: Any) -> list[TapControl]:
    """Those in service, of a network from `read_network`."""
    return [TapControl(*row) for row in net.tap_control.itertuples(index=False)] if "tap_control" in net else []


def take_controllers(net: Any, findings: Findings) -> None:
    """Empty `net.controller`, keep its tap controllers for `tap_controls`, and warn of the others."""
    controllers = net.controller.reindex(columns=net.controller.columns.union(["object", "in_service"], sort=False))
    controls, unread = [], []
    for index, data in controllers.object[controllers.in_service.astype(bool)].items():
        try:
            controls += _controls(net, index, data["class"], data["attributes"])
        except (KeyError, TypeError, ValueError):  # another kind of controller, or one that lacks something
            unread.append(index)
    if unread:
        findings.warn(NOT_RUN, field=named(net, "controller", controllers.index.isin(unread)))
    net.controller, net["tap_control"] = controllers.iloc[:0], pd.DataFrame(controls, columns=TapControl._fields)


def _controls(net: Any, controller: int, kind: str, attributes: dict[str, Any]) -> list[TapControl]:
    """Version 3 says `element` and `element_index`, where version 2 said `trafotype` and `tid`."""
    table = _TABLES[_first(attributes, "element", "trafotable", "trafotype")]
    trafos = _first(attributes, "element_index", "tid")
    trafos = trafos if isinstance(trafos, list) else [trafos]

    def each(name: str, default: float | None = None) -> list[Any]:
        value = attributes[name] if default is None else attributes.get(name, default)
        return value if isinstance(value, list) else [value] * len(trafos)

    if kind == "DiscreteTapControl":
        bands = list(zip(each("vm_lower_pu"), each("vm_upper_pu"), strict=True))
    else:  # it comes to rest anywhere within its tolerance
        targets = zip(each("vm_set_pu"), each("tol", _DEFAULT_TOLERANCE_PU), strict=True)
        bands = [(round(target - tolerance, 9), round(target + tolerance, 9)) for target, tolerance in targets]
    controls = []
    for trafo, side, (lower, upper) in zip(trafos, each("side"), bands, strict=True):
        if side not in _SIDES[table] or not 0.5 < lower <= upper < 1.5 or trafo != int(trafo):
            raise ValueError
        bus = int(net[table].at[int(trafo), f"{side}_bus"])
        controls.append(TapControl(controller, table, int(trafo), bus, float(lower), float(upper)))
    return controls


def _first(attributes: dict[str, Any], *names: str) -> Any:
    return next((attributes[name] for name in names if name in attributes), None)
