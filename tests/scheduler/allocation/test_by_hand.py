"""Feeders small enough to solve on paper. Cables are lossless unless they are given ohms."""

import numpy as np
import pytest
from pytest import approx

from tests.support.feeders import der, network, plan_of, site_of


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    return request.param


def one_cable(*ders, load_mw=0, **settings):
    return site_of(network((0, 1, 10), loads=[(1, load_mw)]), *ders, **settings)


def test_the_cable_carries_its_rating_and_the_load_takes_the_rest(solver):
    plan = plan_of(one_cable(der("A", 1, 20), load_mw=2, solver=solver, penalty_eur_per_h=0))
    assert plan.limit_mw[0] == approx([12], abs=2e-3)
    assert plan.verdicts[0].passed
    assert plan.verdicts[0].limit.loading.value == approx(100, abs=0.01)
    assert [reading.element for reading in plan.verdicts[0].binding] == ["line 0"]


@pytest.mark.parametrize("step_minutes", [5, 60])
def test_the_penalty_stops_where_one_more_mw_costs_what_it_saves(solver, step_minutes):
    # 2 × 1000 × excess / 10 MW = 10 €/MWh gives an excess of 0.05: 85% of 10 MW, and a penalty of 2.5 €/h.
    plan = plan_of(one_cable(der("A", 1, 20), solver=solver, penalty_eur_per_h=1000), step_minutes=step_minutes)
    assert plan.allocated_mw[0] == approx([8.5], abs=4e-3)
    assert plan.verdicts[0].penalty_eur == approx(2.5 * step_minutes / 60, rel=0.02)


def test_two_cables_in_series_are_both_charged_for(solver):
    site = site_of(network((0, 1, 10), (1, 2, 10)), der("A", 2, 20), solver=solver, penalty_eur_per_h=1000)
    assert plan_of(site).allocated_mw[0] == approx([8.25], abs=4e-3)


def test_a_voltage_limit_is_met_exactly(solver):
    # Over 10 ohms alone, P = V (V − V0) / R = 21 × 1 / 10 MW.
    site = site_of(network((0, 1, 100, 10, 1e-6)), der("A", 1, 20), grid={"vm_max_pu": 1.05}, solver=solver)
    assert plan_of(site).limit_mw[0] == approx([2.1], abs=1e-3)


def test_absorbing_reactive_power_takes_room_on_the_cable(solver):
    site = one_cable(der("A", 1, 20, tan_phi=-0.75), solver=solver, penalty_eur_per_h=0)
    assert plan_of(site).limit_mw[0] == approx([8], abs=2e-3)  # 8² + 6² = 10²


@pytest.mark.parametrize(
    ("priority", "expected_mw"),
    [
        # A, the senior, has a 2 MW cable of its own; all three share 10 MW.
        ("none", [2, 6, 2]),
        ("lifo", [2, 3, 3]),
        ("pro-rata", [2, 3, 3]),
        ("lifo-strict", [2, 0, 0]),
    ],
)
def test_a_senior_that_is_held_back_caps_its_juniors(solver, priority, expected_mw):
    ders = der("A", 2, 4, 1), der("B", 1, 6, 2), der("C", 1, 6, 3)
    site = site_of(network((0, 1, 10), (1, 2, 2)), *ders, solver=solver, priority=priority, penalty_eur_per_h=0)
    assert plan_of(site).allocated_mw[0] == approx(expected_mw, abs=3e-3)


@pytest.mark.parametrize(
    ("priority", "expected_mw"),
    [("none", [0, 8, 2]), ("lifo", [0, 8, 2]), ("lifo-strict", [0, 8, 2]), ("pro-rata", [2, 4, 4])],
)
def test_among_equally_good_plans_the_seniors_gain(solver, priority, expected_mw):
    ders = der("C", 1, 4, 3), der("A", 1, 8, 1), der("B", 1, 8, 2)
    site = one_cable(*ders, solver=solver, priority=priority, penalty_eur_per_h=0)
    assert plan_of(site).allocated_mw[0] == approx(expected_mw, abs=3e-3)


def test_equal_ranks_get_equal_shares_above_their_floors(solver):
    site = one_cable(der("A", 1, 10, firm_mw=2), der("B", 1, 8), solver=solver, penalty_eur_per_h=0)
    assert plan_of(site).allocated_mw[0] == approx([2 + 4, 4], abs=2e-3)


def test_the_order_holds_only_within_a_group(solver):
    ders = der("A", 1, 4, 1, group="east"), der("B", 2, 4, 2, group="west")
    site = site_of(network((0, 1, 2), (0, 2, 10)), *ders, solver=solver, penalty_eur_per_h=0)
    assert plan_of(site).allocated_mw[0] == approx([2, 4], abs=1e-3)


