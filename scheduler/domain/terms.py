"""What a running daemon knows beyond the site's files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.domain.arrays import Complexes, Floats, Mask


class Limits(NamedTuple):
    """Both export tiers and the import limit, steps × DERs."""

    limit_mw: Floats
    secure_mw: Floats
    import_limit_mw: Floats | None = None
    """None says nothing about imports."""

    def at(self, step: int) -> "Limits":
        """One step's row of each."""
        imports = self.import_limit_mw
        return Limits(self.limit_mw[step], self.secure_mw[step], None if imports is None else imports[step])


@dataclass(frozen=True, eq=False)
class Terms:
    """Conditions on one plan. Arrays are steps × DERs; a blank field imposes nothing."""

    running: Mask | None = None
    """Where a DER is not to be counted idle, whatever the price."""
    promised: Limits | None = None
    """Limits that may fall only where safety demands; zero where nothing was promised."""
    seniors: Mask | None = None
    """Where a DER stands at the front of its order, because its cap on curtailment is spent."""
    errors: Mapping[str, Complexes] | None = None
    """In place of `[risk]`: ways in which the load may differ, per table as samples × elements of P + jQ in MVA.

    In every step and case, each limit is kept back by the worst effect that a sample has on it.
    """
    kept_back: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """A further margin by element and quantity, such as `("line 3", "loading_pct")`, in the quantity's unit."""
