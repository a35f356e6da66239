"""Hands the Pyomo model to HiGHS as matrices.

Pyomo's own interface walks every term of every row on each change, which takes far longer than the solve. Here the
fixed constraints are compiled once, their coefficients re-evaluated per request, and the grid rows passed whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression
from pyomo.repn import generate_standard_repn

from scheduler.allocation.model.grid_rows import GridRows
from scheduler.allocation.solvers.interface import MIP_GAP, Failure, NoOptimum
from scheduler.domain.arrays import Floats

Status = highspy.HighsModelStatus


class _Formulas:
    """Numbers and sums of the model's parameters, as one matrix over those: Pyomo evaluates them far more slowly."""

    def __init__(self, terms: Sequence[Any]) -> None:
        self._constant = np.zeros(len(terms))
        entries = []
        for row, term in enumerate(terms):
            for factor, parameter in _addends(term):
                if parameter is None:
                    self._constant[row] += factor
                else:
                    entries.append((row, factor, parameter))
        self._rows, self._factors = np.array([e[0] for e in entries], int), np.array([e[1] for e in entries])
        self._parameters = [e[2] for e in entries]

    def evaluate(self) -> Floats:
        values = self._factors * np.array([parameter.value for parameter in self._parameters], float)
        return self._constant + np.bincount(self._rows, values, len(self._constant))


def _addends(formula: Any) -> Iterator[tuple[float, Any]]:
    """Each parameter in a formula with its factor; None stands for the number 1."""
    pending = [(1.0, formula)]  # a sum over all DERs nests too deeply for recursion
    while pending:
        factor, term = pending.pop()
        if isinstance(term, int | float):
            yield factor * term, None
        elif term.is_parameter_type():
            yield factor, term
        elif isinstance(term, SumExpression):
            pending += [(factor, part) for part in term.args]
        elif isinstance(term, NegationExpression):
            pending.append((-factor, term.args[0]))
        elif isinstance(term, ProductExpression) and any(isinstance(part, int | float) for part in term.args):
            number, rest = sorted(term.args, key=lambda part: not isinstance(part, int | float))
            pending.append((factor * number, rest))
        else:
            raise ValueError(f"a coefficient must be linear in the parameters, unlike {term}")


@dataclass(frozen=True)
class _Solution:
    column: dict[int, int]
    row: dict[int, int]
    primal: Floats
    dual: Floats
    row_prices: list[Floats]

    def values(self, variable: Any) -> Floats:
        start = self.column[id(variable[0])]
        return self.primal[start : start + len(variable)]

    def price(self, constraint: Any) -> float:
        return float(-self.dual[self.row[id(constraint)]])


class Highs:
    def __init__(self, model: Any, time_limit_seconds: float) -> None:
        self._time_limit_seconds = time_limit_seconds
        self._variables = list(model.component_data_objects(pyo.Var))
        self._column = {id(variable): n for n, variable in enumerate(self._variables)}
        self._integers = np.flatnonzero([variable.is_integer() for variable in self._variables])
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._row = {id(constraint): n for n, constraint in enumerate(constraints)}
        columns, coefficients, lower, upper, self._starts = [], [], [], [], [0]
        for constraint in constraints:
            low, body, high = constraint.to_bounded_expression()
            terms = self._linear(body)
            columns += [self._column[id(variable)] for variable in terms.linear_vars]
            coefficients += terms.linear_coefs
            self._starts.append(len(columns))
            lower.append(-np.inf if low is None else low - terms.constant)
            upper.append(np.inf if high is None else high - terms.constant)
        self._columns = np.array(columns)
        objective = self._linear(model.cost.expr)
        self._priced = [self._column[id(variable)] for variable in objective.linear_vars]
        parts = (coefficients, lower, upper, objective.linear_coefs, [objective.constant])
        self._formulas = [_Formulas(terms) for terms in parts]
        # Most variables are free; only the bounds of the others are read again for each solve.
        self._bounded = [n for n, variable in enumerate(self._variables) if variable.bounds != (None, None)]

    def refresh(self) -> None:
        evaluated = [formulas.evaluate() for formulas in self._formulas]
        self._coefficients, self._lower, self._upper, self._costs, (self._offset,) = evaluated

    def solve(self, grids: Sequence[GridRows]) -> _Solution:
        variables, column = list(self._variables), dict(self._column)
        blocks = [(self._coefficients, self._columns, self._starts)]
        for grid in grids:
            for variable in grid.variables:
                if column.setdefault(id(variable), len(variables)) == len(variables):
                    variables.append(variable)
            place = np.array([column[id(variable)] for variable in grid.variables])
            blocks.append((grid.matrix.data, place[grid.matrix.indices], grid.matrix.indptr))
        matrix = sp.vstack([sp.csr_array(block, shape=(len(block[2]) - 1, len(variables))) for block in blocks], "csr")
        upper = np.concatenate([self._upper, *(grid.upper for grid in grids)])
        lower = np.append(self._lower, np.full(len(upper) - len(self._lower), -np.inf))
        bounded = [*self._bounded, *range(len(self._variables), len(variables))]
        bounds = np.full((len(variables), 2), np.nan)
        bounds[bounded] = np.array([variables[n].bounds for n in bounded], float)
        least, most = np.nan_to_num(bounds[:, 0], nan=-np.inf), np.nan_to_num(bounds[:, 1], nan=np.inf)
        costs, integer = np.zeros(len(variables)), np.zeros(len(variables), np.int32)
        costs[self._priced], integer[self._integers] = self._costs, 1

        found = self._run(costs, least, most, lower, upper, matrix, integer)
        if self._integers.size:  # with the choices held, the rest is exact and has prices
            least[self._integers] = most[self._integers] = np.round(np.array(found.col_value)[self._integers])
            found = self._run(costs, least, most, lower, upper, matrix, 0 * integer)
        dual = np.array(found.row_dual)
        _, *row_prices = np.split(-dual, np.cumsum([len(block[2]) - 1 for block in blocks[:-1]]))
        return _Solution(column, self._row, np.array(found.col_value), dual, row_prices)

    def _run(
        self, costs: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats, matrix: Any, integer: Any
    ) -> Any:
        for presolve in ("on", "off"):  # presolve can misjudge a model whose only feasible point is the floors
            highs = highspy.Highs()
            options = {"output_flag": False, "threads": 1, "presolve": presolve, "time_limit": self._time_limit_seconds}
            for name, value in (options | {"mip_rel_gap": MIP_GAP, "mip_feasibility_tolerance": 1e-8}).items():
                highs.setOptionValue(name, value)
            shape = (len(costs), len(upper), matrix.nnz, highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize)
            arrays = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integer)
            highs.passModel(*shape, self._offset, costs, least, most, lower, upper, *arrays)
            highs.run()
            if highs.getModelStatus() == Status.kOptimal:
                return highs.getSolution()
            if highs.getModelStatus() == Status.kTimeLimit:
                raise NoOptimum(Failure.TIMEOUT)
        raise NoOptimum(Failure.OTHER)

    @staticmethod
    def _linear(expression: Any) -> Any:
        terms = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not terms.is_linear():
            raise ValueError(f"HiGHS is given linear terms only, not {expression}")
        return terms
