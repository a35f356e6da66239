"""Buses that no slack reaches, and what stands in the way."""

from typing import Any

import pandas as pd
from pandapower.topology import unsupplied_buses

from connectors.network.faults import BUS_COLUMNS, SWITCHED, named

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")


def dark_buses(net: Any) -> pd.Series:
    """Per bus, whether it is out of service or on an island."""
    return ~net.bus.in_service.astype(bool) | net.bus.index.isin(unsupplied_buses(net))


def in_the_way(net: Any, dark: pd.Series) -> str:
    """`switch 3 and 4 (open)`: all that stands between supplied buses and dark ones. Empty if nothing joins them."""

    def spans(ends: pd.DataFrame) -> pd.Series:
        unsupplied = ends.isin(dark.index[dark])
        return unsupplied.any(axis=1) & ~unsupplied.all(axis=1)

    switches, found = net.switch, []
    is_between = (switches.et == "b") & spans(switches[["bus", "element"]])
    beyond = set(switches[["bus", "element"]][is_between].to_numpy().ravel())
    for table in _BRANCHES:
        ends = net[table][list(BUS_COLUMNS[table])]
        spanning = spans(ends)
        beyond.update(ends[spanning].to_numpy().ravel())
        is_between |= (switches.et.map(SWITCHED) == table) & switches.element.isin(ends.index[spanning])
        found.append((table, spanning & ~net[table].in_service.astype(bool)))
    found.append(("bus", ~net.bus.in_service.astype(bool) & net.bus.index.isin(beyond)))
    words = [f"{named(net, table, chosen)} (out of service)" for table, chosen in found if chosen.any()]
    if (opened := is_between & ~switches.closed.astype(bool)).any():
        words.insert(0, f"{named(net, 'switch', opened)} (open)")
    return ", ".join(words)


def cut_off_fault(net: Any, der_buses: list[int]) -> str | None:
    """A sentence if the slack reaches no DER and less than half of the buses: the file's state is then a mistake."""
    dark = dark_buses(net)
    if not dark[der_buses].all() or dark.mean() <= 0.5:
        return None
    way = in_the_way(net, dark)
    cause = f"by {way}" if way else "because no line or transformer joins them to it"
    return f"every DER, and {dark.sum():,} of {len(dark):,} buses, are cut off from the slack {cause}"
