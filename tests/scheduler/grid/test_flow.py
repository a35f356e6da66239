"""The fast power flow and its sensitivities against plain pandapower."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx

from config.errors import InputError
from scheduler.allocation.planner import make_plan
from scheduler.grid.flow import GeneralPowerFlow, PowerFlow
from scheduler.grid.loads import file_loads
from scheduler.grid.network import Grid
from tests.support.audit import PlainFlow, assert_promise
from tests.support.feeders import START, der, inputs_of, network, plan_of, site_of
from tests.support.grids import GRIDS, scattered_ders, with_svc


def comparable(grid, values):
    """In the order of pandapower's tables: one loading per element, then the voltages."""
    return np.concatenate([grid.gauges.per_element(values), values[grid.gauges.branch_count :]])


@pytest.mark.parametrize("name", GRIDS)
def test_values_and_slopes_agree_with_pandapower(name):
    net = GRIDS[name]()
    site = site_of(net, *scattered_ders(net, name))
    grid, plain = Grid(site), PlainFlow(site)
    assert type(grid.flow) is PowerFlow
    export_mw = site.register.capacity_mw / 10
    state, expected = grid.flow.solve(file_loads(net), export_mw, grid.flow.origin), plain(export_mw)
    rated = np.isfinite(expected)
    assert comparable(grid, state.values) == approx(expected[rated], abs=2e-6)

    slopes = grid.flow.slopes(state, np.arange(len(state.values)))
    carrying = np.abs(expected[rated]) > 0.02  # a current's size has a kink at zero
    for column, nudge_mw in enumerate(np.diag(site.register.capacity_mw * 1e-4)):
        change = (plain(export_mw + nudge_mw) - plain(export_mw - nudge_mw))[rated] / 2
        predicted = comparable(grid, state.values + slopes @ nudge_mw) - comparable(grid, state.values)
        assert predicted[carrying] == approx(change[carrying], abs=0.01 * np.abs(change).max() + 1e-8), column


def test_it_follows_pandapower_where_exports_turn_the_angles_far():
    net = pn.case118()
    site = site_of(net, der("A", 25, 1400))
    grid, export_mw = Grid(site), site.register.capacity_mw
    without = grid.flow.solve(file_loads(net), 0 * export_mw, grid.flow.origin)
    state, expected = grid.flow.solve(file_loads(net), export_mw, without), PlainFlow(site)(export_mw)
    assert comparable(grid, state.values) == approx(expected, abs=2e-6)


@pytest.mark.parametrize("agrees", [True, False])
def test_a_grid_with_an_svc_keeps_the_promise_on_the_fast_and_on_the_general_path(monkeypatch, agrees):
    monkeypatch.setattr(Grid, "_agrees", lambda *_: agrees)
    site = site_of(with_svc(), der("A", 5, 9, 1), der("B", 14, 9, 2), release_spare=False)
    assert type(Grid(site).flow) is (PowerFlow if agrees else GeneralPowerFlow)
    plan = make_plan(site, inputs := inputs_of(site), created=START)
    assert plan.curtailed.any()
    assert not plan.degraded
    assert_promise(site, inputs, plan, samples=4)


def test_a_der_takes_the_place_of_its_static_generator():
    net = network((0, 1, 10))
    pp.create_sgens(net, [1, 1], [7, 1], scaling=[0.5, 1])
    plan = plan_of(site_of(net, der("A", 1, 20, sgen=0), penalty_eur_per_h=0))
    assert plan.limit_mw[0] == approx([9], abs=2e-3)
    assert net.sgen.p_mw.tolist() == [7, 1]  # the site's own network is left alone


def test_a_grid_that_is_only_its_source_has_room_for_everything():
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    assert plan_of(site_of(net, der("A", 0, 5)), [1]).limit_mw[0] == [5]


def test_a_grid_without_any_power_flow_is_refused_by_name():
    net = network((0, 1, 10, 5, 5))
    pp.create_gen(net, 1, 5000)
    with pytest.raises(InputError, match=r"network\.json: pandapower finds no power flow"):
        Grid(site_of(net, der("A", 1, 5)))
