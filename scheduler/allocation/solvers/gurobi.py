"""Gurobi, through Pyomo's own interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from config.errors import SolverError
from scheduler.allocation.model.grid_rows import GridRows
from scheduler.allocation.solvers.interface import MIP_GAP, Failure, NoOptimum
from scheduler.domain.arrays import Floats

_WAY_OUT = 'or set allocation.solver = "highs"'


@dataclass(frozen=True)
class _Solution:
    duals: Any
    row_prices: list[Floats]

    def values(self, variable: Any) -> Floats:
        return np.array([pyo.value(item) for item in variable.values()], float)

    def price(self, constraint: Any) -> float:
        return -float(self.duals.get(constraint, 0))


class Gurobi:
    def __init__(self, model: Any, time_limit_seconds: float) -> None:
        self._model = model
        self._options = {"TimeLimit": time_limit_seconds, "MIPGap": MIP_GAP, "Threads": 1, "FeasibilityTol": 1e-8}
        require_licence()

    def refresh(self) -> None:
        """Nothing to do: every solve reads the whole model."""

    def solve(self, grids: Sequence[GridRows]) -> _Solution:
        steps = list(self._model.step.values())
        for step, grid in zip(steps, grids, strict=True):
            for share, most in zip(grid.share.values(), grid.max_share.tolist(), strict=True):
                share.setub(most)
            step.del_component("grid")
            step.grid = grid.as_constraint()
        variables = self._model.component_data_objects(pyo.Var)
        # With the binaries and the bilinear terms' multipliers held, the rest is linear and has prices.
        held = [item for item in variables if item.is_integer() or item.parent_component().local_name == "multiplier"]
        domains = [item.domain for item in held]
        if held:
            self._run(prices=False)
        try:
            for item in held:
                item.fix(round(item.value))
                item.domain = pyo.Reals
            duals = self._run(prices=True)
        finally:
            for item, domain in zip(held, domains, strict=True):
                item.unfix()
                item.domain = domain
        row_prices = [np.zeros(len(grid.upper)) for grid in grids]
        for step, prices in zip(steps, row_prices, strict=True):
            prices[list(step.grid)] = [-duals[row] for row in step.grid.values()]
        return _Solution(duals, row_prices)

    def _run(self, *, prices: bool) -> Any:
        import gurobipy
        from pyomo.solvers.plugins.solvers.gurobi_persistent import GurobiPersistent

        try:
            with GurobiPersistent(manage_env=True, options={"OutputFlag": 0}) as solver:
                solver.set_instance(self._model)
                solver.solve(options=self._options, load_solutions=False, save_results=False)
                status = solver.get_model_attr("Status")
                if status != gurobipy.GRB.OPTIMAL:
                    raise NoOptimum(Failure.TIMEOUT if status == gurobipy.GRB.TIME_LIMIT else Failure.OTHER)
                solver.load_vars()
                constraints = self._model.component_data_objects(pyo.Constraint, active=True) if prices else ()
                return {constraint: solver.get_linear_constraint_attr(constraint, "Pi") for constraint in constraints}
        except gurobipy.GurobiError as error:
            if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise SolverError(f"Gurobi's licence is too small for this site. Use a full one, {_WAY_OUT}.") from None
            raise SolverError(f"Gurobi failed: {error}") from None


def require_licence() -> None:
    try:
        import gurobipy
    except ImportError:
        raise SolverError(f"Gurobi is not installed. Install nonfirm with the extra `gurobi`, {_WAY_OUT}.") from None
    try:
        gurobipy.Env(params={"OutputFlag": 0}).dispose()
    except gurobipy.GurobiError as error:
        raise SolverError(f"Gurobi has no usable licence ({error}). Install one, {_WAY_OUT}.") from None
