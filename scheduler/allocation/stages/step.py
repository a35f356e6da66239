"""One step on its way through planning."""

from dataclasses import dataclass, field

import numpy as np

from scheduler.allocation.model.request import Request
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.plan import Cause, Reading
from scheduler.domain.register import best_response
from scheduler.grid.case import Case

WATT_MW = 1e-6


def round_down(mw: Floats) -> Floats:
    """To 1 W, without losing a whole watt to the last bit of a float."""
    return np.floor(mw * 1e6 + 1e-4) / 1e6


@dataclass(eq=False)
class Step:
    """Arrays are per DER."""

    cases: list[Case]
    """The grid at the planning load and, with a load margin, at the forecast; empty if it cannot be known."""
    floor_mw: Floats
    wanted_mw: Floats
    ceiling_mw: Floats
    """The highest limit that spare capacity or a promise may give."""
    idle: Mask
    min_mw: Floats
    site_capacity_mw: float

    allocated_mw: Floats = field(init=False)
    limit_mw: Floats = field(init=False)
    secure_mw: Floats = field(init=False)
    held: dict[str, tuple[list[Case], Floats]] = field(default_factory=dict)
    """Per tier, what silent gateways may still follow, and the cases that bound the grid around it."""
    causes: dict[int, Cause] = field(default_factory=dict)
    binding: tuple[Reading, ...] = ()
    troubles: list[tuple[str, str]] = field(default_factory=list)
    """Source and message of each fallback."""
    notes: list[str] = field(default_factory=list)
    cut_reason: str = ""
    """Why promised limits had to fall."""

    def __post_init__(self) -> None:
        self.allocated_mw = np.minimum(self.floor_mw, self.wanted_mw)
        self.limit_mw = self.secure_mw = self.floor_mw

    def request(self, floor_mw: Floats, wanted_mw: Floats, *, secure: bool = False) -> Request:
        """On the secure tier nobody is idle."""
        return Request(floor_mw, wanted_mw, self.idle & (not secure), self.min_mw, self.site_capacity_mw)

    def export(self, allowed_mw: Floats) -> Floats:
        return best_response(allowed_mw, self.idle, self.min_mw)

    def full_uses(self) -> list[tuple[list[Case], Floats]]:
        """What pandapower must judge: the limit tier and, if it differs, the secure tier."""
        limit_cases, held_limit_mw = self.held.get("limit", (self.cases, self.floor_mw))
        secure_cases, held_secure_mw = self.held.get("secure", (self.cases, self.floor_mw))
        limit_mw = self.export(np.maximum(self.limit_mw, held_limit_mw))
        secure_mw = np.maximum(self.secure_mw, held_secure_mw)
        return [(limit_cases, limit_mw), (secure_cases, secure_mw)][: 1 if np.array_equal(limit_mw, secure_mw) else 2]

    def release_flows(self) -> None:
        """A large grid's power flows and their factors take megabytes a step."""
        self.cases, self.held = [], {}

    def fall_back(self, source: str, cause: str) -> None:
        """Give everybody the floor, and mark it."""
        self.__post_init__()
        self.causes, self.binding, self.cut_reason = {}, (), cause
        self.troubles.append((source, f"{cause}, so every DER gets its floor"))
