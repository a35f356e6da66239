"""Works, ratings, losses and limits per element, on lossless cables whose limits can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from scheduler.allocation.planner import make_plan
from scheduler.domain.standing import CaseName
from scheduler.domain.terms import Limits, Terms
from tests.support.feeders import START, der, inputs_of, network, plan_of, site_of
from tests.support.standing import Standing, assert_within, corners, outage, plan_with, with_tie

NO_PENALTY = {"penalty_eur_per_h": 0}


def twin_cables(*ders, grid=None, **allocation):
    site = site_of(network((0, 1, 10), (0, 1, 10)), *ders, grid=grid, **NO_PENALTY | allocation)
    return replace(site, contingencies="all")


def test_a_step_is_safe_in_a_state_however_briefly_it_lasts():
    net = network((0, 1, 10), (0, 2, 10))
    tie = with_tie(net, 2, 1, 3)
    works = outage("line 0", "out", 119, 121), outage(f"switch {tie}", "closed", 119, 121)
    plan = plan_with(site_of(net, der("A", 1, 8), **NO_PENALTY), *works, forecast_mw=[[8]] * 4)
    assert plan.limit_mw[:, 0] == approx([8, 3, 3, 8], abs=2e-3)
    reading = plan.causes[1, "A"].reading
    assert (reading.element, reading.case) == ("line 2", CaseName(("line 0 out", "switch 0 closed")))
    assert [verdict.cases for verdict in plan.verdicts] == [1, 2, 2, 1]


def test_a_rating_lowers_the_limit_and_moves_the_safe_loading_with_it():
    site = site_of(network((0, 1, 10)), der("A", 1, 9), **NO_PENALTY)
    plan = plan_with(site, outage("line 0", 0.6), forecast_mw=[[9], [1]])
    assert plan.allocated_mw[0] == approx([6], abs=2e-3)
    assert 4.75 < plan.limit_mw[1, 0] <= 0.8 * 6


def test_only_a_der_that_no_state_supplies_asks_for_nothing():
    site = site_of(network((0, 1, 10)), der("A", 1, 5, firm_mw=1))
    plan = plan_with(site, outage("line 0", "out", 0, 90), forecast_mw=[[5]] * 2)
    assert (plan.available_mw[:, 0].tolist(), plan.limit_mw[:, 0].tolist()) == ([0, 5], [1, 5])
    assert [verdict.unsupplied for verdict in plan.verdicts] == [("A",), ()]
    assert not plan.degraded


def test_an_outage_list_that_was_never_read_gives_the_floors():
    site = site_of(network((0, 1, 10)), der("A", 1, 5, firm_mw=1))
    plan = make_plan(site, replace(inputs_of(site), outages=None), created=START)
    assert plan.limit_mw.tolist() == [[1]]
    assert [fallback.source for fallback in plan.fallbacks] == ["outages"]


def test_new_works_may_lower_a_promise_and_say_so():
    site = site_of(network((0, 1, 10), (0, 1, 10)), der("A", 1, 15), **NO_PENALTY)
    inputs, promised = replace(inputs_of(site), outages=(outage("line 0", "out"),)), np.array([[15.0]])
    plan = make_plan(site, inputs, created=START, terms=Terms(promised=Limits(promised, promised)))
    assert plan.limit_mw[0] == approx([10], abs=2e-3)
    assert "line 1 at 150.0% (limit 100.0%) with line 0 out" in plan.broken_promises[0].reason


@pytest.mark.parametrize(
    ("grid", "allocation"),
    [({}, {}), ({"model": "lindistflow"}, {}), ({}, {"policy": "lifo-only"}), ({}, {"policy": "opf-only"})],
)
def test_every_policy_and_model_allows_for_a_loss(grid, allocation):
    plan = plan_of(twin_cables(der("A", 1, 30), grid={"emergency_loading_pct": 120} | grid, **allocation))
    assert plan.limit_mw[0] == approx([12], abs=5e-3)
    assert "trips" in str(plan.causes[0, "A"].reading)
    assert (plan.verdicts[0].cases, plan.verdicts[0].judged_cases) == (3, 3)


def test_spare_capacity_and_the_secure_tier_allow_for_a_loss():
    site = twin_cables(der("A", 1, 30, 1), der("B", 1, 8, 1, marginal_cost_eur_per_mwh=50))
    plan = plan_of(site, [[1, 0], [8, 8]], price=[90, 10])
    assert 9.9 < plan.limit_mw[0].sum() <= 10.001
    assert plan.limit_mw[1].tolist() == [8, 8]
    assert plan.secure_mw[1] == approx([5, 5], abs=2e-3)


def test_a_loss_that_fails_at_the_floors_is_named_and_floors_nobody():
    net = network((0, 1, 50), (0, 1, 50, 60, 60), loads=[(1, 20)])
    plan = plan_of(replace(site_of(net, der("A", 1, 5)), contingencies=("line 0",)))
    assert plan.limit_mw.tolist() == [[5]]
    assert plan.verdicts[0].failed_cases == (CaseName(lost="line 0"),)
    assert "if line 0 trips" in plan.warnings[0]


def test_a_loss_that_darkens_a_load_is_judged_on_what_stays():
    net = network((0, 1, 10), (1, 2, 10), loads=[(2, 4)])
    for lost in ("line 1", "bus 2"):
        site = replace(site_of(net, der("A", 1, 20), **NO_PENALTY), contingencies=(lost,))
        assert plan_of(site).limit_mw[0] == approx([10], abs=2e-3)  # 14 with the load


@pytest.mark.parametrize(("limits", "expected_mw"), [("site", [10, 10]), ("network", [5, 10])])
def test_an_element_takes_the_tighter_of_its_own_limit_and_the_sites(limits, expected_mw):
    net = network((0, 1, 10), (0, 2, 10))
    net.line["max_loading_percent"] = [50, 150]
    site = site_of(net, der("A", 1, 20), der("B", 2, 20), grid={"limits": limits}, priority="none", **NO_PENALTY)
    assert plan_of(site).limit_mw[0] == approx(expected_mw, abs=2e-3)


def test_an_elements_own_limit_after_a_loss_counts():
    site = twin_cables(der("A", 1, 30), grid={"limits": "network", "emergency_loading_pct": 130})
    site.net.line["max_loading_percent_nminus1"] = [110, np.nan]
    assert plan_of(site).limit_mw[0] == approx([11], abs=2e-3)


def test_a_voltage_whose_tangent_denies_the_floors_settles():
    """The source is a hair under the limit, and exports on the other feeder bend that bus's voltage down."""
    net = network((0, 1, 60, 0.01, 6), (1, 2, 12, 3, 1), (1, 3, 30, 0.01, 0.01), source_pu=1.0499)
    site = site_of(net, der("A", 2, 3), der("B", 3, 12), grid={"vm_max_pu": 1.05}, priority="none", **NO_PENALTY)
    plan = plan_of(site)
    assert not plan.degraded
    for export_mw in corners(plan):
        assert_within(Standing(site).run(export_mw))


def test_a_state_without_a_source_gives_the_floors_and_is_marked():
    net = network((0, 1, 10))
    pp.create_load(net, 1, 1)
    plan = plan_with(site_of(net, der("A", 1, 5, firm_mw=1)), outage("bus 0", "out"))
    assert plan.limit_mw.tolist() == [[1]]
    assert "with bus 0 out" in plan.fallbacks[0].message