def test_a_der_that_asks_nothing_neither_caps_nor_frees_its_junior(solver):
    ders = der("A", 1, 4, 1), der("Night", 2, 4, 2), der("C", 2, 4, 3)
    site = site_of(network((0, 1, 2), (0, 2, 10)), *ders, solver=solver, penalty_eur_per_h=0)
    assert plan_of(site, [[4, 0, 4], [2, 0, 4]]).allocated_mw == approx(np.array([[2, 0, 2], [2, 0, 4]]), abs=2e-3)


def test_the_site_capacity_follows_its_series_and_bounds_spare_capacity_too(solver):
    site = one_cable(der("A", 1, 3, 1), der("B", 1, 3, 2), solver=solver)
    plan = plan_of(site, [[3, 3], [3, 3], [1, 1]], capacity_mw=[4, 2, 5])
    assert plan.allocated_mw == approx(np.array([[3, 1], [2, 0], [1, 1]]), abs=1e-5)
    assert plan.limit_mw[2].sum() == approx(5, abs=1e-5)


@pytest.mark.parametrize("formulation", ["reduced", "kkt"])
def test_an_idle_der_is_overbooked_and_the_secure_tier_is_not(solver, formulation):
    ders = der("CHP", 1, 6, 1, marginal_cost_eur_per_mwh=100, min_mw=1), der("PV", 1, 12, 2)
    plan = plan_of(one_cable(*ders, solver=solver, formulation=formulation, penalty_eur_per_h=0), price=50)
    assert plan.limit_mw[0] == approx([6, 9], abs=2e-3)
    assert plan.expected_mw[0] == approx([1, 9], abs=2e-3)
    assert plan.secure_mw[0] == approx([6, 4], abs=2e-3)
    assert plan.verdicts[0].exposure.loading.value == approx(150, abs=0.1)


@pytest.mark.parametrize(
    ("price", "cost", "margin", "idle"),
    [(99, 100, 0, True), (100, 100, 0, False), (np.nan, 100, 0, False), (-50, None, 0, False), (95, 100, 5, False)],
)
def test_a_der_is_idle_only_when_the_price_is_clearly_below_its_cost(price, cost, margin, idle):
    site = one_cable(der("A", 1, 4, marginal_cost_eur_per_mwh=cost), price_margin_eur_per_mwh=margin)
    assert plan_of(site, price=price).expected_mw[0, 0] == (0 if idle else 4)


def test_opf_only_ignores_the_penalty_the_order_and_the_prices(solver):
    ders = der("A", 2, 4, 1), der("B", 1, 12, 2, marginal_cost_eur_per_mwh=100)
    site = site_of(network((0, 1, 10), (1, 2, 2)), *ders, solver=solver, policy="opf-only", penalty_eur_per_h=9000)
    plan = plan_of(site, price=0)
    assert plan.allocated_mw[0] == approx([2, 8], abs=3e-3)
    assert not plan.idle.any()


def test_lifo_only_shrinks_the_site_capacity_from_the_junior_end(solver):
    # B's own cable is the bottleneck, so C loses everything although it has room, whatever `priority` says.
    ders = der("A", 1, 3, 1), der("B", 2, 4, 2), der("C", 1, 3, 3, group="other")
    site = site_of(network((0, 1, 20), (1, 2, 2)), *ders, solver=solver, policy="lifo-only", priority="none")
    assert plan_of(site).allocated_mw[0] == approx([3, 2, 0], abs=2e-3)


def test_thousands_of_ders_on_one_rung_share_equally():
    site = one_cable(*[der(f"D{n}", 1, 0.01) for n in range(2000)], penalty_eur_per_h=0)
    assert plan_of(site).limit_mw == approx(0.005, abs=2e-6)


def test_values_are_rounded_down_to_a_watt():
    plan = plan_of(one_cable(der("A", 1, 2), der("B", 1, 0.29), release_spare=False), [1.2345678, 0.29])
    assert plan.limit_mw[0].tolist() == [1.234567, 0.29]


@pytest.mark.parametrize(("smoothing_eur", "shares"), [(0, [1, 0.5, 1]), (90, [1, 0.5, 1]), (110, [0.5, 0.5, 0.5])])
def test_smoothing_flattens_a_jump_once_it_costs_more_than_the_energy(solver, smoothing_eur, shares):
    # A share of 1 is 10 MW, worth 100 € in each of the outer steps.
    site = one_cable(der("A", 1, 10), solver=solver, smoothing_eur=smoothing_eur)
    plan = plan_of(site, [[10]] * 3, load_scale=0, capacity_mw=[8, 4, 8])
    assert plan.allocated_mw[:, 0] == approx(8 * np.array(shares), abs=1e-4)


def test_smoothing_lowers_temporal_variability():
    from scheduler.domain.kpis import kpis_of

    def variability(smoothing_eur):
        site = one_cable(der("A", 1, 14), load_mw=4, smoothing_eur=smoothing_eur, penalty_eur_per_h=0)
        return kpis_of(plan_of(site, [[14]] * 4, load_scale=[1, 0, 1, 0])).ders["A"].temporal_variability

    assert variability(0) == approx(4 / 14, abs=1e-3)
    assert variability(500) == approx(0, abs=1e-3)
