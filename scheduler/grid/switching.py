"""Putting a pandapower network into a switching state."""

from typing import Any

from scheduler.domain.standing import Switching, split_element


def switch(net: Any, state: Switching) -> None:
    """In place. A rating scales the element's loading, which is all that pandapower uses it for."""
    for element, change in state:
        table, index = split_element(element)
        if isinstance(change, str):
            net[table].at[index, "closed" if table == "switch" else "in_service"] = change in ("in", "closed")
        elif table != "trafo3w":  # three windings have no derating factor; planning uses `Gauges.rated`
            net[table].at[index, "df"] *= change
