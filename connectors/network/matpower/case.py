"""From a MATPOWER case to a pandapower network with the same power flow."""

from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower.from_ppc import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, GS, NONE, PQ, PV, REF, VA, VM
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS

from config.findings import Findings, listing, quoted
from config.text import MEGABYTE, opened, read_text
from connectors.network.converted import Converted
from connectors.network.formats import MAT_MARK
from connectors.network.matpower.m_file import read_m_file
from connectors.network.matpower.mat_file import read_mat_file

MAX_BYTES = 100 * MEGABYTE
ASSUMED_KV = 100.0
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_NEARLY_ONE = 1 + 1e-12
_LEAST_X_PU = 1e-7
"""pandapower starts from a DC power flow, which divides by the reactance."""
_DROPPED = {
    "dcline": "DC lines",
    "gencost": "generator costs",
    "reserves": "reserves",
    **dict.fromkeys(("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym"), "asymmetries of branches"),
}


def convert_matpower(path: Path, findings: Findings) -> Converted:
    """A bus's index is its number less 1, as in pandapower's own cases. Without a name it is called `Bus 18`."""
    fields = _fields(path, findings)
    bus, gen, branch = (_matrix(fields, name, findings) for name in _WIDTHS)
    base_mva = _base_mva(np.ravel(fields.get("baseMVA", [])), findings)
    _check_buses(bus, gen, branch, findings)
    if dropped := {what: None for name, what in _DROPPED.items() if _is_given(fields.get(name))}:
        findings.warn(f"the conversion drops its {listing(dropped)}")
    names = _names(fields, "bus_name", [f"Bus {number:.0f}" for number in bus[:, BUS_I]])
    gen = _in_service_first(bus, gen, findings)
    _as_pandapower_reads(bus, branch, base_mva, fields.get("branch_g"))
    bus[:, BUS_I] -= 1
    gen[:, GEN_BUS] -= 1
    branch[:, [F_BUS, T_BUS]] -= 1
    case = {"baseMVA": base_mva, "bus": bus, "gen": gen, "branch": branch, "bus_name": names}
    net = from_ppc(case | {"branch_name": _names(fields, "branch_name", [None] * len(branch))})
    net.trafo.loc[net.trafo.tap_step_percent < 1e-9, ["tap_pos", "tap_step_percent"]] = 0.0
    is_solved = len(np.unique(bus[bus[:, BUS_TYPE] == PQ, VM])) > 1 or len(np.unique(bus[:, VA])) > 2
    solution = dict(zip(net.bus.index, bus[:, VM], strict=True)) if is_solved else {}
    advice = (
        f"A bus's index is its number less 1: other files name the case's bus {net.bus.index[-1] + 1} as "
        f"{net.bus.index[-1]} or as {quoted(names[-1])}."
    )
    return Converted(net, "MATPOWER", solution, advice)


def _fields(path: Path, findings: Findings) -> dict[str, Any]:
    with opened(path, findings, MAX_BYTES) as stream:
        content = stream.read()
    if content.startswith(MAT_MARK):
        return read_mat_file(content, findings)
    if path.suffix.lower() == ".mat":
        raise findings.fatal("is not a MATLAB file of version 5 to 7; save the case again with the option -v7")
    return read_m_file(read_text(content, findings, MAX_BYTES), findings)


def _matrix(fields: dict[str, Any], name: str, findings: Findings) -> np.ndarray:
    if name not in fields:
        raise findings.fatal(f'is not a whole MATPOWER case: it has no matrix "{name}"')
    matrix = np.atleast_2d(fields[name])
    if matrix.dtype.kind not in "fiu" or matrix.ndim != 2 or matrix.shape[1] < _WIDTHS[name]:
        raise findings.fatal(f"must be a matrix of numbers with at least {_WIDTHS[name]} columns", field=name)
    return matrix[:, : _WIDTHS[name]].astype(float)


def _is_given(value: Any) -> bool:
    return bool(value.any() if isinstance(value, np.ndarray) else value)


