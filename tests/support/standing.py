"""Sites that have works, losses and regulators, and their promise checked with plain pandapower."""

import copy
from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pandapower as pp
from scipy.optimize import brentq

from scheduler.allocation.planner import make_plan
from scheduler.domain.standing import Change, Outage, Regulator
from tests.support.feeders import START, cable, inputs_of, network

TAPS = {"tap_neutral": 0, "tap_pos": 0, "tap_min": -8, "tap_max": 8, "tap_changer_type": "Ratio"}


def substation(trafos=2, *, mva=20, step_pct=1.25, side="hv", source_pu=1.0, **taps):
    """Bus 1 is the busbar, with a feeder to bus 2 and one to bus 3. The source, bus 0, has 110 kV."""
    net = network((1, 2, 12, 2, 2), (1, 3, 12, 2, 2), loads=[(2, 1, 0.3), (3, 3, 1)], source_pu=source_pu)
    net.bus.loc[0, "vn_kv"] = 110
    for _ in range(trafos):
        options = TAPS | {"tap_side": side, "tap_step_percent": step_pct} | taps
        pp.create_transformer_from_parameters(net, 0, 1, mva, 110, 20, 0.5, 14, 10, 0.05, **options)
    return net


def three_windings(side="hv", **taps):
    """As `substation`, with a 10 kV tertiary at bus 4."""
    net = substation(0)
    pp.create_load(net, tertiary := pp.create_bus(net, 10), 2, 0.5)
    options = TAPS | {"tap_side": side, "tap_step_percent": 1.25, "tap_step_degree": 0} | taps
    pp.create_transformer3w_from_parameters(
        net, 0, 1, tertiary, 110, 20, 10, 30, 20, 10, 11, 8, 10, 0.4, 0.3, 0.3, 15, 0.05, **options
    )
    return net


def with_tie(net, start, end, rating_mva, *ohms):
    """Returns the open switch of a new cable."""
    return pp.create_switch(net, end, cable(net, start, end, rating_mva, *ohms), "l", closed=False)


def regulated(site, *trafos, lower=1.0, upper=1.02, bus=1):
    return replace(site, regulators=(Regulator(trafos, bus, lower, upper),))


def outage(element, state, first_minute=0, last_minute=None):
    end = None if last_minute is None else START + timedelta(minutes=last_minute)
    return Outage(START + timedelta(minutes=first_minute), end, Change(element, state))


def plan_with(site, *outages, forecast_mw=None, **inputs):
    return make_plan(site, replace(inputs_of(site, forecast_mw, **inputs), outages=outages), created=START)


class Standing:
    """The site's network with some elements switched, and a static generator for each DER."""

    def __init__(self, site, *switched):
        self.site, self.net = site, copy.deepcopy(site.net)
        self.sgens = pp.create_sgens(self.net, [der.bus for der in site.register], 0.0)
        for element, on in switched:
            table, index = element.split()
            self.net[table].loc[int(index), "closed" if table == "switch" else "in_service"] = on

    def set_taps(self, position):
        for trafo in self.site.regulators[0].trafos:
            table, index = trafo.split()
            self.net[table]["tap_pos"] = self.net[table].tap_pos.astype(float)
            self.net[table].loc[int(index), "tap_pos"] = position

    def run(self, export_mw, **options):
        """The highest loading in percent, and the lowest and highest voltage."""
        net = self.net
        net.sgen.loc[self.sgens, "p_mw"] = np.asarray(export_mw, float)
        net.sgen.loc[self.sgens, "q_mvar"] = export_mw * self.site.register.tan_phi
        pp.runpp(net, numba=False, **options)
        loading = np.concatenate([net[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")])
        return np.nanmax(loading), net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()

    def hold(self, export_mw, vm_pu):
        """`run` with the tap where bisection finds the regulator's bus at this voltage, or at a stop."""

        def off(position):
            self.set_taps(position)
            self.run(export_mw)
            return self.net.res_bus.vm_pu[self.site.regulators[0].bus] - vm_pu

        table, index = self.site.regulators[0].trafos[0].split()
        stops = self.net[table].loc[int(index), ["tap_min", "tap_max"]].astype(float).tolist()
        ends = [off(stop) for stop in stops]
        self.set_taps(brentq(off, *stops, xtol=1e-6) if ends[0] * ends[1] < 0 else stops[np.abs(ends).argmin()])
        return self.run(export_mw)


def corners(plan, step=0):
    """Every DER at its import or its export limit."""
    ends = zip(-plan.import_limit_mw[step], plan.limit_mw[step], strict=True)
    return [np.array(each) for each in dict.fromkeys(product(*ends))]


def assert_within(found, loading_pct=100, vm_min_pu=0.95, vm_max_pu=1.05):
    """With the promise's tolerance at partial use."""
    assert found[0] <= loading_pct + 0.5 and found[1] >= vm_min_pu - 0.001 and found[2] <= vm_max_pu + 0.001, found
