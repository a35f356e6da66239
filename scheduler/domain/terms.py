"""What a running daemon knows beyond the site's files."""

from dataclasses import dataclass
from typing import NamedTuple

from scheduler.domain.arrays import Floats, Mask


class Limits(NamedTuple):
    """Both tiers, steps × DERs."""

    limit_mw: Floats
    secure_mw: Floats

    def at(self, step: int) -> "Limits":
        """One step's row of each."""
        return Limits(self.limit_mw[step], self.secure_mw[step])


@dataclass(frozen=True, eq=False)
class Terms:
    """Conditions on one plan. Arrays are steps × DERs; a blank field imposes nothing."""

    running: Mask | None = None
    """Where a DER is not to be counted idle, whatever the price."""
    promised: Limits | None = None
    """Limits that may fall only where safety demands; zero where nothing was promised."""
