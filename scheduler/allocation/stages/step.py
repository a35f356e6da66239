"""One step on its way through planning."""

from dataclasses import dataclass, field

import numpy as np

from scheduler.allocation.model.request import Request
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.plan import Cause, Reading
from scheduler.domain.register import best_response
from scheduler.domain.standing import CaseName
from scheduler.grid.case import Case
from scheduler.grid.rows import Rows

WATT_MW = 1e-6


def round_down(mw: Floats) -> Floats:
    """To 1 W, without losing a whole watt to the last bit of a float."""
    return np.floor(mw * 1e6 + 1e-4) / 1e6


@dataclass(eq=False)
class Step:
    """Arrays are per column: each DER's export, then the imports."""

    cases: list[Case]
    """The main case first; empty if the grid cannot be known."""
    floor_mw: Floats
    wanted_mw: Floats
    ceiling_mw: Floats
    """The highest limit that spare capacity or a promise may give."""
    idle: Mask
    min_mw: Floats
    site_capacity_mw: float
    is_export: Mask
    supplied: Mask
    works: tuple[str, ...] = ()
    failed_cases: tuple[CaseName, ...] = ()
    bare_cases: list[Case] = field(default_factory=list)
    """The cases without margins for forecast error, if their cost is to be worked out."""
    margin_cost_mw: float = 0.0

    allocated_mw: Floats = field(init=False)
    limit_mw: Floats = field(init=False)
    secure_mw: Floats = field(init=False)
    held: dict[str, tuple[list[Case], Floats]] = field(default_factory=dict)
    """Per tier, what silent gateways may still follow, and the cases that bound the grid around it."""
    causes: dict[int, Cause] = field(default_factory=dict)
    peaks: Rows | None = None
    """The allocation's rows for partial use."""
    binding: tuple[Reading, ...] = ()
    troubles: list[tuple[str, str]] = field(default_factory=list)
    """Source and message of each fallback."""
    marks: list[tuple[str, str]] = field(default_factory=list)
    """The same for inputs that the step did without, and was planned in full all the same."""
    notes: list[str] = field(default_factory=list)
    unsolved: bool = False
    """Whether it has no power flow even without the DERs."""
    cut_reason: str = ""
    """Why promised limits had to fall."""

    def __post_init__(self) -> None:
        self.allocated_mw = np.minimum(self.floor_mw, self.wanted_mw)
        self.limit_mw = self.secure_mw = self.floor_mw

    def request(self, floor_mw: Floats, wanted_mw: Floats, *, secure: bool = False) -> Request:
        """On the secure tier nobody is idle."""
        idle = self.idle & (not secure)
        return Request(floor_mw, wanted_mw, idle, self.min_mw, self.site_capacity_mw, self.is_export)

    def exported(self, limits_mw: Floats) -> float:
        return float(limits_mw.sum(where=self.is_export))

    def secure_imports(self) -> None:
        """There is one import limit, and it is that of the secure tier."""
        self.limit_mw = np.where(self.is_export, self.limit_mw, self.secure_mw)
        self.allocated_mw = np.minimum(self.allocated_mw, self.limit_mw)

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
        self.cases, self.bare_cases, self.held, self.peaks = [], [], {}, None

    def fall_back(self, source: str, cause: str) -> None:
        """Give everybody the floor, and mark it."""
        self.__post_init__()
        self.causes, self.binding, self.cut_reason, self.margin_cost_mw = {}, (), cause, 0.0
        self.troubles.append((source, f"{cause}, so every DER gets its floor"))
