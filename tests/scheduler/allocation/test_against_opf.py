"""Where pandapower's AC OPF solves the same problem, both must find the same optimum."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from tests.support.feeders import der, network, plan_of, site_of


def opf_total_mw(site):
    net, grid = copy.deepcopy(site.net), site.settings.grid
    net.bus[["min_vm_pu", "max_vm_pu"]] = grid.vm_min_pu, grid.vm_max_pu
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = grid.max_loading_pct
    for each in site.register:
        sgen = pp.create_sgen(
            net, each.bus, 0, controllable=True, min_p_mw=0, max_p_mw=each.capacity_mw, min_q_mvar=0, max_q_mvar=0
        )
        pp.create_poly_cost(net, sgen, "sgen", cp1_eur_per_mw=-10)
    pp.runopp(net, numba=False, init="pf", calculate_voltage_angles=False)
    return net.res_sgen.p_mw.sum()


def branching():
    net = network((0, 1, 12, 1, 1.2), (1, 2, 6, 2, 1), (1, 3, 9, 4, 2), (3, 4, 5, 1, 1), loads=[(2, 1, 0.3), (3, 2, 1)])
    return net, [der("A", 2, 9), der("B", 3, 5), der("C", 4, 6)]


def cigre():
    net = pn.create_cigre_network_mv()
    net.load[["p_mw", "q_mvar"]] *= 0.6
    return net, [der(f"D{bus}", bus, 3) for bus in (3, 5, 7, 10, 13, 14)]


@pytest.mark.parametrize("vm_max_pu", [1.05, 1.1])
@pytest.mark.parametrize("case", [branching, cigre])
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_least_curtailment_matches_runopp_within_half_a_percent(case, vm_max_pu, solver):
    net, ders = case()
    site = site_of(net, *ders, grid={"vm_max_pu": vm_max_pu}, policy="opf-only", solver=solver)
    allocated_mw = plan_of(site).allocated_mw.sum()
    assert allocated_mw < 0.95 * np.sum(site.register.capacity_mw)
    assert allocated_mw == pytest.approx(opf_total_mw(site), rel=0.005)
