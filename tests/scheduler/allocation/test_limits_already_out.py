"""Promised limits, and what silent gateways may still follow."""

import numpy as np
import pytest
from pytest import approx

from scheduler.allocation.planner import make_plan, plan_around
from scheduler.domain.terms import Limits, Terms
from tests.support.audit import assert_promise
from tests.support.feeders import START, der, inputs_of, network, plan_of, random_site, site_of


def both_tiers(*mw):
    return Limits(np.array([mw], float), np.array([mw], float))


@pytest.fixture(scope="module")
def site():
    """Senior and Junior share 10 MW and a load of 4 MW; Apart is last in the same order, on a feeder of its own."""
    ders = der("Senior", 1, 9, 1, firm_mw=1), der("Junior", 1, 9, 2), der("Apart", 2, 5, 3)
    return site_of(network((0, 1, 10), (0, 2, 10), loads=[(1, 4)]), *ders, penalty_eur_per_h=0, release_spare=False)


def test_a_running_der_is_not_counted_idle():
    site = site_of(network((0, 1, 10)), der("CHP", 1, 6, 1, marginal_cost_eur_per_mwh=90), der("PV", 1, 8, 2))
    assert plan_of(site, price=10).limit_mw[0, 1] == 8
    assert plan_of(site, price=10, terms=Terms(running=np.array([[True, False]]))).limit_mw[0, 1] == approx(4, 1e-3)


def test_a_safe_promise_outranks_priority_and_the_forecast(site):
    plan = plan_of(site, [9, 2, 5], terms=Terms(promised=both_tiers(3, 9, 5)))
    assert plan.limit_mw[0] == approx([5, 9, 5], abs=2e-3)
    assert plan.allocated_mw[0] == approx([5, 2, 5], abs=2e-3)
    assert plan.broken_promises == ()


def test_an_unsafe_promise_is_cut_no_more_than_needed_juniors_first_and_says_why(site):
    plan = plan_of(site, load_scale=0.25, terms=Terms(promised=both_tiers(7, 7, 5)))
    assert plan.limit_mw[0] == approx([7, 4, 5], abs=2e-3)
    assert {(cut.der, cut.tier, cut.promised_mw) for cut in plan.broken_promises} == {
        ("Junior", "limit", 7),
        ("Junior", "secure", 7),
    }
    assert "line 0 at 130.0%" in plan.broken_promises[0].reason
    assert not plan.degraded


def test_promised_spare_capacity_is_cut_before_promised_energy(site):
    plan = plan_of(site, [2, 7, 5], load_scale=0.25, terms=Terms(promised=both_tiers(7, 7, 5)))
    assert plan.limit_mw[0] == approx([4, 7, 5], abs=2e-3)


@pytest.mark.parametrize("seed", range(200, 210))
def test_a_replan_keeps_what_it_does_not_record_stays_safe_and_then_stands_still(seed):
    site, before = random_site(seed)
    rng = np.random.default_rng(seed)
    forecast_mw = site.register.capacity_mw * rng.random(before.forecast_mw.shape)
    after = inputs_of(site, forecast_mw, price=rng.choice([30, 90], 2), load_scale=before.demand.scale * 0.7)

    def replan(plan, inputs):
        return make_plan(site, inputs, created=START, terms=Terms(promised=Limits(plan.limit_mw, plan.secure_mw)))

    first = make_plan(site, before, created=START)
    assert np.array_equal(replan(first, before).limit_mw, first.limit_mw)
    second = replan(first, after)
    assert_promise(site, after, second)
    lowered = {(step, site.register.ids[der]) for step, der in np.argwhere(second.limit_mw < first.limit_mw)}
    assert lowered == {(cut.step, cut.der) for cut in second.broken_promises if cut.tier == "limit"}
    third = replan(second, after)
    assert np.array_equal(third.limit_mw, second.limit_mw)
    assert np.array_equal(third.secure_mw, second.secure_mw)


def test_others_get_what_is_safe_around_a_silent_gateway(site):
    plan = plan_of(site, [9, 2, 5])
    around = plan_around(site, inputs_of(site, [9, 2, 5]), plan, both_tiers(0, 8, 0), created=START)
    assert around.limit_mw[0, :2] == approx([6, 2], abs=2e-3)
    assert around.verdicts[0].limit.loading.value == approx(100, abs=0.01)  # judged with the held 8 MW
    assert not around.degraded


def test_a_held_limit_that_is_unsafe_by_itself_is_marked_and_not_added_to():
    ders = der("Silent", 1, 14, 1), der("Beside it", 1, 5, 2), der("Apart", 2, 5, group="b")
    site = site_of(network((0, 1, 10), (0, 2, 10)), *ders, release_spare=False)
    inputs = inputs_of(site, [3, 5, 5])
    around = plan_around(site, inputs, make_plan(site, inputs, created=START), both_tiers(12, 0, 0), created=START)
    assert around.limit_mw[0] == approx([3, 0, 5], abs=0.05)
    assert around.degraded
    assert "line 0" in around.fallbacks[0].message
