"""Import limits, and the promise over the whole box from each import limit to each export limit."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from scheduler.allocation.planner import make_plan, plan_around
from scheduler.domain.terms import Limits, Terms
from tests.support.feeders import START, cable, der, inputs_of, network, plan_of, random_site, site_of
from tests.support.standing import Standing, assert_within, corners, regulated, substation


def two_batteries(**settings):
    ders = der("A", 1, 5, 1, import_capacity_mw=5), der("B", 1, 5, 2, import_capacity_mw=5, firm_import_mw=1)
    return site_of(network((0, 1, 10), loads=[(1, 2)]), *ders, penalty_eur_per_h=0, **settings)


@pytest.mark.parametrize(
    ("settings", "import_mw"),
    [
        ({}, [5, 3]),
        ({"priority": "pro-rata"}, [5 * 7 / 9, 1 + 4 * 7 / 9]),
        ({"priority": "lifo-strict"}, [5, 3]),
        ({"policy": "lifo-only"}, [5, 3]),
        ({"order_scope": "constraint"}, [5, 3]),
        ({"formulation": "kkt"}, [5, 3]),
        ({"solver": "gurobi"}, [5, 3]),
        ({"grid": {"model": "lindistflow"}}, [5, 3]),
        ({"margin_pct": 50}, [5, 2]),  # against more demand
    ],
)
def test_imports_share_what_the_load_leaves_by_the_priority_rule(settings, import_mw):
    plan = plan_of(two_batteries(**settings))
    assert plan.import_limit_mw[0] == approx(import_mw, abs=3e-3)
    assert plan.limit_mw.tolist() == [[5, 5]]
    assert plan.import_causes[0, "B"].reading.element == "line 0"
    assert plan.verdicts[0].imports.loading.value == approx(100, abs=0.1)
    assert not plan.causes


def test_the_site_capacity_limits_exports_only():
    plan = plan_of(two_batteries(), capacity_mw=3)
    assert (plan.limit_mw[0].sum(), plan.import_limit_mw[0].sum()) == approx((3, 8), abs=3e-3)


def test_a_step_without_a_forecast_leaves_the_firm_import():
    assert plan_of(two_batteries(), load_scale=np.nan).import_limit_mw.tolist() == [[0, 1]]


def test_a_promised_import_outranks_priority_and_falls_only_for_safety():
    exports = np.full((2, 2), 5.0)
    terms = Terms(promised=Limits(exports, exports, np.array([[3, 4.5], [5, 5]])))
    plan = plan_of(two_batteries(), [[5, 5]] * 2, terms=terms)
    assert plan.import_limit_mw == approx(np.array([[3.5, 4.5], [5, 3]]), abs=3e-3)
    assert [(each.step, each.der, each.tier) for each in plan.broken_promises] == [(1, "B", "import")]


def test_others_give_way_to_an_import_that_a_silent_gateway_still_holds():
    site = two_batteries()
    plan, nothing = make_plan(site, inputs := inputs_of(site), created=START), np.zeros((1, 2))
    around = plan_around(site, inputs, plan, Limits(nothing, nothing, np.array([[0, 5.0]])), created=START)
    assert around.import_limit_mw[0] == approx([3, 3], abs=3e-3)
    assert around.import_causes[0, "A"].der == "B"


def test_on_a_mesh_one_ders_import_and_anothers_export_load_the_same_cable():
    """A third of each flows over the cable between them, so together they have three times its rating."""
    net = network((0, 1, 50), (0, 2, 50), (1, 2, 2))
    plan = plan_of(site_of(net, der("A", 1, 5), der("B", 2, 0, import_capacity_mw=5), penalty_eur_per_h=0))
    assert plan.limit_mw[0, 0] + plan.import_limit_mw[0, 1] == approx(6, abs=0.03)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(4, 12))])
def test_every_corner_of_the_box_is_safe_on_random_feeders(seed):
    site, inputs = random_site(seed, order_scope=["group", "constraint"][seed % 2])
    ders = [
        replace(each, import_capacity_mw=each.capacity_mw * (n != 1), firm_mw=0, min_mw=0)
        for n, each in enumerate(site.register)
    ]
    site = replace(site, register=replace(site.register, ders=tuple(ders)))
    site.net.load["scaling"] = 0.2
    plan = plan_of(site, inputs.forecast_mw[1])
    assert plan.import_limit_mw.any()
    assert not plan.degraded
    standing = Standing(site)
    for export_mw in corners(plan):
        assert_within(standing.run(export_mw))


def test_a_mesh_with_batteries_a_regulator_and_every_single_loss():
    net = substation(mva=12)
    cable(net, 2, 3, 6, 1, 1)
    ders = der("A", 2, 9, 1, import_capacity_mw=9), der("B", 3, 9, 2, import_capacity_mw=9)
    grid = {"vm_min_pu": 0.95, "vm_max_pu": 1.05, "emergency_loading_pct": 115}
    site = replace(regulated(site_of(net, *ders, grid=grid), "trafo 0", "trafo 1"), contingencies="all")
    plan = plan_of(site)
    assert not plan.degraded
    assert plan.verdicts[0].cases == 2 * 6
    found = []
    for lost in ("line 0", "line 1", "trafo 0"):
        standing = Standing(site, (lost, False))
        found += [standing.hold(mw, 1.02 if mw.sum() > 0 else 1.0) for mw in corners(plan)]
        for each in found:
            assert_within(each, 115)
    assert max(loading for loading, _, _ in found) > 114 or min(low for _, low, _ in found) < 0.951
