"""A site's grid, made ready for planning."""

from functools import cached_property

import numpy as np

from config.errors import InputError, Problem
from scheduler.domain.arrays import Floats
from scheduler.domain.site import Site
from scheduler.grid.circuit import Circuit
from scheduler.grid.flow import GeneralPowerFlow, PowerFlow
from scheduler.grid.gauges import Gauges
from scheduler.grid.judge import Judge
from scheduler.grid.lindistflow import LinDistFlow
from scheduler.grid.loads import Loads, file_loads
from scheduler.grid.reach import Reach
from scheduler.grid.swing import Swing


class Grid:
    def __init__(self, site: Site) -> None:
        self.register, settings = site.register, site.settings.grid
        self._judge = judge = Judge(site)
        self.circuit = _circuit(site, judge)
        self.gauges = Gauges(judge.net, self.circuit, settings)
        self.flow = PowerFlow(self.circuit, self.gauges)
        if judge.has_controlled_devices or not self._agrees(file_loads(site.net)):
            judge.can_recycle = False
            self.flow = GeneralPowerFlow(self.circuit, self.gauges, judge)
        linear = settings.model == "lindistflow"
        self.lindistflow = LinDistFlow(judge.net, self.circuit, self.gauges, settings) if linear else None

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.flow, self.register.capacity_mw)

    @cached_property
    def swing(self) -> Swing:
        return Swing(self.flow)

    def judge(self, loads: Loads, export_mw: Floats, *, afresh: bool = False) -> Floats | None:
        """pandapower's value of every gauge. None if it does not converge or leaves any of them NaN."""
        net = self._judge.run(loads, export_mw, afresh=afresh)
        values = None if net is None else self.gauges.read(net)
        return values if values is not None and np.isfinite(values).all() else None

    def _agrees(self, own: Loads) -> bool:
        """Try the fast power flow against pandapower, in case the grid holds something that it does not know."""
        loads, export_mw = {table: mva / 4 for table, mva in own.items()}, self.register.capacity_mw / 20
        fast, judged = self.flow.solve(loads, export_mw, self.flow.origin), self.judge(loads, export_mw)
        if judged is None:
            return True  # nothing to go by; the verdict still judges every step
        return fast is not None and np.allclose(self.gauges.as_reported(fast.values), judged, rtol=0, atol=2e-5)


def _circuit(site: Site, judge: Judge) -> Circuit:
    own = file_loads(site.net)
    # An empty grid solves even when the file's loads are too heavy; one with large power stations needs its loads.
    for loads in ({table: np.zeros_like(mva) for table, mva in own.items()}, own):
        if judge.run(loads, np.zeros(len(site.register))) is not None:
            return Circuit(judge.net, site.register, loads)
    cause = "pandapower finds no power flow, with the file's loads or without any; try `pandapower.diagnostic` on it"
    raise InputError(Problem(str(site.settings.grid.network), cause))
