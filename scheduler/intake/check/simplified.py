"""What every power flow takes more simply than the network file describes it."""

from typing import Any

import pandas as pd

from config.findings import Findings
from connectors.network.faults import named

_FIXED = {
    "gen": "keeps its active power all day, since the load series has no column for it",
    "motor": "keeps its power all day, whatever the load series says",
    "ward": "keeps its power all day, whatever the load series says",
    "xward": "keeps its power all day, whatever the load series says",
}
_NO_LIMIT_MVAR = 9000


def note_simplified(net: Any, findings: Findings, notes: Findings) -> None:
    for table, cause in _FIXED.items():
        if (chosen := net[table].in_service.astype(bool) & ~_column(net[table], "slack").eq(True)).any():
            notes.warn(cause, field=named(net, table, chosen))
    reach_mvar = net.gen.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float).abs().min(axis=1)
    if (limited := (reach_mvar < _NO_LIMIT_MVAR) & net.gen.in_service.astype(bool)).any():
        cause = "holds its voltage with any reactive power: min_q_mvar and max_q_mvar are not kept to"
        findings.warn(cause, field=named(net, "gen", limited))
    if (stepped := (_column(net.shunt, "max_step").astype(float) > 1) & net.shunt.in_service.astype(bool)).any():
        notes.warn("stays at the file's step all day", field=named(net, "shunt", stepped))


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    return table.reindex(columns=[name])[name]
