"""pandapower's own power flow, which has the last word on every plan."""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower as pp

from scheduler.domain.arrays import Complexes, Floats
from scheduler.domain.site import Site
from scheduler.domain.standing import Switching, split_element
from scheduler.grid.circuit import can_restart, set_taps, start_from
from scheduler.grid.loads import TABLES, Loads
from scheduler.grid.stand_ins import CONTROLLED_DEVICES
from scheduler.grid.switching import switch
from scheduler.grid.taps import Setting, Taps

_HELD_PU = 5e-6
_MAX_TAP_MOVES = 30


class Judge:
    """A private copy of the network in one switching state, with one static generator for each DER."""

    def __init__(self, site: Site, state: Switching = ()) -> None:
        self.net = net = copy.deepcopy(site.net)
        net.user_pf_options = {}  # they would override the arguments below
        net.sgen.loc[[der.sgen for der in site.register if der.sgen is not None], "in_service"] = False
        pp.create_sgens(net, [der.bus for der in site.register], 0.0)
        for table in TABLES:
            net[table]["scaling"] = 1.0
        for table, index in (split_element(trafo) for regulator in site.regulators for trafo in regulator.trafos):
            net[table]["tap_pos"] = net[table].tap_pos.astype(float)
            if net[table].get("tap_dependency_table", {}).get(index) in (True,):  # a table has whole positions only
                net[table].loc[index, ["tap_dependency_table", "tap_changer_type"]] = False, "Ratio"
        self._no_switches = net.switch.iloc[:0]
        self._mva_per_mw = 1 + 1j * site.register.tan_phi
        self._in_service = {table: net[table].in_service.to_numpy(bool) for table in TABLES}
        self.has_controlled_devices = any(len(net.get(table, ())) for table in CONTROLLED_DEVICES)
        # These devices add helper elements for each run, so their matrices cannot be reused.
        self.can_recycle = not self.has_controlled_devices and net.dcline.empty
        self._warm = self._taps_moved = self._recycles_taps = False
        self._switch(state)

    def after(self, change: Switching) -> "Judge":
        """Another judge, for the same network with these further changes."""
        other = copy.copy(self)
        other.net = copy.deepcopy(self.net)
        other._switch(change)
        return other

    def run(
        self, loads: Loads, export_mw: Floats, *, afresh: bool = False, start: Complexes | None = None
    ) -> Any | None:
        """The network with its result tables filled, or None if there is no solution.

        `start` saves pandapower iterations. It still applies its own equations and tolerance.
        """
        for table, mva in loads.items():
            if table == "sgen":
                mva = np.concatenate([mva, export_mw * self._mva_per_mw])
            if mva.size:
                # Out-of-service elements may hold NaN, and pandapower multiplies them by zero.
                mva = np.where(self._in_service[table], mva, 0)
                self.net[table]["p_mw"], self.net[table]["q_mvar"] = mva.real, mva.imag
        recycled = self._warm and self.can_recycle and not afresh and (self._recycles_taps or not self._taps_moved)
        if recycled := recycled and can_restart(self.net):
            start_from(self.net, start)
            # A recycled run needs the switches only for their own results, which take a third of its time.
            switches, self.net["switch"] = self.net.switch, self._no_switches
            try:
                recycled = self._converges(recycle={"bus_pq": True, "trafo": self._taps_moved, "gen": False})
            finally:
                self.net["switch"] = switches
        self._warm, self._taps_moved = recycled or self._converges(), False
        return self.net if self._warm else None

    def regulate(
        self, loads: Loads, export_mw: Floats, taps: Taps, setting: Setting | None, **options: Any
    ) -> Any | None:
        """`run`, with the taps moved on from `setting` until pandapower finds each bus held or its tap at a stop."""
        if setting is None:
            return self.run(loads, export_mw, **options)
        gain = np.where(taps.gain != 0, taps.gain, np.inf)
        for _ in range(_MAX_TAP_MOVES):
            set_taps(self.net, taps.tap_positions(setting.position))
            self._taps_moved = True
            if (net := self.run(loads, export_mw, **options)) is None:
                return None
            off_pu = np.nan_to_num(setting.vm_pu - net.res_bus.vm_pu[taps.buses].to_numpy())
            position = (setting.position + off_pu / gain).clip(-1, 1)
            if (np.abs((position - setting.position) * taps.gain) < _HELD_PU).all():
                setting.holding = (np.abs(position) < 1) & (taps.gain != 0)
                return net
            setting.position = position
        return None

    def _switch(self, state: Switching) -> None:
        net = self.net
        switch(net, state)
        self._warm = self._taps_moved = False
        # Working out transformers again would join them to their buses across an open switch.
        self._recycles_taps = not (net.switch.et.isin(["t", "t3"]) & ~net.switch.closed.astype(bool)).any()

    def _converges(self, **options: Any) -> bool:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a diverging run warns of singular matrices on its way
                pp.runpp(self.net, numba=False, max_iteration=30, voltage_depend_loads=False, **options)
        except (pp.LoadflowNotConverged, FloatingPointError, UserWarning):  # the last: no source in service
            return False
        return bool(self.net.converged)
