"""Faults that would make every power flow fail, each named with its element."""

from typing import Any

import numpy as np
import pandas as pd

from config.findings import Findings, listing, quoted

MAX_BUSES = 200_000
BUS_COLUMNS = {
    **dict.fromkeys(
        ("load", "sgen", "gen", "storage", "shunt", "ward", "xward", "motor", "ext_grid", "switch"), ("bus",)
    ),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_SIDES = ("hv", "mv", "lv")
_FINITE = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "ext_grid": ("va_degree",),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (*(f"vkr_{side}_percent" for side in _SIDES), "pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": tuple(name for side in _SIDES for name in (f"sn_{side}_mva", f"vn_{side}_kv")),
}
_NOT_ZERO = {"trafo": ("vk_percent",), "trafo3w": tuple(f"vk_{side}_percent" for side in _SIDES)}


def named(net: Any, table: str, chosen: Any) -> str:
    """`line 3 "Cable A"`, or `line 3, 4 and 7`, for a mask over the table."""
    indices = sorted(net[table].index[np.asarray(chosen)])
    name = net[table]["name"].get(indices[0]) if len(indices) == 1 and "name" in net[table] else None
    return f"{table} {listing(indices)}" + (f" {quoted(name)}" if isinstance(name, str) and name else "")


def note_faults(net: Any, findings: Findings) -> None:
    if not 0 < len(net.bus) <= MAX_BUSES:
        raise findings.fatal(f"has {len(net.bus):,} buses; it must have from 1 to the limit of {MAX_BUSES:,}")
    for table in ("bus", *BUS_COLUMNS):
        index = net[table].index
        if len(index) and not (index.is_unique and pd.api.types.is_integer_dtype(index) and index.min() >= 0):
            raise findings.fatal("needs an index of whole numbers from 0 up, each used once", field=table)
    _check_references(net, findings)
    _check_numbers(net, findings)
    for name in ("sn_mva", "f_hz"):
        if not 0 < net[name] < np.inf:
            findings.error("must be above 0", field=name)
    live_buses = net.bus.index[net.bus.in_service.astype(bool)]
    slacks = (net.ext_grid, net.gen[net.gen.slack.astype(bool)])
    if not any((table.in_service.astype(bool) & table.bus.isin(live_buses)).any() for table in slacks):
        findings.error("has no slack: it needs an ext_grid, or a gen with slack = True, in service at a bus in service")


def _check_references(net: Any, findings: Findings) -> None:
    for table, columns in BUS_COLUMNS.items():
        for column in columns:
            if (loose := ~net[table][column].isin(net.bus.index)).any():
                cause = f"{column} is {listing(net[table][column][loose].unique())}, and there is no such bus"
                findings.error(cause, field=named(net, table, loose))
    for code, table in SWITCHED.items():
        if (loose := (net.switch.et == code) & ~net.switch.element.isin(net[table].index)).any():
            findings.error(f"switches a {table} that does not exist", field=named(net, "switch", loose))


def _check_numbers(net: Any, findings: Findings) -> None:
    def require(table: str, holds: Any, cause: str) -> None:
        if (faulty := ~holds & net[table].in_service.astype(bool)).any():
            findings.error(cause, field=named(net, table, faulty))

    def numbers(table: str, column: str) -> Any:
        return pd.to_numeric(net[table][column], errors="coerce").astype(float)

    for rules, holds, need in (
        (_FINITE, np.isfinite, "a number"),
        (_POSITIVE, lambda values: np.isfinite(values) & (values > 0), "a number above 0"),
        (_NOT_ZERO, lambda values: np.isfinite(values) & (values != 0), "a number other than 0"),
    ):
        for table, columns in rules.items():
            for column in columns if len(net[table]) else ():
                require(table, holds(numbers(table, column)), f"{column} must be {need}")
    if len(net.line):
        require("line", ~(numbers("line", "max_i_ka") <= 0), "max_i_ka must be above 0; any current would overload it")
        require(
            "line", numbers("line", "x_ohm_per_km") != 0, "x_ohm_per_km must not be 0; use a switch for a short link"
        )
    if len(net.trafo):
        too_resistive = numbers("trafo", "vkr_percent").abs() > numbers("trafo", "vk_percent").abs()
        require("trafo", ~too_resistive, "vkr_percent must not exceed vk_percent")
