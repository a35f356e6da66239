"""The elements whose loss the limits allow for."""

from typing import Any, Literal

from config.findings import Findings
from config.planning import GridSettings
from connectors.network.elements import ElementFinder

KEY = "grid.contingencies"


def contingencies_of(grid: GridSettings, net: Any, findings: Findings) -> Literal["all"] | tuple[str, ...]:
    _doubt_emergency_limits(grid, findings)
    if grid.contingencies == "all":
        return "all"
    finder, found = ElementFinder(net, ("line", "trafo", "trafo3w", "bus")), []
    for text in grid.contingencies:
        try:
            found.append(element := finder.find(text))
        except ValueError as error:
            findings.error(str(error), field=KEY)
        else:
            if not net[element.table].in_service[element.key] and grid.outages is None:
                findings.warn(f"{element} is out of service already, so its loss changes nothing", field=KEY)
    return tuple(dict.fromkeys(map(str, found)))


def _doubt_emergency_limits(grid: GridSettings, findings: Findings) -> None:
    for key, intact, sign in (
        ("emergency_loading_pct", "max_loading_pct", 1),
        ("emergency_vm_max_pu", "vm_max_pu", 1),
        ("emergency_vm_min_pu", "vm_min_pu", -1),
    ):
        if (value := getattr(grid, key)) is None:
            continue
        if not grid.contingencies:
            findings.warn("is not used, because grid.contingencies lists nothing", field=f"grid.{key}")
        elif sign * value < sign * getattr(grid, intact):
            cause = f"{value:g} is tighter than the intact grid's {intact} of {getattr(grid, intact):g}"
            findings.warn(cause, field=f"grid.{key}")
