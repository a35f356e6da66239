"""The lower level (eqs. 14 and 15) as its KKT conditions, as in the paper.

Scaling an owner's profit does not move its optimum, so the margin per MWh enters as its sign. That bounds both
multipliers by 1 and leaves no big constant to guess.
"""

from typing import Any

import pyomo.core as pyo

EPSILON = 1e-7


def above_minimum(step: Any, der: int) -> Any:
    """Eq. 15, left side."""
    return step.export[der] >= step.least[der]


def within_allocation(step: Any, der: int) -> Any:
    """Eq. 15, right side."""
    return step.export[der] <= step.allocated[der]


def stationarity(step: Any, der: int) -> Any:
    """The derivative of eq. 14's Lagrangian is zero."""
    return step.multiplier[der, "top"] - step.multiplier[der, "bottom"] == 2 * step.runs[der] - 1


def relaxed_complementarity(step: Any, der: int, end: str) -> Any:
    """A bound has a multiplier only where the export is at it: the paper's bilinear form, relaxed by ε."""
    return step.multiplier[der, end] * _distance(step, der, end) <= EPSILON


def multiplier_needs_bound(step: Any, der: int, end: str) -> Any:
    """Complementarity with binaries: no multiplier unless the bound is marked as reached."""
    return step.multiplier[der, end] <= step.reached[der, end]


def bound_is_reached(step: Any, der: int, end: str) -> Any:
    """Complementarity with binaries: a bound marked as reached leaves no distance."""
    span = step.base[der] + step.asked[der] - step.least[der]
    return _distance(step, der, end) <= span * (1 - step.reached[der, end])


def state_owners(step: Any, *, bilinear: bool) -> None:
    ders, ends = step.model().ders, ["top", "bottom"]
    step.multiplier = pyo.Var(ders, ends, bounds=(0, 1))
    step.above_minimum = pyo.Constraint(ders, rule=above_minimum)
    step.within_allocation = pyo.Constraint(ders, rule=within_allocation)
    step.stationarity = pyo.Constraint(ders, rule=stationarity)
    if bilinear:
        step.complementarity = pyo.Constraint(ders, ends, rule=relaxed_complementarity)
    else:
        step.reached = pyo.Var(ders, ends, domain=pyo.Binary)
        step.multiplier_needs_bound = pyo.Constraint(ders, ends, rule=multiplier_needs_bound)
        step.bound_is_reached = pyo.Constraint(ders, ends, rule=bound_is_reached)


def _distance(step: Any, der: int, end: str) -> Any:
    return step.allocated[der] - step.export[der] if end == "top" else step.export[der] - step.least[der]
