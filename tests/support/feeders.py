"""Sites and inputs in memory, for tests of planning alone."""

import copy
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pandapower as pp

from config.settings import Settings
from scheduler.allocation.planner import make_plan
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Demand, Inputs
from scheduler.domain.register import Der, Register
from scheduler.domain.site import Site

START = datetime(2026, 7, 25, 10, tzinfo=UTC)
KV = 20


def cable(net, start, end, rating_mva, r_ohm=1e-3, x_ohm=1e-3):
    """By default too short to lose power or drop voltage, so its loading is simply its flow over its rating."""
    return pp.create_line_from_parameters(net, start, end, 1, r_ohm, x_ohm, 0, rating_mva / KV / 3**0.5)


@cache
def _empty():
    return pp.create_empty_network(add_stdtypes=False)


def network(*cables, loads=(), source_pu=1.0):
    """Bus 0 is the source. A cable is (from, to, MVA[, ohms[, ohms]]); a load is (bus, MW[, Mvar])."""
    net = copy.deepcopy(_empty())
    pp.create_buses(net, max(max(start, end) for start, end, *_ in cables) + 1, KV)
    pp.create_ext_grid(net, 0, vm_pu=source_pu)
    for each in cables:
        cable(net, *each)
    for load in loads:
        pp.create_load(net, *load)
    return net


def der(name, bus, capacity_mw, priority=1, **contract):
    return Der(name, int(bus), "other", float(capacity_mw), int(priority), **contract)


def site_of(net, *ders, grid=None, margin_pct=0, **allocation):
    settings = Settings(
        name="test",
        timezone="UTC",
        grid={"network": "network.json", "ders": "ders.csv", **(grid or {})},
        allocation=allocation,
        load={"source": "network", "margin_pct": margin_pct},
    )
    return Site(settings, Register(ders), net)


def inputs_of(site, forecast_mw=None, *, price=np.nan, load_scale=1.0, capacity_mw=np.inf, step_minutes=60):
    """One step for each row of the forecast; without a forecast, one step in which every DER asks its capacity."""
    forecast_mw = np.atleast_2d(np.array(site.register.capacity_mw if forecast_mw is None else forecast_mw, float))
    count = len(forecast_mw)
    price, load_scale, capacity_mw = (np.full(count, each, float) for each in (price, load_scale, capacity_mw))
    demand = Demand((), np.zeros((count, 0)), load_scale, np.isfinite(load_scale))
    return Inputs(Horizon(START, count, step_minutes), price, price, forecast_mw, demand, capacity_mw)


def plan_of(site, forecast_mw=None, *, terms=None, **inputs):
    return make_plan(site, inputs_of(site, forecast_mw, **inputs), created=START, terms=terms)


def random_site(seed, *, meshed=None, grid=None, **allocation):
    """A congested 20 kV feeder with up to four DERs on all sorts of contracts, and two steps of inputs."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 8))
    ends = [(int(rng.integers(max(bus - 2, 0), bus)), bus) for bus in range(1, buses)]
    if rng.random() < 0.5 if meshed is None else meshed:
        ends.append((int(rng.integers(0, buses - 2)), buses - 1))
    net = network(
        *[(*pair, rng.uniform(2, 9), rng.uniform(0.3, 3), rng.uniform(0.3, 3)) for pair in ends],
        loads=[(bus, mw := rng.uniform(0, 1.5), mw * 0.3) for bus in range(1, buses)],
        source_pu=rng.uniform(1.0, 1.03),
    )
    ders = [
        der(
            f"D{n}",
            rng.integers(1, buses),
            round(rng.uniform(1, 9), 3),
            rng.integers(1, 4),
            group=str(rng.choice(["", "", "b"])),
            firm_mw=float(rng.choice([0, 0, 0.3])),
            min_mw=float(rng.choice([0, 0, 0, 0.2])),
            tan_phi=float(rng.choice([0, 0, -0.4, 0.3])),
            marginal_cost_eur_per_mwh=rng.choice([None, None, 60]),
        )
        for n in range(rng.integers(2, 5))
    ]
    site = site_of(net, *ders, grid={"vm_min_pu": 0.95, "vm_max_pu": 1.05, **(grid or {})}, **allocation)
    forecast_mw = site.register.capacity_mw * rng.choice([0, 0.3, 0.8, 1, 1], (2, len(ders)))
    return site, inputs_of(site, forecast_mw, price=[30, 90], load_scale=rng.uniform(0.2, 1.3, 2))
