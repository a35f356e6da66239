"""An order per bottleneck, on lossless cables. Each DER asks 5 MW, and its rank is in its name."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from scheduler.domain.terms import Terms
from tests.support.feeders import der, network, plan_of, site_of


def stacked(net, buses, **settings):
    ders = [der(name, bus, 5, int(name[1])) for name, bus in buses.items()]
    return site_of(net, *ders, **{"penalty_eur_per_h": 0, "order_scope": "constraint"} | settings)


def allocated(plan):
    return plan.allocated_mw[0].tolist()


def test_a_junior_on_a_feeder_with_room_is_not_cut_for_a_senior_elsewhere():
    net, buses = network((0, 1, 3), (0, 2, 10)), {"A1": 1, "B2": 2}
    assert allocated(plan_of(stacked(net, buses))) == approx([3, 5], abs=2e-3)
    assert allocated(plan_of(stacked(net, buses, order_scope="group"))) == approx([3, 3], abs=2e-3)


@pytest.mark.parametrize(
    ("priority", "expected_mw"),
    [("lifo", [4, 5, 0, 1]), ("lifo-strict", [4, 5, 0, 1]), ("pro-rata", [2, 3, 2, 3])],
)
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_nested_bottlenecks(priority, expected_mw, solver):
    """Feeder A carries 4 MW, and the cable above both feeders 10."""
    net = network((0, 1, 10), (1, 2, 4), (1, 3, 20))
    plan = plan_of(stacked(net, {"A1": 2, "B2": 3, "A3": 2, "B4": 3}, priority=priority, solver=solver))
    assert allocated(plan) == approx(expected_mw, abs=3e-3)
    assert (plan.causes[0, "A1"].reading.element, plan.causes[0, "A1"].stack) == ("line 1", ("A1", "A3"))
    assert (plan.causes[0, "B4"].reading.element, plan.causes[0, "B4"].stack) == ("line 0", ("A1", "B2", "A3", "B4"))
    assert not plan.degraded


def overlapping():
    """M feeds two sources alike, so half of it shares line 0 with L and half shares line 1 with R."""
    net = network((0, 1, 4, 1e-5, 1e-5), (3, 4, 5.5, 1e-5, 1e-5), (1, 2, 50, 0.05, 0.05), (2, 3, 50, 0.05, 0.05))
    pp.create_ext_grid(net, 4)
    return net


@pytest.mark.parametrize(
    ("buses", "priority", "expected_mw"),
    [
        # Line 0: L + M / 2 = 4 with equal shares. Line 1 then leaves R 5.5 − 4 / 3.
        ({"L1": 1, "M2": 2, "R3": 3}, "pro-rata", [8 / 3, 8 / 3, 25 / 6]),
        # The senior takes all, and the two lines leave the rest to L and R.
        ({"L2": 1, "M1": 2, "R3": 3}, "lifo-strict", [1.5, 5, 3]),
        # L is not served, so M waits. R has room, although it is the junior of both.
        ({"L1": 1, "M2": 2, "R3": 3}, "lifo-strict", [4, 0, 5]),
    ],
)
def test_overlapping_bottlenecks(buses, priority, expected_mw):
    assert allocated(plan_of(stacked(overlapping(), buses, priority=priority))) == approx(expected_mw, abs=0.01)


def test_the_order_holds_within_a_stack_although_the_junior_would_be_cheaper():
    """Half of M2's export goes the other way, so without an order it would be served first."""
    buses = {"L1": 1, "M2": 2}
    assert allocated(plan_of(stacked(overlapping(), buses))) == approx([8 / 3, 8 / 3], abs=0.01)
    assert allocated(plan_of(stacked(overlapping(), buses, min_effect_pct=60))) == approx([1.5, 5], abs=0.01)


def test_the_site_capacity_has_everybody_in_its_stack_and_groups_still_part_orders():
    site = stacked(network((0, 1, 3), (0, 2, 10)), {"A1": 1, "B2": 2, "B3": 2}, priority="pro-rata")
    plan = plan_of(site, capacity_mw=6)
    assert allocated(plan) == approx([2, 2, 2], abs=2e-3)
    assert (plan.causes[0, "B3"].kind, plan.causes[0, "B3"].stack) == ("site-capacity", ("A1", "B2", "B3"))
    ders = (replace(site.register.ders[0], group="own"), *site.register.ders[1:])
    apart = plan_of(replace(site, register=replace(site.register, ders=ders)), capacity_mw=6)
    assert allocated(apart) == approx([3, 1.5, 1.5], abs=2e-3)


@pytest.mark.parametrize("scope", ["group", "constraint"])
@pytest.mark.parametrize("priority", ["lifo", "pro-rata"])
def test_a_der_whose_cap_is_spent_goes_to_the_front(scope, priority):
    site = stacked(network((0, 1, 7)), {"A1": 1, "B2": 1}, order_scope=scope, priority=priority)
    plan = plan_of(site, [[5, 5]] * 2, terms=Terms(seniors=np.array([[False, False], [False, True]])))
    assert plan.allocated_mw[0] == approx([5, 2] if priority == "lifo" else [3.5, 3.5], abs=2e-3)
    assert plan.allocated_mw[1] == approx([2, 5], abs=2e-3)
