"""The network as matrices. This is the only module that reads pandapower's internal tables."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from scipy.sparse.csgraph import connected_components

from scheduler.domain.arrays import Complexes, Floats, Ints, Mask
from scheduler.domain.register import Register
from scheduler.domain.standing import split_element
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
        self.dark: Mask = np.zeros(self.node_count, bool)
        """The nodes that a loss has cut off. They keep their place, and a voltage that means nothing."""
        self.live: Mask = np.ones(len(branch), bool)
        """Per branch."""
        self.voltage = self.voltage_in(net)
        self.first_loads = loads
        if "Ybus" not in inner or not np.size(inner["Ybus"]):  # with slack nodes only, pandapower solves nothing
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
        self._rows = {table: net[table].index for table in ("line", "trafo", "trafo3w")}
        self._feeds = {}
        for table in TABLES:
            elements = net[table].iloc[: len(loads[table])]
            nodes = np.where(elements.in_service.to_numpy(bool), self.nodes_of(elements.bus), -1)
            self._feeds[table] = self._feed(nodes, np.full(len(nodes), (1 if table == "sgen" else -1) / self.base_mva))
        self._last: tuple[Loads | None, Any] = None, None
        solved = self.voltage * np.conj(self.admittance @ self.voltage)
        self._constant = solved - self.varying(loads)  # generators, motors, wards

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

    def branches_in(self, element: str) -> Ints:
        """The live branches of one line or transformer."""
        table, index = split_element(element)
        rows = self._rows[table]
        branches = self.branches_of(table)[rows.get_loc(index) :: len(rows)]
        branches = branches[branches >= 0]
        return branches[self.live[branches]]

    def cut_off_by(self, branches: Ints) -> Mask:
        """The nodes that no source reaches without these branches."""
        ends = np.delete(self.ends, branches, axis=0)
        graph = sp.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(self.node_count,) * 2)
        island = connected_components(graph, directed=False)[1]
        return ~np.isin(island, island[self.slack])

    def without(self, branches: Ints) -> Self:
        """After their loss, with the same nodes and branches. Its `voltage` is only a place to start from."""
        after = copy(self)
        after.dark = self.cut_off_by(branches)
        after.live = ~np.logical_or(*after.dark[self.ends].T)
        after.live[branches] = False
        gone = np.flatnonzero(~np.tile(after.live, 2))
        at_nodes = sp.csr_array((np.ones(len(gone)), (self.ends.T.ravel()[gone], gone)), self.terminals.shape[::-1])
        after.admittance = sp.csr_array(self.admittance - at_nodes @ self.terminals)
        after.terminals = sp.csr_array(sp.diags_array(np.tile(after.live, 2).astype(float)) @ self.terminals)
        after.regulated = self.regulated[~after.dark[self.regulated]]
        after.supplied = self.supplied & ~after.dark[self.der_node]
        after.der_power = self.der_power * after.supplied
        after.der_feed = self._feed(self.der_node, after.der_power)
        return after

    def stamps_at(self, net: Any, taps: Sequence[Mapping[str, float]]) -> Iterator[Complexes]:
        """For each set of tap positions, branches × 2 × 2: the current into each end per voltage at each end."""
        own = {table: net[table].tap_pos.copy() for table in ("trafo", "trafo3w")}
        for positions in taps:
            set_taps(net, positions)
            ppc = {**net._ppc, "branch": net._ppc["branch"].copy()}
            for table, work_out in (("trafo", _calc_trafo_parameter), ("trafo3w", _calc_trafo3w_parameter)):
                if table in self._spans:
                    work_out(net, ppc)
            branch = ppc["branch"][self._branch_is]
            to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
            yield np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)
        for table, positions in own.items():
            net[table]["tap_pos"] = positions

    def injection(self, loads: Loads) -> Complexes:
        """The power fed into each node with every DER at zero."""
        return self._constant + self.varying(loads)

    def varying(self, loads: Loads) -> Complexes:
        """The loads' part of that. With samples × elements, it is nodes × samples."""
        if loads is not self._last[0]:  # a case asks for the same loads again and again
            self._last = loads, sum(self._feeds[table] @ loads[table].T for table in TABLES if table in loads)
        return self._last[1]

    def _feed(self, nodes: Ints, factor: Any) -> Any:
        live = np.flatnonzero(nodes >= 0)
        return sp.csr_array((factor[live], (nodes[live], live)), shape=(self.node_count, len(nodes)))


def set_taps(net: Any, positions: Mapping[str, float]) -> None:
    for element, position in positions.items():
        table, index = split_element(element)
        net[table].at[index, "tap_pos"] = position


def can_restart(net: Any) -> bool:
    """Whether pandapower has kept the matrices of its last run. With slack nodes only, it makes none."""
    return bool(np.size(net._ppc["internal"].get("Ybus", ())))


def start_from(net: Any, voltage: Complexes | None) -> None:
    """Set where pandapower's next recycled power flow starts, if these voltages fit its nodes."""
    bus = net._ppc["bus"]
    count = np.count_nonzero(bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE)
    if voltage is not None and len(voltage) == count:
        bus[:count, idx_bus.VM], bus[:count, idx_bus.VA] = np.abs(voltage), np.angle(voltage, deg=True)
