"""The bilevel model in Pyomo. Every policy, tier and solver uses this one statement of it.

It is built once. A request sets its parameters, and each round of linearisation replaces its grid rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from config.planning import AllocationSettings
from scheduler.allocation.model.grid_rows import Linearisation, state_grid
from scheduler.allocation.model.priority import Order, junior_waits, lifo, senior_served
from scheduler.allocation.model.request import Request
from scheduler.allocation.paper import kkt
from scheduler.allocation.solvers.highs import Highs
from scheduler.allocation.solvers.interface import Solver
from scheduler.domain.arrays import Floats


def allocation(step: Any, der: int) -> Any:
    """A DER gets its floor, and its rung's share of what it asks above that."""
    return step.base[der] + step.asked[der] * step.share[step.model().rung[der]]


def site_capacity(step: Any) -> Any:
    """Eq. 2."""
    return pyo.quicksum(step.counts[der] * allocated for der, allocated in step.allocated.items()) <= step.capacity


def owner_response(step: Any, der: int) -> Any:
    """Eqs. 14 and 15, solved: the whole allocation if the DER runs, else its minimum."""
    return step.runs[der] * step.allocated[der] + step.idle_export[der]


def grid_usage_cost(step: Any, rules: AllocationSettings) -> Any:
    """Eq. 4, in €/h. The grid rows hold `overload` above the sum of eq. 13, in squared percentage points."""
    return rules.base_charge_eur_per_h + rules.penalty_eur_per_h * step.overload / 100**2


def curtailment_cost(step: Any, rules: AllocationSettings, order: Order) -> Any:
    """The second term of eq. 1, in €/h. The weights differ just enough to settle ties for the seniors."""
    return pyo.quicksum(
        rules.curtailment_cost_eur_per_mwh * weight * (step.base[der] + step.asked[der] - step.allocated[der])
        for der, weight in enumerate(order.weight.tolist())
    )


def share_change(model: Any, later: int, rung: int, sign: int) -> Any:
    """Smoothing: `change` is at least the difference between two neighbouring steps' shares, either way."""
    return model.change[later, rung] >= sign * (model.step[later].share[rung] - model.step[later - 1].share[rung])


@dataclass(frozen=True, eq=False)
class Answer:
    share: Floats
    """Per rung."""
    export_mw: Floats
    limit_prices: Floats
    """€/h per unit of each limit row."""
    penalty_prices: Floats
    capacity_eur_per_mwh: float


