"""The regulators and contingencies of `[grid]`, found in the network."""

from typing import Any, Literal

from config.findings import Findings
from config.planning import GridSettings
from scheduler.domain.standing import Regulator


def regulators_of(grid: GridSettings, net: Any, findings: Findings) -> tuple[Regulator, ...]:
    return tuple(
        Regulator(
            tuple(f"trafo {index}" for index in each.trafos),
            int(net.trafo.lv_bus[each.trafos[0]] if each.bus is None else each.bus),
            each.vm_lower_pu,
            each.vm_upper_pu,
        )
        for each in (grid.regulators if grid.taps == "regulated" else ())
    )


def contingencies_of(grid: GridSettings, net: Any, findings: Findings) -> Literal["all"] | tuple[str, ...]:
    return "all" if grid.contingencies == "all" else tuple(name.replace(".", " ") for name in grid.contingencies)
