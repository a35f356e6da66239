"""The CIGRE site at a sunny noon that lasts all day, and a true grid behind it in plain pandapower."""

import random
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import pandapower as pp

from scheduler.allocation.planner import make_plan
from scheduler.domain.horizon import Horizon
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.site_files import load_site
from tests.support.sites import write_site

EXAMPLE = Path(__file__).parents[2] / "config" / "example"
AVAILABLE_MW = {"PV3": 2.3, "PV4": 2.3, "PV5": 3.4, "PV6": 3.4, "PV8": 3.4, "PV9": 3.4, "PV10": 4.6, "PV11": 1.1}
AVAILABLE_MW |= {"WKA7": 7.4, "CHP": 0.7, "FC": 0.7, "RFC1": 0.7, "RFC2": 0.7}
BUSES = (3, 4, 5, 6, 8, 9, 10, 11, 7, 9, 9, 5, 10)
FORECAST_SCALE, LESS, MORE = 0.3, 0.1, 0.5
"""Of the loads. Above 0.5 a transformer is overloaded by them alone."""
POINTS = {
    "t0.p": ("trafo.0", "p_mw", "p_hv_mw"),
    "t0.q": ("trafo.0", "q_mvar", "q_hv_mvar"),
    "t1.p": ("trafo.1", "p_mw", "p_hv_mw"),
    "f1.p": ("line.0", "p_mw", "p_from_mw"),
    "f1.q": ("line.0", "q_mvar", "q_from_mvar"),
    "f1.i": ("line.0", "i_ka", "i_from_ka"),
    "f2.p": ("line.10", "p_mw", "p_from_mw"),
    "mid.p": ("line.9", "p_mw", "p_from_mw"),
    "bus1.v": ("bus.1", "vm_pu", "vm_pu"),
    "bus10.v": ("bus.10", "vm_pu", "vm_pu"),
    "tie": ("switch.4", "closed", "closed"),
}
TIE_CLOSED = "start,end,element,state,reason\n2020-01-01,,switch.4,closed,more room\n"


def cigre_files(folder, *, scale=FORECAST_SCALE, outages=None, **settings):
    """Keywords for `write_site` or `Simulation`. The cable at the feeder's head binds, and no penalty comes first."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = (f"{name},{element},{quantity}\n" for name, (element, quantity, _) in POINTS.items())
    (folder / "points.csv").write_text("id,element,quantity\n" + "".join(rows))
    if outages:
        (folder / "outages.csv").write_text(outages)
    settings["live"] = {"points": "points.csv"} | settings.get("live", {})
    settings["allocation"] = {"penalty_eur_per_h": 0} | settings.get("allocation", {})
    return {
        "net": _network(),
        "ders": (EXAMPLE / "ders.csv").read_text(),
        "prices": None,
        "generation": f"time,{','.join(AVAILABLE_MW)}\n00:00,{','.join(map(str, AVAILABLE_MW.values()))}\n",
        "load": f"time,load.scale\n00:00,{scale}\n",
        "settings": settings | {"grid": {"outages": outages and "outages.csv"}},
    }


def foresight_mw(folder, scale, **settings):
    """The export under a plan made on the true load."""
    site = load_site(write_site(folder, **cigre_files(folder, scale=scale, **settings)))
    now = datetime.now(UTC)
    horizon = Horizon.covering(now, now + timedelta(microseconds=1), site.settings.zone, 60)
    plan = make_plan(site, gather_inputs(site, horizon, now), created=now)
    return float(plan.limit_mw[0].clip(max=list(AVAILABLE_MW.values())).sum())


@cache
def _network():
    return pp.from_json(EXAMPLE / "network.json")


class TrueCigre:
    def __init__(self, scale=FORECAST_SCALE, seed=0, tie_closed=False):
        self.scale, self.tie_closed = scale, tie_closed
        self.export_mw = dict.fromkeys(AVAILABLE_MW, 0.0)
        self.ignoring = set()
        """DERs that keep their export when their limit falls."""
        self.faults = {}
        """By point, a function from the right reading to the one that is sent."""
        self._chance, self._solved = random.Random(seed), None
        self._net = pp.from_json(EXAMPLE / "network.json")
        pp.create_sgens(self._net, BUSES, 0.0)

    def follow(self, limits_mw):
        for der, mw in AVAILABLE_MW.items():
            self.export_mw[der] = max(min(mw, limits_mw[der]), self.export_mw[der] * (der in self.ignoring))
        if (state := (self.scale, self.tie_closed, *self.export_mw.values())) != self._solved:
            net, self._solved = self._net, state
            net.load["scaling"], net.sgen["p_mw"] = self.scale, list(self.export_mw.values())
            net.switch.at[4, "closed"] = self.tie_closed
            pp.runpp(net, numba=False)
            self._exact = {name: self._read(element, column) for name, (element, _, column) in POINTS.items()}
            self.loading_pct = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
            self.safe = bool(self.loading_pct <= 100.1 and net.res_bus.vm_pu.between(0.8999, 1.1001).all())
        return self

    @property
    def total_mw(self):
        return sum(self.export_mw.values())

    def readings(self):
        """With 0.5% of noise, and 0.1% on voltages."""
        noise = {"closed": 0, "vm_pu": 0.001}
        values = {name: self._noisy(value, noise.get(POINTS[name][1], 0.005)) for name, value in self._exact.items()}
        return {name: self.faults.get(name, float)(value) for name, value in values.items()}

    def telemetry(self):
        return {der: self._noisy(mw, 0.005) for der, mw in self.export_mw.items()}

    def _noisy(self, value, share):
        return value * (1 + self._chance.gauss(0, share))

    def _read(self, element, column):
        table, index = element.split(".")
        return float(self._net[table if table == "switch" else f"res_{table}"].at[int(index), column])
