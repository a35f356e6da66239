"""Real grids that between them hold every kind of element."""

import zlib

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from pandapower.toolbox import reindex_buses, reindex_elements

from tests.support.feeders import der


def meshed_mv():
    net = pn.create_cigre_network_mv()
    net.switch["closed"] = True
    return net


def tapped_with_gaps():
    net = pn.create_cigre_network_mv()
    net.sn_mva = 25
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    net.trafo[["tap_neutral", "tap_pos", "tap_step_percent", "tap_min", "tap_max", "df"]] = 0, -1, 1.5, -9, 9, 0.9
    net.line.loc[0, "parallel"] = 2
    reindex_buses(net, {bus: 500 - 7 * bus for bus in net.bus.index})
    reindex_elements(net, "line", 90 - 3 * net.line.index)
    return net


def with_svc():
    net = pn.create_cigre_network_mv()
    pp.create_svc(net, 8, 20, -200, 0.99, 130, controllable=True)
    return net


def with_dc_link():
    net = pn.create_cigre_network_mv()
    pp.create_dcline(net, 14, 8, 0.5, 1, 0, 0.99, 0.98)
    return net


GRIDS = {
    "radial LV": pn.create_cigre_network_lv,
    "meshed MV": meshed_mv,
    "taps and gaps in the indices": tapped_with_gaps,
    "two substations": pn.mv_oberrhein,
    "four voltage levels, three windings, wards": pn.example_multivoltage,
    "HV with voltage-controlling generators": pn.case30,
    "a DC link": with_dc_link,
}
"""`with_svc` is slow, and tested apart."""


def scattered_ders(net, seed, count=6):
    """DERs too large for their voltage level, on mixed contracts."""
    rng = np.random.default_rng(zlib.crc32(seed.encode()))
    buses = net.bus[net.bus.vn_kv < net.bus.vn_kv.max()] if net.bus.vn_kv.nunique() > 1 else net.bus
    ders = []
    for n, bus in enumerate(rng.choice(buses.index, count)):
        capacity_mw = round(0.55 * net.bus.vn_kv[bus] * rng.uniform(0.5, 1.5), 3)
        contract = {"tan_phi": [0, -0.3, 0.2][n % 3], "marginal_cost_eur_per_mwh": 80 if n == 1 else None}
        ders.append(der(f"D{n}", bus, capacity_mw, n, firm_mw=round(capacity_mw * 0.02 * (n == 2), 3), **contract))
    return ders
