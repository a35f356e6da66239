"""Hands the Pyomo model to HiGHS as matrices.

The fixed constraints are compiled once and evaluated for each request. Of many dense grid rows, HiGHS gets only those
that its answers break. No solve depends on an earlier request.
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
from scheduler.allocation.solvers.ladders import Ladders
from scheduler.domain.arrays import Floats, Ints, Mask

Status = highspy.HighsModelStatus
_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": MIP_GAP, "mip_feasibility_tolerance": 1e-8}
_OPTIONS |= {"small_matrix_value": 1e-12}
_FEW_ENTRIES, _ROWS_AT_A_TIME = 20_000, 40
_MET = 1e-8


@dataclass(frozen=True)
class _Solution:
    solver: "Highs"
    primal: Floats
    dual: Floats
    row_prices: list[Floats]

    def values(self, variable: Any) -> Floats:
        column, factor, constant = self.solver.terms[id(variable)]
        return factor * self.primal[column] + constant

    def price(self, constraint: Any) -> float:
        return float(-self.dual[self.solver.row[id(constraint)]])


class Highs:
    def __init__(self, model: Any, time_limit_seconds: float) -> None:
        self._time_limit_seconds, self._parameters = time_limit_seconds, Parameters()
        steps = list(model.step.values())
        shares = [share for step in steps for share in step.share.values()]
        variables = list({id(each): each for each in (*shares, *model.component_data_objects(pyo.Var))}.values())
        self._column = {id(variable): n for n, variable in enumerate(variables)}
        self._bounds = _bounds(variables)
        self._integers = np.flatnonzero([variable.is_integer() for variable in variables]).astype(np.int32)
        self._is_plain = len(steps) == 1 and not self._integers.size
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        links = list(steps[0].lifo.values()) if self._is_plain else []
        self._ladders = Ladders(self._compile(_bodies(links)).evaluate(np.ones(1))[0], len(shares)) if links else None
        constraints = [each for each in constraints if not links or each.parent_component() is not steps[0].lifo]
        self.row = {id(constraint): n for n, constraint in enumerate(constraints)}
        self._lower = np.array([0 if each.equality else -np.inf for each in constraints])
        self._constraints, self._objective = self._compile(_bodies(constraints)), self._compile([model.cost.expr])
        read = [component for step in steps for component in (step.share, step.export)]
        self._readable = {id(component): self._compile(list(component.values())) for component in read}

    def refresh(self) -> None:
        values = self._parameters.values()
        (matrix, constant), (costs, offset) = self._constraints.evaluate(values), self._objective.evaluate(values)
        self._costs, self._offset, self._upper = costs.toarray()[0], float(offset[0]), -constant
        if self._ladders:
            matrix = sp.csr_array(self._ladders.over_drops(matrix.toarray()))
            self._ladders.over_drops(self._costs)
        self._fixed = matrix.indptr, matrix.indices, matrix.data
        evaluated = {key: each.evaluate(values) for key, each in self._readable.items()}
        self.terms = {key: (terms.indices, terms.data, constant) for key, (terms, constant) in evaluated.items()}
        """Of the shares and exports: each entry is one column times a factor, plus a constant."""
        self._last: Floats | None = None

    def solve(self, grids: Sequence[GridRows]) -> _Solution:
        highs = self._new(grids)
        parts = [_Rows(self, highs, grid) for grid in grids]
        lazy = self._is_plain and grids[0].slope.size > _FEW_ENTRIES
        for part in parts:
            part.add(part.most_broken(self._last) if lazy else np.arange(len(part.slope)), with_the_rest=True)
        if count := len(self._integers):
            kinds = highspy.HighsVarType
            highs.changeColsIntegrality(count, self._integers, np.full(count, kinds.kInteger.value, np.uint8))
            chosen = np.round(self._run(highs)[self._integers])
            # With the choices held, the rest is exact and has prices.
            highs.changeColsIntegrality(count, self._integers, np.full(count, kinds.kContinuous.value, np.uint8))
            highs.changeColsBounds(count, self._integers, chosen, chosen)
        primal = self._run(highs)
        while lazy and (broken := parts[0].most_broken(primal)).size:
            parts[0].add(broken)
            primal = self._run(highs)
        self._last, dual = primal[: len(self._costs)], np.array(highs.getSolution().row_dual)
        return _Solution(self, primal, dual, [np.append(-dual, 0)[part.place] for part in parts])

    def _new(self, grids: Sequence[GridRows]) -> Any:
        highs = highspy.Highs()
        for name, value in (_OPTIONS | {"time_limit": self._time_limit_seconds}).items():
            highs.setOptionValue(name, value)
        least, most = self._bounds.copy()
        for grid in grids:
            most[self.terms[id(grid.share)][0]] = grid.max_share
        starts, columns, values = self._fixed
        shape = (len(most), len(self._upper), len(values), highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize)
        arrays = (starts.astype(np.int32), columns.astype(np.int32), values, np.zeros(len(most), np.int32))
        highs.passModel(*shape, self._offset, self._costs, least, most, self._lower + self._upper, self._upper, *arrays)
        if self._ladders:
            rows, upper = self._ladders.bound_rows(grids[0].max_share)
            row, column = np.nonzero(rows)
            _add_rows(highs, row, column, rows[row, column], upper)
        return highs

    def _run(self, highs: Any) -> Floats:
        # Presolve can misjudge a model whose only feasible point is the floors, and a plain one is faster without.
        for presolve in ("off", "on") if self._is_plain else ("on", "off"):
            highs.setOptionValue("presolve", presolve)
            highs.run()
            if highs.getModelStatus() == Status.kOptimal:
                primal = np.array(highs.getSolution().col_value)
                return self._ladders.shares(primal) if self._ladders else primal
            if highs.getModelStatus() == Status.kTimeLimit:
                raise NoOptimum(Failure.TIMEOUT)
            highs.clearSolver()
        raise NoOptimum(Failure.OTHER)

    def _compile(self, expressions: Sequence[Any]) -> Linear:
        return Linear(expressions, self._column, self._parameters)


class _Rows:
    """One step's grid rows on their way into HiGHS."""

    def __init__(self, solver: Highs, highs: Any, grid: GridRows) -> None:
        self._highs, self._ladders, self.slope = highs, solver._ladders, grid.slope
        self._export = column, _, constant = solver.terms[id(grid.export)]
        self._columns, self._merged = np.unique(column, return_inverse=True)
        known = np.array([solver._column.get(id(each), -1) for each in grid.others])
        new = np.flatnonzero(known < 0)
        known[new] = highs.getNumCol() + np.arange(len(new))
        highs.addVars(len(new), np.zeros(len(new)), np.full(len(new), np.inf))
        self._rows, self._others, self._values = grid.rows, known[grid.columns], grid.values
        self._upper = grid.upper.copy()
        self._upper[: len(self.slope)] -= self.slope @ constant
        self.place: Ints = np.full(len(grid.upper), -1)
        """Of each row in HiGHS; −1 while it is left out."""

    def most_broken(self, primal: Floats | None) -> Ints:
        """Among the dense rows that are left out. `primal` may lack this round's own variables."""
        if primal is None:
            return np.zeros(0, int)
        count, (column, factor, _) = len(self.slope), self._export
        known: Mask = self._others < len(primal)
        over = np.bincount(self._rows[known], self._values[known] * primal[self._others[known]], len(self._upper))
        over = over[:count] + self.slope @ (factor * primal[column]) - self._upper[:count]
        broken = np.flatnonzero((over > _MET) & (self.place[:count] < 0))
        size = np.maximum(np.abs(self.slope[broken]).max(axis=1, initial=0), 1e-12)
        return np.sort(broken[np.argsort(-over[broken] / size, kind="stable")[:_ROWS_AT_A_TIME]])

    def add(self, dense: Ints, *, with_the_rest: bool = False) -> None:
        chosen = np.append(dense, np.arange(len(self.slope), len(self._upper))) if with_the_rest else dense
        first = self._highs.getNumRow()
        self.place[chosen] = first + np.arange(len(chosen))
        cells = (self._merged + len(self._columns) * np.arange(len(dense))[:, None]).ravel()
        sums = np.bincount(cells, (self.slope[dense] * self._export[1]).ravel(), len(dense) * len(self._columns))
        block = sums.astype(float, copy=False).reshape(len(dense), len(self._columns))
        rows, columns = np.nonzero(self._ladders.over_drops(block) if self._ladders else block)
        own = self.place[self._rows] >= first
        _add_rows(
            self._highs,
            np.concatenate([rows, self.place[self._rows[own]] - first]),
            np.concatenate([self._columns[columns], self._others[own]]),
            np.concatenate([block[rows, columns], self._values[own]]),
            self._upper[chosen],
        )


def _add_rows(highs: Any, rows: Ints, columns: Ints, values: Floats, upper: Floats) -> None:
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(len(upper))).astype(np.int32)
    lower = np.full(len(upper), -np.inf)
    highs.addRows(len(upper), lower, upper, len(values), starts, columns[order].astype(np.int32), values[order])


def _bodies(constraints: Sequence[Any]) -> list[Any]:
    """Each as an expression that is at most zero."""
    bodies = []
    for constraint in constraints:
        low, body, high = constraint.to_bounded_expression()
        if low is not None and high is not None and not constraint.equality:
            raise ValueError(f"{constraint} has two bounds; state each by itself")
        bodies.append(low - body if high is None else body - high)
    return bodies


def _bounds(variables: Sequence[Any]) -> Floats:
    """The lower ones, and the upper."""
    bounds = np.array([variable.bounds for variable in variables], float).T
    return np.ascontiguousarray(np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds))