def _base_mva(given: np.ndarray, findings: Findings) -> float:
    if len(given) != 1 or given.dtype.kind not in "fiu" or not 0 < given[0] < np.inf:
        raise findings.fatal("must be a number above 0", field="baseMVA")
    return float(given[0])


def _names(fields: dict[str, Any], field: str, otherwise: list[Any]) -> np.ndarray:
    given = np.ravel(fields.get(field, []))
    names = [str(name).strip() for name in given] if len(given) == len(otherwise) else otherwise
    return np.array(names, dtype=object)


def _check_buses(bus: np.ndarray, gen: np.ndarray, branch: np.ndarray, findings: Findings) -> None:
    numbers = bus[:, BUS_I]
    if not ((numbers >= 1) & (numbers < 1e8) & (numbers % 1 == 0)).all() or len(set(numbers)) < len(numbers):
        findings.error("needs whole bus numbers from 1 up, each used once", field="bus")
    for name, used in (("gen", gen[:, GEN_BUS]), ("branch", branch[:, [F_BUS, T_BUS]])):
        if len(unknown := np.setdiff1d(used, numbers)):
            findings.error(f"names bus {listing(f'{one:g}' for one in unknown)}, which the case lacks", field=name)
    findings.raise_errors()
    if (blank := ~(bus[:, BASE_KV] > 0)).any():
        bus[blank, BASE_KV] = ASSUMED_KV
        cause = f"is 0 at {blank.sum():,} buses, and is taken as {ASSUMED_KV:g} kV; that changes no value in p.u. or MW"
        findings.warn(cause, field="baseKV")


def _in_service_first(bus: np.ndarray, gen: np.ndarray, findings: Findings) -> np.ndarray:
    """pandapower lets a bus's first generator hold its voltage, even one that is off. MATPOWER's slack must run."""
    running = gen[:, GEN_STATUS] > 0
    kinds = bus[:, BUS_TYPE]
    kinds[~np.isin(bus[:, BUS_I], gen[running, GEN_BUS]) & (kinds != NONE)] = PQ
    if REF not in kinds and PV in kinds:
        kinds[first := np.argmax(kinds == PV)] = REF
        findings.warn(f"has no slack bus with a generator that runs, so bus {bus[first, BUS_I]:.0f} is the slack")
    return np.concatenate([gen[running], gen[~running]])


def _as_pandapower_reads(bus: np.ndarray, branch: np.ndarray, base_mva: float, conductance: Any) -> None:
    """In place: the same circuit, without the forms that pandapower's converter gets wrong or leaves unrated."""
    order = np.argsort(bus[:, BUS_I])
    ends = order[np.searchsorted(bus[order, BUS_I], branch[:, [F_BUS, T_BUS]])]
    kv, tap = bus[ends, BASE_KV], np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    is_trafo = (kv[:, 0] != kv[:, 1]) | (tap != 1) | (branch[:, SHIFT] != 0)
    # A transformer's charging would count as magnetising whatever its sign, so it becomes two shunts.
    siemens = 1j * branch[:, BR_B] * is_trafo + (np.ravel(conductance) if np.size(conductance) == len(tap) > 1 else 0)
    halves = np.column_stack([siemens / tap**2, siemens]) * (branch[:, [BR_STATUS]] > 0) * base_mva / 2
    np.add.at(bus[:, GS], ends, halves.real)
    np.add.at(bus[:, BS], ends, halves.imag)
    branch[is_trafo, BR_B] = 0
    # MATPOWER's tap is at the from-bus, and pandapower takes it for the high-voltage one.
    turned = kv[:, 0] < kv[:, 1]
    branch[np.ix_(turned, [F_BUS, T_BUS])] = branch[np.ix_(turned, [T_BUS, F_BUS])]
    branch[np.ix_(turned, [BR_R, BR_X])] *= tap[turned, None] ** 2
    branch[turned, SHIFT] *= -1
    tap[turned] = 1 / tap[turned]
    branch[:, TAP] = np.where(is_trafo & (tap == 1), _NEARLY_ONE, tap)  # else it would be an impedance, with no limit
    branch[np.abs(branch[:, BR_X]) < _LEAST_X_PU, BR_X] = _LEAST_X_PU
