"""A plan's exports and its imports in one form, so that what reads a plan treats both alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.plan import CURTAILED_MW, Cause, Plan


@dataclass(frozen=True, eq=False)
class Side:
    """Powers are positive in both directions."""

    direction: Literal["export", "import"]
    asked_mw: Floats
    granted_mw: Floats
    causes: Mapping[tuple[int, str], Cause]
    capacity_mw: Floats
    floor_mw: Floats
    """Per DER, like the capacity."""

    @classmethod
    def exports(cls, plan: Plan) -> Self:
        register = plan.register
        return cls("export", plan.available_mw, plan.allocated_mw, plan.causes, register.capacity_mw, register.floor_mw)

    @classmethod
    def imports(cls, plan: Plan) -> Self:
        """A DER asks for its import capacity whenever it has supply."""
        capacity_mw = plan.register.import_capacity_mw
        asked_mw = np.where(unsupplied(plan), 0.0, capacity_mw)
        granted_mw = np.minimum(plan.import_limit_mw, asked_mw)
        return cls("import", asked_mw, granted_mw, plan.import_causes, capacity_mw, plan.register.firm_import_mw)

    @cached_property
    def curtailed(self) -> Mask:
        return self.asked_mw - self.granted_mw > CURTAILED_MW

    @cached_property
    def curtailed_mw(self) -> Floats:
        """Without what rounding leaves."""
        return np.where(self.curtailed, self.asked_mw - self.granted_mw, 0.0)


def sides(plan: Plan) -> list[Side]:
    """Imports only where somebody may import."""
    return [Side.exports(plan), *([Side.imports(plan)] if has_imports(plan) else [])]


def has_imports(plan: Plan) -> bool:
    return bool(plan.register.import_capacity_mw.any())


def unsupplied(plan: Plan) -> Mask:
    """Where no state of the step supplies the DER."""
    column, dark = plan.register.column, np.zeros(plan.limit_mw.shape, bool)
    for step, verdict in enumerate(plan.verdicts):
        dark[step, [column[der] for der in (*plan.unsupplied, *verdict.unsupplied) if der in column]] = True
    return dark
