"""Pyomo's linear expressions as arrays. Pyomo walks every term on each change, which takes longer than a solve."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression
from pyomo.repn import generate_standard_repn

from scheduler.domain.arrays import Floats


class Parameters:
    """Those that the compiled expressions mention. The first stands for the number 1."""

    def __init__(self) -> None:
        self._place: dict[int, int] = {}
        self._items: list[Any] = []

    def place(self, parameter: Any) -> int:
        if id(parameter) not in self._place:
            self._items.append(parameter)
            self._place[id(parameter)] = len(self._items)
        return self._place[id(parameter)]

    def values(self) -> Floats:
        return np.array([1.0, *(item.value for item in self._items)], float)


class Linear:
    """Expressions that are linear in the variables, with coefficients that are polynomials of the parameters."""

    def __init__(self, expressions: Sequence[Any], column: Mapping[int, int], parameters: Parameters) -> None:
        forms = [generate_standard_repn(each, compute_values=False, quadratic=False) for each in expressions]
        if not all(form.is_linear() for form in forms):
            raise ValueError("HiGHS is given linear terms only")
        self._shape = len(forms), len(column)
        self._starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
        self._columns = np.array([column[id(variable)] for form in forms for variable in form.linear_vars], int)
        formulas = [*(each for form in forms for each in form.linear_coefs), *(form.constant for form in forms)]
        terms = [(row, *term) for row, formula in enumerate(formulas) for term in _monomials(formula)]
        self._rows, self._factors = np.array([t[0] for t in terms], int), np.array([t[1] for t in terms], float)
        self._places = np.zeros((len(terms), max((len(term[2]) for term in terms), default=0)), int)
        for places, (_, _, own) in zip(self._places, terms, strict=True):
            places[: len(own)] = [parameters.place(parameter) for parameter in own]

    def evaluate(self, values: Floats) -> tuple[Any, Floats]:
        """The matrix over the variables, and the constants."""
        count = len(self._columns)
        sums = np.bincount(self._rows, self._factors * values[self._places].prod(axis=1), count + self._shape[0])
        return sp.csr_array((sums[:count], self._columns, self._starts), shape=self._shape, copy=True), sums[
            count:
        ].astype(float)


def _monomials(formula: Any) -> Iterator[tuple[float, tuple[Any, ...]]]:
    """Each product of parameters in a formula, with its factor."""
    pending = [(1.0, formula)]  # a sum over all DERs nests too deeply for recursion
    while pending:
        factor, term = pending.pop()
        if isinstance(term, int | float):
            yield factor * term, ()
        elif term.is_parameter_type():
            yield factor, (term,)
        elif isinstance(term, SumExpression):
            pending += [(factor, part) for part in term.args]
        elif isinstance(term, NegationExpression):
            pending.append((-factor, term.args[0]))
        elif isinstance(term, ProductExpression):
            for (first, left), (second, right) in product(*map(_monomials, term.args)):
                yield factor * first * second, left + right
        else:
            raise ValueError(f"a coefficient must be a polynomial of the parameters, unlike {term}")
