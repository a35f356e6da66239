"""The grid's part of the Pyomo model. It changes every round, so it is stated as a matrix and not term by term."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from scheduler.allocation.model.priority import Order
from scheduler.domain.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The grid of one step, as the optimiser sees it in one round."""

    limit_slope: Floats
    limit_room: Floats
    """`limit_slope · exports ≤ limit_room` keeps every limit."""
    penalty_slope: Floats
    penalty_room: Floats
    """`penalty_slope · exports − penalty_room` is a loading's excess over the safe one, in per unit."""
    branches: Ints
    penalty_branch: Ints
    """Whose excess each of those rows is, as a place in `branches`."""
    tangent_branch: Ints
    tangent_at: Floats
    """The excesses, in per unit, at which the squares are touched."""
    max_share: Floats
    order: Order | None = None
    """With an order per bottleneck, its links in this round."""


@dataclass(frozen=True, eq=False)
class GridRows:
    """Rows that are at most `upper`. The first ones have a dense part over a step's exports.

    All have a sparse part over some `others` of its Pyomo variables, which are never negative.
    """

    slope: Floats
    rows: Ints
    columns: Ints
    values: Floats
    upper: Floats
    export: Any
    others: Sequence[Any]
    share: Any
    max_share: Floats

    def as_constraint(self) -> Any:
        """Term by term, for a solver that is reached through Pyomo's own interface."""
        terms: list[list[Any]] = [[] for _ in self.upper]
        for row, column in np.argwhere(self.slope).tolist():
            terms[row].append(float(self.slope[row, column]) * self.export[column])
        for row, column, value in zip(self.rows.tolist(), self.columns.tolist(), self.values.tolist(), strict=True):
            terms[row].append(value * self.others[column])

        def rule(_: Any, row: int) -> Any:
            return pyo.quicksum(terms[row]) <= float(self.upper[row]) if terms[row] else pyo.Constraint.Skip

        return pyo.Constraint(range(len(self.upper)), rule=rule)


def state_grid(step: Any, grid: Linearisation) -> GridRows:
    """The other variables are the excesses, their squares, the sum of those, and what stacks link."""
    count = len(grid.branches)
    (limit_slope, limits), (loading_slope, loadings) = network_limits(grid), loading_excess(grid)
    parts = [limits, loadings, penalty_tangents(grid, count), penalty_sum(count)]
    others = [*(step.excess[n] for n in range(count)), *(step.squared_excess[n] for n in range(count)), step.overload]
    if grid.order:
        parts.append(lifo_in_stacks(grid.order, len(others)))
        others += [*step.share.values(), *(step.served.values() if grid.order.strict else ())]
    starts = np.cumsum([0, *(len(upper) for *_, upper in parts)])
    rows = np.concatenate([start + part[0] for start, part in zip(starts, parts, strict=False)])
    _, columns, values, upper = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    slope = np.vstack([limit_slope, loading_slope])
    return GridRows(slope, rows, columns, values, upper, step.export, others, step.share, grid.max_share)


Entries = tuple[Ints, Ints, Floats, Floats]
"""Rows, columns and values over the other variables, and each row's upper bound."""


def network_limits(grid: Linearisation) -> tuple[Floats, Entries]:
    """Eqs. 11 and 12, or 21 and 22."""
    return grid.limit_slope, (np.zeros(0, int), np.zeros(0, int), np.zeros(0), grid.limit_room)


def loading_excess(grid: Linearisation) -> tuple[Floats, Entries]:
    """Eq. 13: the excess is at least the loading less the safe loading. It is in points, to suit solver tolerances."""
    count = len(grid.penalty_room)
    excess = np.arange(count), grid.penalty_branch, np.full(count, -1.0), 100 * grid.penalty_room
    return 100 * grid.penalty_slope, excess


def penalty_tangents(grid: Linearisation, count: int) -> Entries:
    """Eq. 13: the square of an excess lies above each of its tangents."""
    at, excess = 100 * grid.tangent_at, grid.tangent_branch
    rows = np.tile(np.arange(len(at)), 2)
    return rows, np.concatenate([excess, excess + count]), np.concatenate([2 * at, np.full(len(at), -1.0)]), at**2


def penalty_sum(count: int) -> Entries:
    """The sum in eq. 4."""
    return np.zeros(count + 1, int), count + np.arange(count + 1), np.append(np.ones(count), -1.0), np.zeros(1)


def lifo_in_stacks(order: Order, first_share: int) -> Entries:
    """Eq. 3, or under `lifo-strict` the wait for a served senior, between the DERs of each bottleneck's stack."""
    count = len(order.links)
    columns = first_share + np.concatenate([order.junior, order.senior + order.count * order.waits])
    return np.tile(np.arange(count), 2), columns, np.repeat([1.0, -1.0], count), np.zeros(count)
