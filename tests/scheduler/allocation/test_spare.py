import numpy as np
import pytest
from pytest import approx

from scheduler.allocation.planner import make_plan
from tests.support.audit import PlainFlow
from tests.support.feeders import START, der, network, plan_of, random_site, site_of


def one_cable(*ders, load_mw=0, **settings):
    return site_of(network((0, 1, 10), loads=[(1, load_mw)]), *ders, **settings)


def test_it_fills_the_cable_to_the_safe_loading_and_no_further():
    (limit_mw,) = plan_of(one_cable(der("A", 1, 20), load_mw=3), [1]).limit_mw[0]
    assert 10.9 < limit_mw <= 11.002


def test_it_can_be_switched_off():
    assert plan_of(one_cable(der("A", 1, 20), release_spare=False), [1]).limit_mw[0] == [1]


def test_every_producer_gets_a_likely_margin_and_then_the_seniors_get_the_rest():
    limit_mw = plan_of(one_cable(der("Junior", 1, 8, 2), der("Senior", 1, 8, 1)), [1, 1]).limit_mw[0]
    assert limit_mw == approx([1 + 2, 5], abs=0.03)


def test_a_senior_that_produces_nothing_comes_after_a_junior_that_does():
    limit_mw = plan_of(one_cable(der("Night", 1, 8, 1), der("Wind", 1, 6, 2)), [0, 1]).limit_mw[0]
    assert limit_mw == approx([2, 6], abs=0.03)


def test_equal_ranks_rise_together_and_one_behind_a_full_cable_holds_nobody_back():
    site = site_of(network((0, 1, 10), (1, 2, 1.25)), der("A", 1, 8), der("B", 1, 8), der("Far", 2, 8))
    assert plan_of(site, [1, 1, 0.5]).limit_mw[0] == approx([3.5, 3.5, 1], abs=0.03)


def test_a_congested_feeder_takes_nothing_from_another():
    ders = der("Cut", 1, 20, group="a"), der("Beside it", 1, 5, group="b"), der("Elsewhere", 2, 5, group="c")
    limit_mw = plan_of(site_of(network((0, 1, 10), (0, 2, 10)), *ders), [20, 0, 1]).limit_mw[0]
    assert limit_mw[1:] == approx([0, 5], abs=2e-3)


def test_it_leaves_room_for_an_idle_der_to_run():
    plan = plan_of(one_cable(der("CHP", 1, 5, 1, marginal_cost_eur_per_mwh=90), der("PV", 1, 9, 2)), [5, 1], price=9)
    assert plan.limit_mw[0] == approx([5, 3], abs=0.03)
    assert (plan.secure_mw == plan.limit_mw).all()


@pytest.mark.parametrize("seed", range(100, 112))
def test_it_takes_no_element_past_the_safe_loading_or_further_past_it(seed):
    site, inputs = random_site(seed)
    plan, flow = make_plan(site, inputs, created=START), PlainFlow(site)
    for step, scale in enumerate(inputs.demand.scale):
        granted_mw = np.maximum(plan.allocated_mw[step], site.register.floor_mw)
        before = flow(np.minimum(plan.secure_mw[step], granted_mw), scale)[flow.branches]
        assert (flow(plan.secure_mw[step], scale)[flow.branches] <= np.maximum(before, 0.8) + 3e-4).all()
