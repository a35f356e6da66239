"""The limits that a network file gives its own elements."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from config.findings import Findings, listing
from config.planning import GridSettings
from connectors.network.faults import named

_BRANCHES = ("line", "trafo", "trafo3w")
_NO_VOLTAGE_LIMIT_PU = 2
"""pandapower's own default for `max_vm_pu`."""


class _Column(NamedTuple):
    table: str
    name: str
    site_limit: float


def settle_own_limits(grid: GridSettings, net: Any, findings: Findings) -> None:
    """Under `limits = "network"`, leave the columns in `net` as numbers, with NaN for none. Else say what is lost."""
    columns = [column for column in _columns(grid) if column.name in net[column.table]]
    if grid.limits == "site":
        _warn_of_tighter(net, columns, findings)
        return
    for column in columns:
        _clean(net, column, findings)
    band = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    low, high = band.min_vm_pu.clip(lower=grid.vm_min_pu), band.max_vm_pu.clip(upper=grid.vm_max_pu)
    low, high = low.fillna(grid.vm_min_pu), high.fillna(grid.vm_max_pu)
    moves = net.bus.in_service.astype(bool) & ~net.bus.index.isin([*net.ext_grid.bus, *net.gen.bus])
    if (empty := (low > high) & moves).any():
        cause = f"min_vm_pu and max_vm_pu leave no voltage within the site's {grid.vm_min_pu:g} to {grid.vm_max_pu:g}"
        findings.error(f'{cause} p.u.; correct them, or set limits = "site"', field=named(net, "bus", empty))
    if (pinned := (low == high) & moves).any():
        findings.warn("may have one voltage only, which leaves the DERs no room", field=named(net, "bus", pinned))


def _columns(grid: GridSettings) -> Iterator[_Column]:
    for table in _BRANCHES:
        yield _Column(table, "max_loading_percent", grid.max_loading_pct)
        if grid.contingencies:
            yield _Column(table, "max_loading_percent_nminus1", grid.emergency_loading_pct or grid.max_loading_pct)
    yield _Column("bus", "min_vm_pu", grid.vm_min_pu)
    yield _Column("bus", "max_vm_pu", grid.vm_max_pu)


def _numbers(net: Any, column: _Column) -> pd.Series:
    return pd.to_numeric(net[column.table][column.name], errors="coerce").astype(float)


def _warn_of_tighter(net: Any, columns: list[_Column], findings: Findings) -> None:
    for column in columns:
        own, is_lower = _numbers(net, column), column.name == "min_vm_pu"
        tighter = (own > column.site_limit + 1e-6) if is_lower else (own > 0) & (own < column.site_limit - 1e-6)
        if (tighter := tighter & net[column.table].in_service.astype(bool)).any():
            values = listing((f"{value:g}" for value in sorted(own[tighter].unique(), reverse=is_lower)), 2)
            findings.warn(
                f"its own {column.name} of {values} is tighter than the site's {column.site_limit:g}, and is not "
                'used; set limits = "network" under [grid] to keep to it',
                field=named(net, column.table, tighter),
            )


def _clean(net: Any, column: _Column, findings: Findings) -> None:
    table, name, own = column.table, column.name, _numbers(net, column)
    given = net[table][name].notna() & (net[table][name].astype(str).str.strip() != "")
    is_loading = table != "bus"
    for note, chosen, cause in (
        (findings.error, given & ~(own >= 0), "must be a number from 0 up, or blank"),
        (findings.warn, (own == 0) & (name != "min_vm_pu"), "is 0, which is taken as no limit of its own"),
        (findings.warn, (own > 0) & (own < 2) & is_loading, "is in percent, but looks like a fraction"),
        (findings.warn, (own > _NO_VOLTAGE_LIMIT_PU) & (name == "max_vm_pu"), "limits nothing; is it in kV?"),
    ):
        if (chosen := chosen & net[table].in_service.astype(bool)).any():
            note(f"{name} {cause}", field=named(net, table, chosen))
    net[table][name] = own.where(own > 0)