class Model:
    def __init__(
        self, order: Order, rules: AllocationSettings, capacity_mw: Floats, steps: int = 1, step_hours: float = 1
    ) -> None:
        self.order, self.rules = order, rules
        self._smoothing_eur_per_h = rules.smoothing_eur / step_hours
        # Solvers' tolerances are absolute, so a typical DER is given the same worth on a roof as in a wind farm.
        self._scale = 100 / (rules.curtailment_cost_eur_per_mwh * max(float(capacity_mw.mean()), 1e-3))
        self.pyomo = model = pyo.ConcreteModel()
        model.ders, model.rungs = pyo.RangeSet(0, len(order.rung) - 1), pyo.RangeSet(0, order.count - 1)
        model.links = pyo.Set(initialize=order.links, dimen=2)
        model.rung = pyo.Param(model.ders, initialize=dict(enumerate(order.rung.tolist())))
        model.step = pyo.Block(range(steps), rule=lambda step, _: self._state_step(step))
        model.later = pyo.Set(initialize=range(1, steps))
        model.change = pyo.Var(model.later, model.rungs, bounds=(0, 1))
        model.change_price = pyo.Param(model.later, model.rungs, mutable=True, initialize=0)
        model.share_change = pyo.Constraint(model.later, model.rungs, [1, -1], rule=share_change)
        model.cost = pyo.Objective(expr=self._scale * self.objective())
        self._solver = _solver(model, rules)

    def objective(self) -> Any:
        """Eq. 1, per hour of a step."""
        model = self.pyomo
        return pyo.quicksum(
            grid_usage_cost(step, self.rules) + curtailment_cost(step, self.rules, self.order)
            for step in model.step.values()
        ) + pyo.quicksum(model.change_price[key] * change for key, change in model.change.items())

    def pose(self, requests: Sequence[Request]) -> None:
        """Set the parameters: one request for each step of the model."""
        for step, request in zip(self.pyomo.step.values(), requests, strict=True):
            base_mw = request.base_mw
            _assign(step.base, base_mw)
            _assign(step.asked, request.asked_mw)
            _assign(step.least, np.minimum(request.min_mw, base_mw))
            _assign(step.idle_export, request.export(base_mw) * request.idle)
            _assign(step.runs, np.where(request.idle, 0.0, 1.0))
            _assign(step.counts, request.is_export.astype(float))
            step.capacity = min(request.room_mw, request.wanted_mw.sum() + 1)
        _assign(self.pyomo.change_price, self.change_prices(requests).ravel())
        self._solver.refresh()

    def change_prices(self, requests: Sequence[Request]) -> Floats:
        """€/h for a change of 1 in each rung's share into each later step. A DER that asks nothing has no share."""
        asks = np.array([request.asked_mw > 0 for request in requests])
        counts = [self.order.total(both.astype(float)) for both in asks[1:] & asks[:-1]]
        return self._smoothing_eur_per_h * np.reshape(counts, (-1, self.order.count))

    def solve(self, grids: Sequence[Linearisation]) -> list[Answer]:
        """The optimum under these rows. Raises NoOptimum."""
        steps = list(self.pyomo.step.values())
        solution = self._solver.solve([state_grid(step, grid) for step, grid in zip(steps, grids, strict=True)])
        answers = []
        for step, grid, row_prices in zip(steps, grids, solution.row_prices, strict=True):
            prices = row_prices / self._scale
            limits, loadings = len(grid.limit_room), len(grid.penalty_room)
            answers.append(
                Answer(
                    share=(grid.order or self.order).tidy(solution.values(step.share)),
                    export_mw=solution.values(step.export),
                    limit_prices=prices[:limits],
                    penalty_prices=100 * prices[limits : limits + loadings],
                    capacity_eur_per_mwh=solution.price(step.site_capacity) / self._scale,
                )
            )
        return answers

    def _state_step(self, step: Any) -> None:
        model = step.model()
        for name in ("base", "asked", "least", "runs", "idle_export", "counts"):
            step.add_component(name, pyo.Param(model.ders, mutable=True, initialize=0))
        step.capacity = pyo.Param(mutable=True, initialize=0)
        step.share = pyo.Var(model.rungs, bounds=(0, 1), initialize=0)  # a solver skips one that no row mentions
        step.allocated = pyo.Expression(model.ders, rule=allocation)
        step.overload = pyo.Var(bounds=(0, None))
        step.excess = pyo.Var(pyo.NonNegativeIntegers, dense=False, bounds=(0, None))
        step.squared_excess = pyo.Var(pyo.NonNegativeIntegers, dense=False, bounds=(0, None))

        step.site_capacity = pyo.Constraint(rule=site_capacity)
        if self.order.strict:
            step.served = pyo.Var(model.rungs, domain=pyo.Binary)
            step.senior_served = pyo.Constraint(model.rungs, rule=senior_served)
            step.junior_waits = pyo.Constraint(model.links, rule=junior_waits)
        else:
            step.lifo = pyo.Constraint(model.links, rule=lifo)
        if self.rules.formulation == "kkt":
            step.export = pyo.Var(model.ders)
            kkt.state_owners(step, bilinear=self.rules.solver == "gurobi")
        else:
            step.export = pyo.Expression(model.ders, rule=owner_response)


def _solver(model: Any, rules: AllocationSettings) -> Solver:
    if rules.solver == "gurobi":
        from scheduler.allocation.solvers.gurobi import Gurobi

        return Gurobi(model, rules.time_limit_seconds)
    return Highs(model, rules.time_limit_seconds)


def _assign(parameter: Any, values: Floats) -> None:
    parameter.store_values(dict(zip(parameter.keys(), values.tolist(), strict=True)), check=False)
