"""pandapower's own power flow, which has the last word on every plan."""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower as pp

from scheduler.domain.arrays import Floats
from scheduler.domain.site import Site
from scheduler.grid.loads import TABLES, Loads

CONTROLLED_DEVICES = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc")
_RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}


class Judge:
    """A private copy of the network with one static generator for each DER."""

    def __init__(self, site: Site) -> None:
        self.net = net = copy.deepcopy(site.net)
        net.user_pf_options = {}  # they would override the arguments below
        net.sgen.loc[[der.sgen for der in site.register if der.sgen is not None], "in_service"] = False
        pp.create_sgens(net, [der.bus for der in site.register], 0.0)
        for table in TABLES:
            net[table]["scaling"] = 1.0
        self._mva_per_mw = 1 + 1j * site.register.tan_phi
        self.has_controlled_devices = any(len(net.get(table, ())) for table in CONTROLLED_DEVICES)
        # These devices add helper elements for each run, so their matrices cannot be reused.
        self.can_recycle = not self.has_controlled_devices and net.dcline.empty
        self._warm = False

    def run(self, loads: Loads, export_mw: Floats, *, afresh: bool = False) -> Any | None:
        """The network with its result tables filled, or None if there is no solution."""
        for table, mva in loads.items():
            if table == "sgen":
                mva = np.concatenate([mva, export_mw * self._mva_per_mw])
            # Out-of-service elements may hold NaN, and pandapower multiplies them by zero.
            mva = np.where(self.net[table].in_service.to_numpy(bool), mva, 0)
            self.net[table]["p_mw"], self.net[table]["q_mvar"] = mva.real, mva.imag
        recycled = self._warm and self.can_recycle and not afresh and self._converges(recycle=_RECYCLE)
        self._warm = recycled or self._converges()
        return self.net if self._warm else None

    def _converges(self, **options: Any) -> bool:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a diverging run warns of singular matrices on its way
                pp.runpp(self.net, numba=False, max_iteration=30, voltage_depend_loads=False, **options)
        except (pp.LoadflowNotConverged, FloatingPointError):
            return False
        return bool(self.net.converged)
