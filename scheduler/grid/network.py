"""A site's grid in one switching state, made ready for planning."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cache, cached_property
from typing import Self

import numpy as np

from config.errors import InputError, Problem
from scheduler.domain.arrays import Floats
from scheduler.domain.site import Site
from scheduler.domain.standing import Change, Switching
from scheduler.grid.circuit import Circuit
from scheduler.grid.columns import Columns
from scheduler.grid.diagnosis import likely_cause
from scheduler.grid.flow import GeneralPowerFlow, PowerFlow, State
from scheduler.grid.gauges import Gauges
from scheduler.grid.judge import Judge
from scheduler.grid.lindistflow import LinDistFlow
from scheduler.grid.loads import Loads, file_loads
from scheduler.grid.reach import Reach
from scheduler.grid.stand_ins import stand_in
from scheduler.grid.swing import Swing
from scheduler.grid.taps import Taps

_AGREEMENT = 0.2  # of the full-use tolerance: how far the fast power flow may be from pandapower's


class Grid:
    def __init__(self, site: Site, state: Switching = (), *, after_loss: bool = False) -> None:
        """`state` has no ratings: see `rated`. Raises InputError without any power flow."""
        self.register, settings = site.register, site.settings.grid
        self.columns = Columns(site.register)
        judge = Judge(site, state)
        self._judge: Callable[[], Judge] = lambda: judge
        plain = _with_stand_ins(site, judge) if judge.has_controlled_devices else judge
        if not (plain and self._set_up(site, plain, after_loss) and self._agrees(file_loads(site.net))):
            if not self._set_up(site, judge, after_loss):
                raise _no_power_flow(site, judge)
            judge.can_recycle = False
            self.flow: PowerFlow = GeneralPowerFlow(self.circuit, self.gauges, self.flow.taps, judge)
        self.lindistflow = None
        if settings.model == "lindistflow" and not state:
            model = LinDistFlow(judge.net, self.circuit, self.gauges, settings)
            self.lindistflow = None if self.flow.taps else model  # it knows no regulator

    @property
    def recycles(self) -> bool:
        """Whether pandapower may keep its matrices from one run to the next."""
        return self._judge().can_recycle

    @property
    def is_fast(self) -> bool:
        return type(self.flow) is PowerFlow

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.flow, self.register.capacity_mw + self.register.import_capacity_mw)

    @cached_property
    def swing(self) -> Swing:
        return Swing(self.flow)

    def rated(self, shares: Mapping[str, float]) -> Self:
        """With only a part of these elements' ratings left."""
        return self._variant(self.circuit, self.gauges.rated(shares), self._judge)

    def without(self, element: str) -> Self:
        """After the loss of a line or transformer. pandapower is set up for it only once it has to judge."""
        circuit = self.circuit.without(self.circuit.branches_in(element))
        judge = cache(lambda: self._judge().after((Change(element, "out"),)))
        return self._variant(circuit, self.gauges.after_loss(circuit), judge)

    def judge(self, loads: Loads, export_mw: Floats, near: State, *, afresh: bool = False) -> Floats | None:
        """pandapower's value of every gauge. None if it does not converge or leaves any of them NaN.

        The regulators hold the same edge as in `near`.
        """
        setting = near.setting and near.setting.copy()
        net = self._judge().regulate(loads, export_mw, self.flow.taps, setting, afresh=afresh, start=near.voltage)
        values = None if net is None else self.gauges.read(net)
        return values if values is not None and np.isfinite(values).all() else None

    def likely_cause(self, loads: Loads) -> str | None:
        """Of there being no power flow at these loads."""
        return likely_cause(self._judge().net, loads)

    def differs(self, fast: State, judged: Floats) -> bool:
        apart = np.abs(self.gauges.as_reported(fast.values) - judged)
        return bool((apart > _AGREEMENT * self.gauges.tolerance)[self.gauges.live].any())

    def _set_up(self, site: Site, judge: Judge, after_loss: bool) -> bool:
        """The fast power flow, from this judge's network. False if that has no power flow."""
        if (loads := _first_loads(site, judge)) is None:
            return False
        self.circuit = Circuit(judge.net, site.register, loads)
        gauges = Gauges(judge.net, self.circuit, site.settings.grid)
        self.gauges = gauges.after_loss(self.circuit) if after_loss else gauges
        self.flow = PowerFlow(self.circuit, self.gauges, Taps(judge.net, self.circuit, site.regulators))
        return True

    def _variant(self, circuit: Circuit, gauges: Gauges, judge: Callable[[], Judge]) -> Self:
        other, taps = copy(self), self.flow.taps.within(circuit)
        for worked_out in ("reach", "swing"):
            vars(other).pop(worked_out, None)
        other.circuit, other.gauges, other._judge, other.lindistflow = circuit, gauges, judge, None
        other.flow = (
            PowerFlow(circuit, gauges, taps) if self.is_fast else GeneralPowerFlow(circuit, gauges, taps, judge())
        )
        return other

    def _agrees(self, own: Loads) -> bool:
        """Try the fast power flow against pandapower, in case the grid holds something that it does not know."""
        loads, export_mw = {table: mva / 4 for table, mva in own.items()}, self.register.capacity_mw / 20
        fast = self.flow.solve(loads, export_mw, self.flow.origin)
        for afresh in (False, True):
            judged = self.judge(loads, export_mw, fast or self.flow.origin, afresh=afresh)
            # Without a result there is nothing to go by; the verdict still judges every step.
            if judged is None or (fast is not None and not self.differs(fast, judged)):
                return True
        return False


def _first_loads(site: Site, judge: Judge) -> Loads | None:
    """Those at which the judge's network is now solved."""
    own = file_loads(site.net)
    # An empty grid solves even when the file's loads are too heavy; one with large power stations needs its loads.
    for loads in ({table: np.zeros_like(mva) for table, mva in own.items()}, own):
        if judge.run(loads, np.zeros(len(site.register)), afresh=True) is not None:
            return loads
    return None


def _with_stand_ins(site: Site, judge: Judge) -> Judge | None:
    if _first_loads(site, judge) is None:
        return None
    plain = judge.after(())
    stand_in(plain.net)
    return plain


def _no_power_flow(site: Site, judge: Judge) -> InputError:
    likely = likely_cause(judge.net, file_loads(site.net))
    hint = f"likely cause: {likely}" if likely else "try `pandapower.diagnostic` on it"
    cause = f"pandapower finds no power flow, with the file's loads or without any; {hint}"
    return InputError(Problem(str(site.settings.grid.network), cause))
