import pandapower as pp
import pytest
from pytest import approx

from config.errors import InputError
from scheduler.allocation.planner import check_plannable
from tests.support.feeders import der, network, plan_of, site_of


def linear(net, *ders, **grid):
    return site_of(net, *ders, grid={"model": "lindistflow", **grid}, penalty_eur_per_h=0, release_spare=False)


def test_the_thermal_limit_is_an_l1_norm_at_the_lowest_voltage():
    # Eq. 22: |P − 1| + |0.25 P − 0.5| ≤ 10 × 0.9.
    plan = plan_of(linear(network((0, 1, 10), loads=[(1, 1, 0.5)]), der("A", 1, 20, tan_phi=0.25)))
    assert plan.limit_mw[0] == approx([8.4], abs=1e-3)


def test_the_squared_voltage_rises_with_twice_the_resistance():
    # Eqs. 20 and 21: 21² − 20² = 2 (6 + 4) P.
    site = linear(network((0, 1, 100, 6, 1), (2, 1, 100, 4, 1)), der("A", 2, 20), vm_max_pu=1.05)
    assert plan_of(site).limit_mw[0] == approx([2.05], abs=1e-3)


def test_a_transformer_has_a_rating_an_impedance_and_a_ratio():
    def site(**grid):
        net = network((0, 1, 100))
        pp.create_transformer_from_parameters(net, 1, pp.create_bus(net, 0.4), 1, 20, 0.408, 2, 2.01, 0, 0)
        return linear(net, der("A", 2, 5), **grid)

    assert plan_of(site()).limit_mw[0] == approx([0.9 / 1.02], abs=1e-3)  # the LV winding's current is the lower one
    # 1.03² = 1.02² + 2 × (0.02 × 1.02²) P
    assert plan_of(site(vm_max_pu=1.03)).limit_mw[0] == approx([0.4926], abs=1e-3)


def test_what_the_model_misses_is_caught_in_ac():
    # It sees no voltage drop over a pure reactance; in AC, P = V sqrt(V0² − V²) / X at V = 19 kV.
    plan = plan_of(linear(network((0, 1, 100, 1e-6, 20)), der("A", 1, 9), vm_min_pu=0.95))
    assert plan.limit_mw[0] == approx([19 * 39**0.5 / 20], abs=5e-3)
    assert not plan.degraded


def test_branches_side_by_side_share_the_flow_by_their_admittance():
    # Two thirds take the cable of 3 ohms, which is full at 0.9 × 4 MW; together they are 2 ohms.
    def site(**grid):
        return linear(network((0, 1, 4, 3, 3), (1, 0, 50, 6, 6)), der("A", 1, 20), **grid)

    assert plan_of(site()).limit_mw[0] == approx([5.4], abs=1e-3)
    assert plan_of(site(vm_max_pu=1.02)).limit_mw[0] == approx([(20.4**2 - 20**2) / 4], abs=1e-3)


def test_transformers_side_by_side_are_a_mesh_only_if_their_ratios_differ():
    def site(second_lv_kv):
        net = network((0, 1, 100))
        bus = pp.create_bus(net, 0.4)
        for name, lv_kv in (("T1", 0.4), ("T2", second_lv_kv)):
            pp.create_transformer_from_parameters(net, 1, bus, 1, 20, lv_kv, 0.1, 2, 0, 0, name=name)
        return linear(net, der("A", bus, 5))

    assert plan_of(site(0.4)).limit_mw[0] == approx([1.8], abs=1e-3)
    with pytest.raises(InputError, match='trafo 1 "T2": closes a mesh'):
        check_plannable(site(0.41))


def test_a_mesh_is_refused_by_the_branch_that_closes_it():
    net = network((0, 1, 10), (1, 2, 10), (0, 2, 10))
    with pytest.raises(InputError, match=r"network\.json, line 2: closes a mesh"):
        check_plannable(linear(net, der("A", 1, 5)))
    pp.create_switch(net, 2, 2, "l", closed=False)
    assert plan_of(linear(net, der("A", 1, 5))).limit_mw[0] == [5]
