"""The grid's part of the Pyomo model. It changes every round, so it is stated as a matrix and not term by term."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp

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
    """`matrix · variables ≤ upper`, over a step's exports and then some `others` of its Pyomo variables."""

    matrix: Any
    upper: Floats
    export: Any
    others: Sequence[Any]
    share: Any
    max_share: Floats

    def as_constraint(self) -> Any:
        """Term by term, for a solver that is reached through Pyomo's own interface."""
        variables = [*self.export.values(), *self.others]

        def rule(_: Any, row: int) -> Any:
            entries = slice(*self.matrix.indptr[row : row + 2])
            terms = zip(self.matrix.data[entries].tolist(), self.matrix.indices[entries].tolist(), strict=True)
            body = pyo.quicksum(value * variables[column] for value, column in terms)
            return body <= float(self.upper[row]) if entries.stop > entries.start else pyo.Constraint.Skip

        return pyo.Constraint(range(len(self.upper)), rule=rule)


def state_grid(step: Any, grid: Linearisation) -> GridRows:
    """The columns are the exports, the excesses, their squares, the sum of those, and what stacks link."""
    branches, exports = grid.branches.tolist(), grid.limit_slope.shape[1]
    count = len(branches)
    parts = [network_limits(grid), loading_excess(grid), penalty_tangents(grid, count), penalty_sum(grid, count)]
    others = [*(step.excess[n] for n in branches), *(step.squared_excess[n] for n in branches), step.overload]
    if grid.order:
        parts.append(lifo_in_stacks(grid.order, exports + len(others)))
        others += [*step.share.values(), *(step.served.values() if grid.order.strict else ())]
    starts = np.cumsum([0, *(len(upper) for *_, upper in parts)])
    rows = np.concatenate([start + part[0] for start, part in zip(starts, parts, strict=False)])
    _, columns, values, upper = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    matrix = sp.csr_array((values, (rows, columns)), shape=(len(upper), exports + len(others)))
    return GridRows(matrix, upper, step.export, others, step.share, grid.max_share)


Entries = tuple[Ints, Ints, Floats, Floats]
"""Rows, columns and values of a matrix, and each row's upper bound."""


def network_limits(grid: Linearisation) -> Entries:
    """Eqs. 11 and 12, or 21 and 22."""
    rows, columns = np.nonzero(grid.limit_slope)
    return rows, columns, grid.limit_slope[rows, columns], grid.limit_room


def loading_excess(grid: Linearisation) -> Entries:
    """Eq. 13: the excess is at least the loading less the safe loading. It is in points, to suit solver tolerances."""
    count, ders = grid.penalty_slope.shape
    rows, columns = np.nonzero(grid.penalty_slope)
    return (
        np.concatenate([rows, np.arange(count)]),
        np.concatenate([columns, ders + grid.penalty_branch]),
        np.concatenate([100 * grid.penalty_slope[rows, columns], np.full(count, -1.0)]),
        100 * grid.penalty_room,
    )


def penalty_tangents(grid: Linearisation, count: int) -> Entries:
    """Eq. 13: the square of an excess lies above each of its tangents."""
    at, excess = 100 * grid.tangent_at, grid.penalty_slope.shape[1] + grid.tangent_branch
    rows = np.tile(np.arange(len(at)), 2)
    return rows, np.concatenate([excess, excess + count]), np.concatenate([2 * at, np.full(len(at), -1.0)]), at**2


def penalty_sum(grid: Linearisation, count: int) -> Entries:
    """The sum in eq. 4."""
    columns = grid.penalty_slope.shape[1] + count + np.arange(count + 1)
    return np.zeros(count + 1, int), columns, np.append(np.ones(count), -1.0), np.zeros(1)


def lifo_in_stacks(order: Order, first_share: int) -> Entries:
    """Eq. 3, or under `lifo-strict` the wait for a served senior, between the DERs of each bottleneck's stack."""
    count = len(order.links)
    columns = first_share + np.concatenate([order.junior, order.senior + order.count * order.waits])
    return np.tile(np.arange(count), 2), columns, np.repeat([1.0, -1.0], count), np.zeros(count)
