"""The network as matrices. This is the only module that reads pandapower's internal tables."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pandapower.pypower import idx_brch, idx_bus

from scheduler.domain.arrays import Complexes, Floats, Ints, Mask
from scheduler.domain.register import Register
from scheduler.grid.loads import TABLES, Loads


class Circuit:
    """Nodes are pandapower's supplied, fused buses; branches are its two-ports. All in per unit."""

    def __init__(self, net: Any, register: Register, loads: Loads) -> None:
        """`net` has just been solved at `loads` with every DER at zero."""
        inner = net._ppc["internal"]
        self.base_mva = float(net._ppc["baseMVA"])
        self._lookup = net._pd2ppc_lookups["bus"].copy()
        self._spans = dict(net._pd2ppc_lookups["branch"])
        self._branch_is = inner["branch_is"].copy()
        bus, branch = net._ppc["bus"], net._ppc["branch"][self._branch_is]
        bus = bus[bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE]
        self.node_count = len(bus)
        self.base_kv: Floats = bus[:, idx_bus.BASE_KV].real
        self.ends: Ints = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int)
        self.impedance: Complexes = branch[:, idx_brch.BR_R].real + 1j * branch[:, idx_brch.BR_X].real
        self.ratio: Floats = np.where(branch[:, idx_brch.TAP].real == 0, 1, branch[:, idx_brch.TAP].real)
        self.slack: Ints = np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)
        self.regulated: Ints = np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.PV)
        self.voltage = self.voltage_in(net)
        if "Ybus" not in inner or not np.size(inner["Ybus"]):  # with slack nodes only, pandapower solves nothing
            from pandapower.pypower.makeYbus import makeYbus

            inner = dict(zip(("Ybus", "Yf", "Yt"), makeYbus(self.base_mva, bus, branch), strict=True))
        self.admittance = sp.csr_array(inner["Ybus"], copy=True)
        self.terminals = sp.csr_array(sp.vstack([inner["Yf"], inner["Yt"]]))
        """Currents into all from-ends, then into all to-ends, per node voltage."""

        self.der_node = self.nodes_of([der.bus for der in register])
        self.supplied: Mask = self.der_node >= 0
        self.der_power: Complexes = np.where(self.supplied, (1 + 1j * register.tan_phi) / self.base_mva, 0j)
        """What each DER injects per MW exported."""
        self.der_feed = self._feed(self.der_node, self.der_power)
        """The same as nodes × DERs."""
        self._feeds = {}
        for table in TABLES:
            elements = net[table].iloc[: len(loads[table])]
            nodes = np.where(elements.in_service.to_numpy(bool), self.nodes_of(elements.bus), -1)
            self._feeds[table] = self._feed(nodes, np.full(len(nodes), (1 if table == "sgen" else -1) / self.base_mva))
        solved = self.voltage * np.conj(self.admittance @ self.voltage)
        self._constant = solved - self._varying(loads)  # generators, motors, wards

    def voltage_in(self, net: Any) -> Complexes:
        bus = net._ppc["bus"][: self.node_count].real
        return bus[:, idx_bus.VM] * np.exp(1j * np.deg2rad(bus[:, idx_bus.VA]))

    def nodes_of(self, buses: Any) -> Ints:
        """-1 for a bus without supply."""
        nodes = self._lookup[np.asarray(buses, int)]
        return np.where(nodes < self.node_count, nodes, -1)

    def branches_of(self, table: str) -> Ints:
        """The branch of each row of a table, -1 where it is dead. Three windings give all HV, all MV, then all LV."""
        rows = np.arange(*self._spans.get(table, (0, 0)))
        return np.where(self._branch_is[rows], np.cumsum(self._branch_is)[rows] - 1, -1)

    def injection(self, loads: Loads) -> Complexes:
        """The power fed into each node with every DER at zero."""
        return self._constant + self._varying(loads)

    def _varying(self, loads: Loads) -> Complexes:
        return np.sum([self._feeds[table] @ loads[table] for table in TABLES], axis=0)

    def _feed(self, nodes: Ints, factor: Any) -> Any:
        live = np.flatnonzero(nodes >= 0)
        return sp.csr_array((factor[live], (nodes[live], live)), shape=(self.node_count, len(nodes)))
