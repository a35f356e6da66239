"""The promise: no breach at any use of the limits, on any grid."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx

from scheduler.allocation.planner import make_plan
from tests.support.audit import PlainFlow, assert_promise, assert_rules
from tests.support.feeders import START, der, inputs_of, network, plan_of, random_site, site_of
from tests.support.grids import GRIDS, scattered_ders

OPTIONS = [
    {},
    {"penalty_eur_per_h": 0},
    {"priority": "none", "penalty_eur_per_h": 0},
    {"priority": "lifo-strict"},
    {"priority": "pro-rata"},
    {"policy": "opf-only"},
    {"policy": "lifo-only"},
    {"smoothing_eur": 20},
    {"meshed": False, "grid": {"model": "lindistflow"}},
]


def check_random_site(seed):
    site, inputs = random_site(seed, **OPTIONS[seed % len(OPTIONS)])
    plan = make_plan(site, inputs, created=START)
    assert not plan.degraded, plan.warnings
    assert_rules(site, plan)
    assert_promise(site, inputs, plan)


@pytest.mark.parametrize("seed", range(27))
def test_random_feeders_keep_the_promise_and_the_priority_rule(seed):
    check_random_site(seed)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(27, 200))
def test_many_more_random_feeders_do_too(seed):
    check_random_site(seed)


@pytest.mark.parametrize("name", GRIDS)
def test_every_kind_of_grid_keeps_the_promise(name):
    net = GRIDS[name]()
    site = site_of(net, *scattered_ders(net, name), priority="none")
    inputs = inputs_of(site, [site.register.capacity_mw, site.register.capacity_mw / 9], load_scale=[0.4, 1], price=50)
    plan = make_plan(site, inputs, created=START)
    assert plan.curtailed.any()
    assert not plan.degraded
    assert not any("tightened" in warning for warning in plan.warnings)
    assert_rules(site, plan)
    assert_promise(site, inputs, plan, samples=6)


def test_relief_by_another_der_is_not_counted_on():
    # In a ring of equal cables, 1-2 carries a third of the difference between the two exports.
    net = network((0, 1, 50), (0, 2, 50), (1, 2, 2))
    plan = plan_of(site_of(net, der("A", 1, 10), der("B", 2, 10), policy="opf-only"))
    assert plan.limit_mw[0] == approx([6, 6], abs=0.03)
    assert all(cause.partial_use and cause.reading.element == "line 2" for cause in plan.causes.values())


def test_a_breach_by_load_alone_is_named_and_exports_that_relieve_it_go_ahead():
    net = network((0, 1, 10), loads=[(1, 13)])
    plan = plan_of(site_of(net, der("A", 1, 2)))
    (breach,) = plan.verdicts[0].inherited
    assert (breach.element, breach.value) == ("line 0", approx(130, abs=0.1))
    assert plan.limit_mw[0] == [2]
    assert not plan.degraded
    assert "line 0" in plan.warnings[0]


def test_an_overload_towards_the_load_gives_no_right_to_one_the_other_way():
    plan = plan_of(site_of(network((0, 1, 10), loads=[(1, 13)]), der("A", 1, 40), policy="opf-only"))
    assert plan.limit_mw[0] == approx([23], abs=0.01)


def test_floors_that_overload_a_cable_stand_and_nobody_adds_to_it():
    net = network((0, 1, 10), (0, 2, 10))
    plan = plan_of(site_of(net, der("Firm", 1, 15, firm_mw=12), der("Elsewhere", 2, 5, group="b")))
    assert 12 <= plan.limit_mw[0, 0] <= 12.05
    assert plan.limit_mw[0, 1] == 5
    assert plan.verdicts[0].inherited[0].value == approx(120, abs=0.1)


def test_floors_that_are_safe_only_together_are_marked_and_the_rest_is_still_planned():
    net = network((0, 1, 50), (0, 2, 50), (1, 2, 2), (0, 3, 10))
    ders = der("A", 1, 9, firm_mw=9), der("B", 2, 9, firm_mw=9), der("Elsewhere", 3, 5)
    plan = plan_of(site_of(net, *ders))
    assert plan.degraded
    assert "line 2" in plan.fallbacks[0].message
    assert plan.limit_mw[0].tolist() == [9, 9, 5]


def test_a_floor_above_the_forecast_is_guarded_as_if_it_were_used():
    site = site_of(network((0, 1, 10)), der("Firm", 1, 4, firm_mw=4), der("B", 1, 20, 2), penalty_eur_per_h=0)
    plan = plan_of(site, [0, 20])
    assert plan.allocated_mw[0] == approx([0, 6], abs=2e-3)
    assert plan.limit_mw[0] == approx([4, 6], abs=2e-3)


def test_a_der_on_an_island_asks_nothing_and_gets_its_floor():
    net = network((0, 1, 10), (1, 2, 10))
    pp.create_switch(net, 1, 1, "l", closed=False)
    plan = plan_of(site_of(net, der("Island", 2, 5, 1, firm_mw=1), der("B", 1, 5, 2)))
    assert (plan.available_mw[0].tolist(), plan.limit_mw[0].tolist()) == ([0, 5], [1, 5])
    assert plan.unsupplied == ("Island",)
    assert "Island" in plan.warnings[0]


def test_a_load_margin_guards_the_lower_load_and_the_forecast():
    # A exports against its own load; B's export adds to what bus 2 draws through the tie, so more load is worse.
    alone = site_of(network((0, 1, 10), loads=[(1, 4)]), der("A", 1, 20), margin_pct=25, penalty_eur_per_h=0)
    assert plan_of(alone).limit_mw[0] == approx([13], abs=2e-3)
    ring = network((0, 1, 50), (0, 2, 50), (1, 2, 3), loads=[(2, 6)])
    assert plan_of(site_of(ring, der("B", 1, 20), margin_pct=50, penalty_eur_per_h=0)).limit_mw[0] == approx([3], 1e-3)


def test_a_request_far_beyond_voltage_collapse_is_brought_back():
    site = site_of(network((0, 1, 500, 1, 20)), der("A", 1, 900), penalty_eur_per_h=0)
    plan = plan_of(site)
    assert not plan.degraded
    assert PlainFlow(site)(plan.limit_mw[0])[2] == approx(0.9, abs=2e-4)


def test_on_a_grid_with_room_every_limit_is_the_capacity():
    net = pn.create_cigre_network_mv()
    ders = [der(f"D{bus}", bus, 0.2, bus, marginal_cost_eur_per_mwh=bus * 10) for bus in range(3, 12)]
    site = site_of(net, *ders)
    plan = plan_of(site, np.linspace(0, 0.2, 18).reshape(2, 9), price=70, load_scale=[0.3, 1])
    assert (plan.limit_mw == 0.2).all()
    assert (plan.secure_mw == 0.2).all()
