"""A site in memory: what stays the same from one day to the next."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from config.settings import Settings
from scheduler.domain.points import Point
from scheduler.domain.register import Register
from scheduler.domain.standing import Regulator


@dataclass(frozen=True, eq=False)
class Site:
    settings: Settings
    register: Register
    net: Any
    """The pandapower network as its file has it, without the DERs. Planning works on copies."""
    warnings: tuple[str, ...] = ()
    """Doubts about the site's files, repeated in every plan."""
    regulators: tuple[Regulator, ...] = ()
    """From the settings and the network's own controllers; none under `taps = "fixed"`."""
    contingencies: Literal["all"] | tuple[str, ...] = ()
    """The elements whose loss is allowed for, such as `trafo 0`."""
    points: tuple[Point, ...] = ()
    """What is measured; none without `live.points`."""

    def names_of(self, elements: Iterable[str]) -> dict[str, str]:
        """The network file's own names for those of the elements, such as `line 3`, that have one."""
        wanted = set(elements)
        return {
            f"{table} {index}": name
            for table in ("line", "trafo", "trafo3w", "bus")
            for index, name in self.net[table]["name"].items()
            if isinstance(name, str) and name and f"{table} {index}" in wanted
        }
