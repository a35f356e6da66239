"""A plan always exists, and whatever it had to do without is marked."""

import sys

import gurobipy
import numpy as np
import pytest
from pytest import approx

from config.errors import SolverError
from scheduler.allocation.planner import make_plan
from scheduler.allocation.search import settle
from scheduler.grid.network import Grid
from tests.support.audit import assert_promise, assert_rules
from tests.support.feeders import START, der, inputs_of, network, plan_of, random_site, site_of


def congested(**settings):
    ders = der("A", 1, 8, 1, firm_mw=1), der("B", 1, 8, 2)
    return site_of(network((0, 1, 10), loads=[(1, 0)]), *ders, penalty_eur_per_h=0, **settings)


def misjudge(monkeypatch, change):
    """Let pandapower disagree with the fast power flow once the grid is set up."""
    judge = Grid.judge
    monkeypatch.setattr(Grid, "_agrees", lambda *_: True)
    monkeypatch.setattr(Grid, "judge", lambda grid, *args, **options: change(grid, judge(grid, *args, **options)))


@pytest.mark.parametrize("priority", ["lifo", "lifo-strict", "pro-rata"])
def test_a_step_that_pandapower_fails_is_tightened_and_checked_again(monkeypatch, priority):
    misjudge(monkeypatch, lambda grid, values: values * grid.gauges.per_kind(1.05, 1, 1))
    site = congested(priority=priority)
    plan = plan_of(site)
    assert 9 < plan.limit_mw.sum() < 10 / 1.05 + 0.01
    assert plan.verdicts[0].passed
    assert not plan.degraded
    assert_rules(site, plan)


def test_a_step_that_never_passes_gets_the_floors_and_is_marked(monkeypatch):
    misjudge(monkeypatch, lambda grid, values: None)
    plan = plan_of(congested())
    assert plan.limit_mw[0].tolist() == plan.secure_mw[0].tolist() == [1, 0]
    assert plan.degraded
    assert plan.verdicts[0].degraded
    assert not plan.verdicts[0].passed


def test_a_load_without_a_power_flow_costs_only_its_own_step():
    site = site_of(network((0, 1, 10, 5, 5), loads=[(1, 1)]), der("A", 1, 3, firm_mw=0.5))
    plan = plan_of(site, [[3]] * 3, load_scale=[1, 500, 1])
    assert plan.limit_mw[:, 0].tolist() == [3, 0.5, 3]
    assert [(fallback.source, fallback.steps) for fallback in plan.fallbacks] == [("grid", (1,))]


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_a_timeout_is_never_taken_for_an_optimum(solver):
    ders = [der(f"D{n}", 1 + n % 3, 4, n) for n in range(12)]
    net = network((0, 1, 12, 1, 1), (1, 2, 8, 1, 1), (2, 3, 5, 1, 1))
    site = site_of(net, *ders, solver=solver, time_limit_seconds=1e-9)
    plan = plan_of(site)
    assert [fallback.source for fallback in plan.fallbacks] == ["solver"]
    assert "ran out of time" in plan.warnings[0]
    assert_promise(site, inputs_of(site), plan, samples=4)


def test_an_allocation_that_does_not_settle_is_scaled_down_until_it_is_safe_and_marked(monkeypatch):
    monkeypatch.setattr(settle, "MAX_ROUNDS", 0)
    plan = plan_of(congested())
    assert plan.limit_mw.sum() == approx(10, abs=0.1)
    assert plan.verdicts[0].passed
    assert "did not settle" in plan.warnings[0]
    assert plan.degraded
    assert plan.verdicts[0].degraded
    assert [(fallback.source, fallback.steps) for fallback in plan.fallbacks] == [("solver", (0,))]


def test_gurobi_missing_is_said_even_on_a_day_that_needs_no_solve(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(SolverError, match="not installed"):
        plan_of(congested(solver="gurobi"), [1, 1])


def test_gurobi_without_a_licence_says_so(monkeypatch, tmp_path):
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\nKEY=NONE\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    with pytest.raises(SolverError, match="no usable licence"):
        plan_of(congested(solver="gurobi"))


def test_a_site_beyond_the_bundled_licence_says_so():
    with gurobipy.Env(params={"OutputFlag": 0}) as environment:
        if environment.getParam("LicenseID"):
            pytest.skip("this machine has a full licence")
    site = site_of(network((0, 1, 10)), *[der(f"D{n}", 1, 1, n) for n in range(60)], solver="gurobi", formulation="kkt")
    with pytest.raises(SolverError, match="licence is too small"):
        plan_of(site)


def test_a_step_does_not_depend_on_its_neighbours_or_on_earlier_runs():
    site, inputs = random_site(5)
    whole = make_plan(site, inputs, created=START)
    alone = plan_of(site, inputs.forecast_mw[1], price=90, load_scale=inputs.demand.scale[1])
    assert whole.curtailed[1].any()
    assert np.array_equal(whole.limit_mw[1], alone.limit_mw[0])
    assert make_plan(site, inputs, created=START).id == whole.id


def test_the_progress_callback_can_end_a_run():
    def stop(done, total):
        if done == 1:
            raise KeyboardInterrupt

    site = congested()
    with pytest.raises(KeyboardInterrupt):
        make_plan(site, inputs_of(site, [[8, 8], [8, 7], [8, 6]]), created=START, progress=stop)
