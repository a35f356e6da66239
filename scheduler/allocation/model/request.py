"""One question to the model: how much of what the DERs ask can they have in one step?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.register import best_response


@dataclass(frozen=True, eq=False)
class Request:
    """Arrays are per column: each DER's export, then the imports."""

    floor_mw: Floats
    """The least limit; the grid must carry it even where less is wanted."""
    wanted_mw: Floats
    idle: Mask
    min_mw: Floats
    site_capacity_mw: float
    is_export: Mask
    """Only exports count against the site capacity."""
    penalised: bool = False
    """Whether the grid-usage penalty counts."""
    cap_mw: Floats | None = None
    """A bound on the answer that, unlike `wanted_mw`, leaves the meaning of a share alone."""

    @cached_property
    def base_mw(self) -> Floats:
        """The allocation at a share of zero."""
        return np.minimum(self.floor_mw, self.wanted_mw)

    @cached_property
    def asked_mw(self) -> Floats:
        return self.wanted_mw - self.base_mw

    @property
    def room_mw(self) -> float:
        """The site capacity, unless the floors alone exceed it: they outrank it."""
        return max(self.site_capacity_mw, self.exported(self.base_mw))

    def exported(self, limits_mw: Floats) -> float:
        return float(limits_mw.sum(where=self.is_export))

    def allocated(self, share: Floats) -> Floats:
        return np.where(share >= 1, self.wanted_mw, self.base_mw + self.asked_mw * share)

    def granted(self, allocated_mw: Floats) -> Floats:
        return np.maximum(allocated_mw, self.floor_mw)

    def export(self, allowed_mw: Floats) -> Floats:
        return best_response(allowed_mw, self.idle, self.min_mw)
