"""The KKT form and the reduced form are the same problem, and both solvers get the same model."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import config
from scheduler.allocation.model.bilevel import Model
from scheduler.allocation.planner import make_plan
from scheduler.domain.horizon import Horizon
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.site_files import load_site
from tests.support.feeders import START, random_site

FORMS = [("highs", "kkt"), ("gurobi", "kkt"), ("gurobi", "reduced")]


def cost_eur(plan):
    curtailed_mwh = (plan.available_mw - plan.allocated_mw).sum() * plan.horizon.step_hours
    return 10 * curtailed_mwh + sum(verdict.penalty_eur for verdict in plan.verdicts)


def planned(site, inputs, solver="highs", formulation="reduced"):
    settings = site.settings
    grid = settings.grid.model_copy(update={"model": "lindistflow"})
    allocation = settings.allocation.model_copy(update={"solver": solver, "formulation": formulation})
    site = replace(site, settings=settings.model_copy(update={"grid": grid, "allocation": allocation}))
    return make_plan(site, inputs, created=START)


def test_all_forms_cost_the_same_on_the_papers_case():
    site = load_site(Path(config.__file__).parent / "example" / "site.toml")
    inputs = gather_inputs(site, Horizon.of_day(date(2026, 7, 25), site.settings.zone, 60), START)
    reference = cost_eur(planned(site, inputs))
    for form in FORMS:
        plan = planned(site, inputs, *form)
        assert not plan.degraded
        assert cost_eur(plan) == approx(reference, rel=0.005), form


@pytest.mark.parametrize("seed", range(300, 310))
def test_on_random_feeders_they_agree_and_each_owner_does_its_own_best(seed, monkeypatch):
    site, inputs = random_site(seed, meshed=False)
    reference = cost_eur(planned(site, inputs))
    pose, solve, posed, seen = Model.pose, Model.solve, [], []

    def watch(model, grids):
        (answer,) = solve(model, grids)
        seen.append((posed[-1], posed[-1].allocated(answer.share[model.order.rung]), answer.export_mw))
        return [answer]

    monkeypatch.setattr(Model, "pose", lambda model, requests: (posed.extend(requests), pose(model, requests)))
    monkeypatch.setattr(Model, "solve", watch)
    for form in FORMS:
        plan = planned(site, inputs, *form)
        assert cost_eur(plan) == approx(reference, rel=0.005, abs=1e-3), form

    # The exports that the solvers found under the KKT conditions, and those in the plan, against each owner's LP.
    cost = np.nan_to_num(site.register.marginal_cost_eur_per_mwh)

    def owners_best_mw(price, allocated_mw):
        bounds = list(zip(np.minimum(site.register.min_mw, allocated_mw), allocated_mw, strict=True))
        return linprog(cost - price, bounds=bounds).x

    assert seen
    for request, allocated_mw, export_mw in seen:
        assert export_mw == approx(owners_best_mw(30 if request.idle.any() else 90, allocated_mw), abs=1e-5)
    for price, allocated_mw, expected_mw in zip([30, 90], plan.allocated_mw, plan.expected_mw, strict=True):
        assert expected_mw == approx(owners_best_mw(price, allocated_mw), abs=1e-6)
