"""A rough picture of a network that needs no power flow, for when none converges."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from scheduler.grid.loads import Loads

_SHORTEST_PU = 1e-8
_SWITCH_CODES = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def in_service(net: Any, table: str) -> pd.DataFrame:
    """Without the branches that an open switch takes out."""
    frame, switches = net[table], net.switch
    opened = switches.element[(switches.et == _SWITCH_CODES.get(table)) & ~switches.closed.astype(bool)]
    return frame[frame.in_service.astype(bool) & ~frame.index.isin(opened)]


def slack_buses(net: Any) -> list[int]:
    machines = in_service(net, "gen")
    return [*in_service(net, "ext_grid").bus, *machines.bus[machines.slack.astype(bool)]]


def branches(net: Any) -> pd.DataFrame:
    """Each path for current, from bus `a` to bus `b`. `z_pu` is on a base of 1 MVA."""

    def part(table: str, a: pd.Series, b: pd.Series, z_pu: Any, rating_mva: Any = np.nan, shift: Any = 0) -> Any:
        values = {"z_pu": z_pu, "rating_mva": rating_mva, "shift_degree": shift}
        frame = pd.DataFrame({"a": a.astype(int), "b": b.astype(int), **values}).astype(dict.fromkeys(values, float))
        return frame.assign(table=table, key=a.index)

    line, trafo, three, series = (in_service(net, table) for table in ("line", "trafo", "trafo3w", "impedance"))
    closed = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    kv, sn_mva = line.from_bus.map(net.bus.vn_kv), trafo.sn_mva * trafo.parallel
    ohm = np.hypot(line.r_ohm_per_km.astype(float), line.x_ohm_per_km.astype(float)) * line.length_km / line.parallel
    series_pu = np.hypot(series.rft_pu.astype(float), series.xft_pu.astype(float)) / series.sn_mva
    parts = [
        part("line", line.from_bus, line.to_bus, ohm / kv**2, 3**0.5 * kv * line.max_i_ka * line.parallel),
        part("trafo", trafo.hv_bus, trafo.lv_bus, trafo.vk_percent.abs() / 100 / sn_mva, sn_mva, trafo.shift_degree),
        part("impedance", series.from_bus, series.to_bus, series_pu),
        part("switch", closed.bus, closed.element, 0),
    ]
    for side, short_circuit in (("mv", three.vk_hv_percent), ("lv", three.vk_lv_percent)):
        sn_mva, shift = three[f"sn_{side}_mva"], three[f"shift_{side}_degree"]
        parts.append(part("trafo3w", three.hv_bus, three[f"{side}_bus"], short_circuit / 100 / sn_mva, sn_mva, shift))
    found, live = pd.concat(parts, ignore_index=True), in_service(net, "bus").index
    return found[found.a.isin(live) & found.b.isin(live)].reset_index(drop=True)


def demands(net: Any, loads: Loads) -> pd.DataFrame:
    """What each element draws at nominal voltage, in `mva`. A line's is its charging."""
    line, shunt, ward = net.line, net.shunt, net.ward
    siemens = 2e-9 * np.pi * net.f_hz * line.c_nf_per_km * line.length_km * line.parallel
    drawn = {
        "load": loads["load"],
        "storage": loads["storage"],
        "sgen": -loads["sgen"],
        "gen": -net.gen.p_mw * net.gen.scaling,
        "shunt": (shunt.p_mw + 1j * shunt.q_mvar) * shunt.step,
        "ward": ward.ps_mw + ward.pz_mw + 1j * (ward.qs_mvar + ward.qz_mvar),
        "line": -1j * siemens * line.from_bus.map(net.bus.vn_kv) ** 2,
    }
    parts = []
    for table, mva in drawn.items():
        buses = net[table]["to_bus" if table == "line" else "bus"].iloc[: len(mva)].astype(int)
        frame = pd.DataFrame({"table": table, "key": buses.index, "bus": buses, "mva": np.asarray(mva, complex)})
        parts.append(frame[frame.index.isin(in_service(net, table).index)])
    return pd.concat(parts, ignore_index=True)


class Spread:
    """How power would spread from the slacks if every voltage stayed at 1 p.u. and nothing were lost."""

    def __init__(self, net: Any, paths: pd.DataFrame) -> None:
        self._buses, count = net.bus.index, len(paths)
        ends = np.concatenate([self._buses.get_indexer(paths.a), self._buses.get_indexer(paths.b)])
        shape = (count, len(self._buses))
        incidence = sp.csr_array((np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)), shape=shape)
        weighted = sp.diags_array(1 / np.fmax(paths.z_pu.to_numpy(), _SHORTEST_PU)) @ incidence
        matrix, is_slack = incidence.T @ weighted, self._buses.isin(slack_buses(net))
        islands = connected_components(matrix, directed=False)[1]
        self._free = np.isin(islands, islands[is_slack]) & ~is_slack
        self._flow = weighted[:, self._free]
        self._factors = splu(sp.csc_array(matrix[self._free][:, self._free], dtype=complex))

    def solve(self, drawn: pd.DataFrame) -> tuple[np.ndarray, float]:
        """The MVA through each branch, and the furthest that any voltage moves, in p.u."""
        at_bus = np.zeros(len(self._buses), complex)
        np.add.at(at_bus, self._buses.get_indexer(drawn.bus), drawn.mva.to_numpy())
        drops_pu = self._factors.solve(at_bus[self._free])
        return np.abs(self._flow @ drops_pu), float(np.abs(drops_pu).max(initial=0))

    def parts_mva(self, branch: int, drawn: pd.DataFrame) -> np.ndarray:
        """What each element adds to one branch's flow."""
        share = np.zeros(len(self._buses), complex)
        share[self._free] = -self._factors.solve(self._flow[[branch]].toarray()[0].astype(complex))
        return share[self._buses.get_indexer(drawn.bus)] * drawn.mva.to_numpy()
