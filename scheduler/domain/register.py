"""The DERs of a site and their contracts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from scheduler.domain.arrays import Floats, Mask, frozen


@dataclass(frozen=True)
class Der:
    id: str
    bus: int
    """The index of its bus in the network; for a replaced static generator, that generator's bus."""
    kind: str
    capacity_mw: float
    priority: int
    """Its rank; the lowest is the most senior."""
    sgen: int | None = None
    """The index of the static generator that it replaces."""
    group: str = ""
    firm_mw: float = 0.0
    min_mw: float = 0.0
    marginal_cost_eur_per_mwh: float | None = None
    tan_phi: float = 0.0
    plant: Mapping[str, float] = field(default_factory=dict)
    """What forecasts from weather need, by column name: `latitude`, `longitude` and the like."""
    import_capacity_mw: float = 0.0
    firm_import_mw: float = 0.0
    cap_mwh: float | None = None
    cap_pct: float | None = None
    cap_hours: float | None = None
    """The most that may be curtailed in a contract year: energy, its share of the available energy, and hours."""
    contract_start: date | None = None
    """A day on which a contract year begins; None means 1 January."""
    excess_eur_per_mwh: float | None = None
    """The compensation beyond a cap."""

    @property
    def floor_mw(self) -> float:
        return max(self.firm_mw, self.min_mw)


@dataclass(frozen=True)
class Register:
    """DERs in the order of every array's columns."""

    ders: tuple[Der, ...]

    def __iter__(self) -> Iterator[Der]:
        return iter(self.ders)

    def __len__(self) -> int:
        return len(self.ders)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(der.id for der in self.ders)

    @cached_property
    def column(self) -> Mapping[str, int]:
        return {der_id: column for column, der_id in enumerate(self.ids)}

    @cached_property
    def capacity_mw(self) -> Floats:
        return self._values("capacity_mw")

    @cached_property
    def floor_mw(self) -> Floats:
        return self._values("floor_mw")

    @cached_property
    def import_capacity_mw(self) -> Floats:
        return self._values("import_capacity_mw")

    @cached_property
    def firm_import_mw(self) -> Floats:
        return self._values("firm_import_mw")

    @cached_property
    def min_mw(self) -> Floats:
        return self._values("min_mw")

    @cached_property
    def tan_phi(self) -> Floats:
        return self._values("tan_phi")

    @cached_property
    def marginal_cost_eur_per_mwh(self) -> Floats:
        """NaN where blank."""
        return self._values("marginal_cost_eur_per_mwh")

    def _values(self, name: str) -> Floats:
        return frozen(np.array([getattr(der, name) for der in self.ders], dtype=float))


def best_response(allowed_mw: Floats, idle: Mask, min_mw: Floats) -> Floats:
    """Profit is linear in the export, so the optimum is at one end: everything, or the technical minimum."""
    return np.where(idle, np.minimum(min_mw, allowed_mw), allowed_mw)
