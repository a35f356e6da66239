"""A site in memory: what stays the same from one day to the next."""

from dataclasses import dataclass
from typing import Any

from config.settings import Settings
from scheduler.register import Register


@dataclass(frozen=True, eq=False)
class Site:
    settings: Settings
    register: Register
    net: Any
    """The pandapower network as its file has it, without the DERs. Planning works on copies."""
    warnings: tuple[str, ...] = ()
    """Doubts about the site's files, repeated in every plan."""
