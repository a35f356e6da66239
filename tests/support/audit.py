"""Holds a plan to its promise with plain pandapower and none of the product's grid code."""

import copy
from itertools import product

import numpy as np
import pandapower as pp

WATTS = 2e-6


class PlainFlow:
    """Loadings, voltages and negated voltages in per unit, at the network's loads times a factor."""

    def __init__(self, site):
        self.net = copy.deepcopy(site.net)
        self.sgens = pp.create_sgens(self.net, [der.bus for der in site.register], 0.0)
        self.tan_phi, self.loads = site.register.tan_phi, site.net.load[["p_mw", "q_mvar"]]
        grid, branches = site.settings.grid, sum(len(site.net[table]) for table in ("line", "trafo", "trafo3w"))
        sizes = [branches, len(site.net.bus), len(site.net.bus)]
        self.branches = slice(0, branches)
        self.limits = np.repeat([grid.max_loading_pct / 100, grid.vm_max_pu, -grid.vm_min_pu], sizes)
        self.tolerance = np.repeat([0.001, 0.0001, 0.0001], sizes)
        self.wide_tolerance = np.repeat([0.005, 0.001, 0.001], sizes)
        simple = not any(len(site.net[table]) for table in ("svc", "dcline"))
        self.options = {"recycle": {"bus_pq": True, "trafo": False, "gen": False}} if simple else {}
        self.net["_ppc"] = None

    def __call__(self, export_mw, load_scale=1.0):
        net = self.net
        net.load[["p_mw", "q_mvar"]] = self.loads * load_scale
        net.sgen.loc[self.sgens, "p_mw"] = np.asarray(export_mw, float)
        net.sgen.loc[self.sgens, "q_mvar"] = export_mw * self.tan_phi
        pp.runpp(net, numba=False, max_iteration=30, voltage_depend_loads=False, **self.options)
        loading = [net[f"res_{table}"].loading_percent / 100 for table in ("line", "trafo", "trafo3w")]
        return np.concatenate([*loading, net.res_bus.vm_pu, -net.res_bus.vm_pu]).astype(float)


def uses(count, samples, rng):
    """Parts of the limits: every corner for a few DERs, a sample for many, and some points in between."""
    few = 2**count <= samples
    corners = list(product([0, 1], repeat=count)) if few else rng.random((samples, count)) < rng.random((samples, 1))
    return [*np.array(corners, float), *rng.random((2, count))]


def assert_promise(site, inputs, plan, *, samples=16):
    flow, rng, register = PlainFlow(site), np.random.default_rng(0), site.register
    for step, scale in enumerate(inputs.demand.scale):
        inherited = np.fmax(flow(0 * register.floor_mw, scale), flow(register.floor_mw, scale))
        breached = inherited > flow.limits
        limit_mw = np.where(plan.idle[step], np.minimum(register.min_mw, plan.limit_mw[step]), plan.limit_mw[step])
        for full_mw in {tuple(limit_mw), tuple(plan.secure_mw[step])}:
            for part in [None, *uses(len(register), samples, rng)]:
                tolerance = flow.tolerance if part is None else flow.wide_tolerance
                bounds = np.where(breached, inherited + flow.wide_tolerance, flow.limits + tolerance)
                over = np.nan_to_num(flow(np.array(full_mw) * (1 if part is None else part), scale) - bounds, nan=-1)
                assert over.max() <= 0, f"step {step}, use {part} of {full_mw}: {over.argmax()} over by {over.max()}"


def assert_rules(site, plan):
    """The five numbers keep their order, and the shares keep the priority rule."""
    register, rules = site.register, site.settings.allocation
    assert (plan.allocated_mw <= np.minimum(plan.available_mw, plan.limit_mw)).all()
    assert (register.floor_mw - WATTS <= plan.secure_mw).all()
    assert (plan.secure_mw <= plan.limit_mw).all()
    assert (plan.limit_mw <= register.capacity_mw).all()
    assert (plan.secure_mw == plan.limit_mw)[~plan.idle.any(axis=1)].all()
    spare = plan.limit_mw > np.maximum(plan.allocated_mw, register.floor_mw) + WATTS
    assert not (spare & (plan.curtailed | (plan.secure_mw < plan.limit_mw))).any()
    assert set(plan.causes) == {(step, register.ids[der]) for step, der in np.argwhere(plan.curtailed)}

    rule = {"opf-only": "none", "lifo-only": "lifo-strict"}.get(rules.policy, rules.priority)
    for available_mw, allocated_mw in zip(plan.available_mw, plan.allocated_mw, strict=True):
        shares = [
            (der, (allocated - der.floor_mw) / (available - der.floor_mw))
            for der, available, allocated in zip(register, available_mw, allocated_mw, strict=True)
            if available > der.floor_mw + 0.01 and rule != "none"
        ]
        for (first, first_share), (second, second_share) in product(shares, repeat=2):
            if first.group == second.group and (rule == "pro-rata" or first.priority <= second.priority):
                assert second_share <= first_share + 2e-4, f"{second.id} is ahead of {first.id}"
                if rule == "lifo-strict" and first.priority < second.priority:
                    assert second_share < 2e-4 or first_share > 1 - 2e-4, f"{second.id} did not wait for {first.id}"
