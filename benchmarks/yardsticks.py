"""What pandapower takes for the same day: a plain power flow, its OPF and its contingency analysis.

Each is timed on evenly spread steps and scaled to the day. Only the time inside pandapower counts.
"""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.contingency import run_contingency
from pandapower.topology import unsupplied_buses

from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan
from scheduler.domain.site import Site
from scheduler.domain.standing import split_element
from scheduler.grid.loads import LoadForecast

FLOW_STEPS, OPF_STEPS, CONTINGENCY_STEPS = 48, 12, 2


def flow_seconds(site: Site, inputs: Inputs, plan: Plan) -> float:
    """One plain `runpp`, at full use of the secure tier."""
    seconds = []
    for _, net, _ in _steps(site, inputs, plan, FLOW_STEPS):
        if not seconds:
            pp.runpp(net, numba=False)  # warm up
        seconds.append(_timed(partial(pp.runpp, net, numba=False)))
    return float(np.mean(seconds))


def opf_seconds(site: Site, inputs: Inputs, plan: Plan) -> float:
    """A day of `runopp` for the least curtailment, from the steps that converge."""
    limits, seconds = site.settings.grid, []
    for step, net, sgens in _steps(site, inputs, plan, OPF_STEPS):
        if step == 0:
            net.bus[["min_vm_pu", "max_vm_pu"]] = limits.vm_min_pu, limits.vm_max_pu
            net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = limits.max_loading_pct
            for table in ("load", "sgen", "storage", "ext_grid"):
                net[table]["controllable"] = False
            net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
            net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -1e3, 1e3, -1e3, 1e3
            net.sgen.loc[sgens, "controllable"] = True
            pp.create_poly_costs(net, sgens, "sgen", cp1_eur_per_mw=-10)
        net.sgen.loc[sgens, "p_mw"] = plan.available_mw[step] / 2
        net.sgen.loc[sgens, "max_p_mw"] = plan.available_mw[step]
        try:
            seconds.append(_timed(partial(pp.runopp, net, numba=False, init="pf", calculate_voltage_angles=False)))
        except pp.OPFNotConverged:
            continue
    if not seconds:
        raise SystemExit("runopp converged in no step")
    return float(np.mean(seconds)) * plan.horizon.count


def contingency_seconds(site: Site, inputs: Inputs, plan: Plan) -> float:
    """A day of `run_contingency` on the site's losses. It checks one state with fixed taps, and plans nothing."""
    lost: dict[str, dict[str, list[int]]] = {}
    for table, index in _losses(site):
        lost.setdefault(table, {"index": []})["index"].append(index)
    seconds = []
    for _, net, _ in _steps(site, inputs, plan, CONTINGENCY_STEPS):
        seconds.append(_timed(partial(run_contingency, net, lost, numba=False, write_to_net=False)))
    return float(np.mean(seconds)) * plan.horizon.count


def _losses(site: Site) -> Iterator[tuple[str, int]]:
    if site.contingencies != "all":
        yield from map(split_element, site.contingencies)
        return
    net = copy.deepcopy(site.net)
    dark = unsupplied_buses(net)
    for table in ("line", "trafo", "trafo3w"):
        for index in net[table].index[net[table].in_service]:
            net[table].at[index, "in_service"] = False
            if unsupplied_buses(net) == dark:
                yield table, index
            net[table].at[index, "in_service"] = True


def _steps(site: Site, inputs: Inputs, plan: Plan, count: int) -> Iterator[tuple[int, Any, Any]]:
    """One network, set to each sampled step in turn, and the static generators that are the DERs."""
    forecast, net = LoadForecast(site.net, inputs.demand), copy.deepcopy(site.net)
    sgens = [pp.create_sgen(net, der.bus, 0) if der.sgen is None else der.sgen for der in site.register]
    for step in range(0, plan.horizon.count, max(plan.horizon.count // count, 1)):
        for table, mva in (forecast.at(step) or {}).items():
            columns = np.column_stack([mva.real, mva.imag, np.ones(len(mva))])
            net[table].loc[site.net[table].index, ["p_mw", "q_mvar", "scaling"]] = columns
        net.sgen.loc[sgens, "p_mw"], net.sgen.loc[sgens, "q_mvar"] = plan.secure_mw[step], 0.0
        yield step, net, sgens


def _timed(work: Callable[[], object]) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started
