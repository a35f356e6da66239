"""The grid after works and losses, against pandapower on the network with those elements switched off."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.topology import unsupplied_buses
from pytest import approx

from scheduler.domain.standing import Change, states_during
from scheduler.grid.loads import file_loads
from scheduler.grid.states import Grids
from tests.support.feeders import START, der, inputs_of, site_of
from tests.support.grids import meshed_mv, scattered_ders
from tests.support.standing import Standing, outage, three_windings


def half_meshed():
    net = pn.create_cigre_network_mv()
    net.switch.loc[net.switch.name == "S2", "closed"] = True
    return net


@pytest.mark.parametrize(
    ("build", "lost"),
    [(meshed_mv, ("line 1", "trafo 0")), (half_meshed, ("line 10", "line 14")), (three_windings, ("trafo3w 0",))],
)
def test_a_loss_gives_pandapowers_values_on_what_stays_supplied(build, lost):
    net = build()
    site = replace(site_of(net, *scattered_ders(net, "losses", 3)), contingencies=lost)
    loads, export_mw = {table: mva / 5 for table, mva in file_loads(net).items()}, site.register.capacity_mw / 10
    for element, grid in Grids(site).losses(()).items():
        standing = Standing(site, (element, False))
        standing.net.load["scaling"] = 0.2
        standing.run(export_mw)
        live, state = grid.gauges.live, grid.flow.solve(loads, export_mw, grid.flow.origin)
        assert grid.gauges.as_reported(state.values)[live] == approx(grid.gauges.read(standing.net)[live], abs=2e-6)
        assert live[grid.gauges.highs].tolist() == standing.net.res_bus.vm_pu.notna().tolist()


@pytest.mark.parametrize("state", [(), (Change("line 3", "out"),)])
def test_all_means_each_loss_that_darkens_no_further_bus(state):
    site = replace(site_of(half_meshed(), der("A", 5, 1)), contingencies="all")
    out = [(element, False) for element, _ in state]
    dark = unsupplied_buses(Standing(site, *out).net)
    elements = [f"{table} {index}" for table in ("line", "trafo") for index in site.net[table].index]
    harmless = {each for each in elements if unsupplied_buses(Standing(site, *out, (each, False)).net) == dark}
    assert set(Grids(site).losses(state)) == harmless - dict(out).keys()
    assert "line 14" in harmless


def test_the_states_of_a_step_come_longest_first():
    step = inputs_of(site_of(meshed_mv(), der("A", 5, 1))).horizon.step
    rows = [outage("line 1", "out", 10, 50), outage("line 2", 0.5, 45), outage("line 3", "out", 60)]
    out, rated = Change("line 1", "out"), Change("line 2", 0.5)
    assert states_during(rows, START, START + step) == [(out,), (), (rated,), (out, rated)]


@pytest.mark.parametrize("device", ["svc", "fixed svc", "ssc", "fixed tcsc", "vsc"])
def test_facts_and_dc_devices_keep_the_fast_power_flow(device):
    net = pn.create_cigre_network_mv()
    if device == "vsc":
        ends = [pp.create_bus_dc(net, 40) for _ in range(2)]
        pp.create_line_dc_from_parameters(net, *ends, 2, 0.1, 1)
        pp.create_vsc(net, 8, ends[0], 0.1, 5, 0.15, 0, "vm_pu", 1.0, "p_mw", 0.5)
        pp.create_vsc(net, 14, ends[1], 0.1, 5, 0.15, 0, "q_mvar", 0.1, "vm_pu", 1.0)
    elif device == "ssc":
        pp.create_ssc(net, 7, 0.2, 5, 1.0)
    elif device == "fixed tcsc":
        pp.create_tcsc(net, 8, 14, 1, -10, 0.5, 170, controllable=False)
    elif device == "svc":
        pp.create_svc(net, 7, 1, -10, 1.0, 145)
    else:
        pp.create_svc(net, 7, 200, -1000, 1.0, 145, controllable=False)
    site = site_of(net, der("A", 5, 4))
    grid, standing = Grids(site).normal, Standing(site)
    assert grid.is_fast
    standing.run(export_mw := np.array([4.0]), max_iteration=30)
    state = grid.flow.solve(file_loads(net), export_mw, grid.flow.origin)
    assert (np.abs(state.values - grid.gauges.read(standing.net)) < grid.gauges.tolerance).all()
