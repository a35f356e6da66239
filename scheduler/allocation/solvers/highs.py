"""Hands the Pyomo model to HiGHS as matrices.

The fixed constraints are compiled once and evaluated for each request. Within a request, each round replaces the grid
rows and goes on from the last round's basis. No request depends on an earlier one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp

from scheduler.allocation.model.grid_rows import GridRows
from scheduler.allocation.solvers.compiled import Linear, Parameters
from scheduler.allocation.solvers.interface import MIP_GAP, Failure, NoOptimum
from scheduler.domain.arrays import Floats, Ints

Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": MIP_GAP,
    "mip_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights would be worked out anew for every round's rows
}


@dataclass(frozen=True)
class _Solution:
    solver: "Highs"
    primal: Floats
    dual: Floats
    row_prices: list[Floats]

    def values(self, variable: Any) -> Floats:
        column, factor, constant = self.solver.terms(variable)
        return factor * self.primal[column] + constant

    def price(self, constraint: Any) -> float:
        return float(-self.dual[self.solver.row[id(constraint)]])


class Highs:
    def __init__(self, model: Any, time_limit_seconds: float) -> None:
        self._time_limit_seconds, self._parameters = time_limit_seconds, Parameters()
        variables = list(model.component_data_objects(pyo.Var))
        self._column = {id(variable): n for n, variable in enumerate(variables)}
        self._bounds = _bounds(variables)
        self._integers = np.flatnonzero([variable.is_integer() for variable in variables]).astype(np.int32)
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.row = {id(constraint): n for n, constraint in enumerate(constraints)}
        bodies, sides = [], []
        for constraint in constraints:
            low, body, high = constraint.to_bounded_expression()
            if low is not None and high is not None and not constraint.equality:
                raise ValueError(f"{constraint} has two bounds; state each by itself")
            bodies.append(body - (low if high is None else high))
            sides.append((-np.inf if low is None else 0, np.inf if high is None else 0))
        self._sides = np.array(sides, float).T
        self._constraints, self._objective = (self._compile(each) for each in (bodies, [model.cost.expr]))
        read = [component for step in model.step.values() for component in (step.share, step.export)]
        self._readable = {id(component): self._compile(list(component.values())) for component in read}

    def refresh(self) -> None:
        values = self._parameters.values()
        (matrix, constant), (costs, offset) = self._constraints.evaluate(values), self._objective.evaluate(values)
        self._terms = {key: each.evaluate(values) for key, each in self._readable.items()}
        self._extra: dict[int, int] = {}
        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        matrix.eliminate_zeros()
        shape = (*matrix.shape[::-1], matrix.nnz, highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize)
        arrays = (*_arrays(matrix), np.zeros(matrix.shape[1], np.int32))
        highs.passModel(*shape, offset[0], costs.toarray()[0], *self._bounds, *(self._sides - constant), *arrays)

    def terms(self, component: Any) -> tuple[Ints, Floats, Floats]:
        """Each of its entries is one column times a factor, plus a constant."""
        matrix, constant = self._terms[id(component)]
        return matrix.indices, matrix.data, constant

    def solve(self, grids: Sequence[GridRows]) -> _Solution:
        highs, fixed = self._highs, len(self.row)
        # Rows that are set free leave the basis by a few pivots. Deleting them at once would lose it.
        old = np.arange(fixed, highs.getNumRow(), dtype=np.int32)
        if old.size:
            highs.changeRowsBounds(len(old), old, np.full(len(old), -np.inf), np.full(len(old), np.inf))
        for grid in grids:
            self._add(grid)
        if count := len(self._integers):
            integers, kinds = self._integers, highspy.HighsVarType
            highs.changeColsBounds(count, integers, *self._bounds[:, integers])
            highs.changeColsIntegrality(count, integers, np.full(count, kinds.kInteger.value, np.uint8))
            chosen = np.round(np.array(self._run("on", "off").col_value)[integers])
            # With the choices held, the rest is exact and has prices.
            highs.changeColsIntegrality(count, integers, np.full(count, kinds.kContinuous.value, np.uint8))
            highs.changeColsBounds(count, integers, chosen, chosen)
        found = self._run("off", "off", "on")
        primal, dual = np.array(found.col_value), np.array(found.row_dual)
        if old.size:
            highs.deleteRows(len(old), old)
        row_prices = np.split(-dual[fixed + len(old) :], np.cumsum([len(grid.upper) for grid in grids[:-1]], dtype=int))
        return _Solution(self, primal, dual, row_prices)

    def _add(self, grid: GridRows) -> None:
        highs = self._highs
        shares = self.terms(grid.share)[0].astype(np.int32)
        highs.changeColsBounds(len(shares), shares, np.zeros(len(shares)), grid.max_share)
        if new := [each for each in grid.others if id(each) not in self._column and id(each) not in self._extra]:
            self._extra |= {id(each): n for n, each in enumerate(new, highs.getNumCol())}
            highs.addVars(len(new), *_bounds(new))
        column, factor, constant = self.terms(grid.export)
        others = [self._extra.get(id(each)) or self._column[id(each)] for each in grid.others]
        column, factor = np.concatenate([column, others]), np.concatenate([factor, np.ones(len(others))])
        own = grid.matrix
        upper = grid.upper - own @ np.concatenate([constant, np.zeros(len(others))])
        entries = own.data * factor[own.indices], column[own.indices], own.indptr.copy()
        matrix = sp.csr_array(entries, shape=(len(upper), highs.getNumCol()))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        highs.addRows(len(upper), np.full(len(upper), -np.inf), upper, matrix.nnz, *_arrays(matrix))

    def _run(self, *presolves: str) -> Any:
        """A basis can go bad, and presolve can misjudge a model whose only feasible point is the floors."""
        highs = self._highs
        for presolve in presolves:
            highs.setOptionValue("presolve", presolve)
            highs.setOptionValue("time_limit", highs.getRunTime() + self._time_limit_seconds)
            highs.run()
            if highs.getModelStatus() == Status.kOptimal:
                return highs.getSolution()
            if highs.getModelStatus() == Status.kTimeLimit:
                raise NoOptimum(Failure.TIMEOUT)
            highs.clearSolver()
        raise NoOptimum(Failure.OTHER)

    def _compile(self, expressions: Sequence[Any]) -> Linear:
        return Linear(expressions, self._column, self._parameters)


def _bounds(variables: Sequence[Any]) -> Floats:
    """The lower ones, and the upper."""
    bounds = np.array([variable.bounds for variable in variables], float).T
    return np.ascontiguousarray(np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds))


def _arrays(matrix: Any) -> tuple[Any, Any, Any]:
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
