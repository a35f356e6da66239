"""A pandapower workbook as tables, without the cells that pandapower would decode into objects."""

import json
from typing import Any, BinaryIO

import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from config.findings import Findings
from connectors.network.json_file import cleaned_cell, is_plain_dtype, is_spent
from connectors.tables.workbook import Sheet, open_sheets

MAX_CELLS = 20_000_000
_DECODED_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo"]


def network_from_workbook(stream: BinaryIO, findings: Findings) -> Any:
    with open_sheets(stream, findings) as sheets:
        tables = {sheet.title: _frame(sheet) for sheet in sheets if not is_spent(sheet.title)}
    if "bus" not in tables or "parameters" not in tables:
        raise findings.fatal('has no sheets "bus" and "parameters"; save the network with pandapower.to_excel')
    shapes = _shapes(tables)
    for name in ("bus_geodata", "line_geodata"):  # these sheets of version 2 trip pandapower up
        tables.pop(name, None)
    decoded = {
        (name, column): table.pop(column).map(lambda cell, name=name: cleaned_cell(str(cell), findings, name))
        for name, table in tables.items()
        for column in table.columns.intersection(_DECODED_COLUMNS)
    }
    if len(tables.get("user_pf_options", ())) == 0:
        tables.pop("user_pf_options", None)
    if "dtypes" in tables:
        tables["dtypes"] = tables["dtypes"][tables["dtypes"]["dtype"].map(is_plain_dtype)]
    net = from_dict_of_dfs(tables)
    if ("controller", "object") in decoded:
        net.controller["object"] = decoded["controller", "object"]
    for name in ("bus", "line"):
        net[name]["geo"] = [shapes[name].get(index) for index in net[name].index]
    return net


def _frame(sheet: Sheet) -> pd.DataFrame:
    """The first row has the column names, and the first column the index."""
    rows = (cells for _, cells in sheet.values())
    header = next(rows, (None,))
    body: list[tuple[Any, ...]] = []
    for cells in rows:
        body.append(cells[: len(header)] + (None,) * (len(header) - len(cells)))
        if len(body) * len(header) > MAX_CELLS:
            raise sheet.findings.fatal(f"has more than the limit of {MAX_CELLS:,} cells", field=sheet.title)
    frame = pd.DataFrame([cells[1:] for cells in body], [cells[0] for cells in body], header[1:])
    return frame.loc[:, frame.columns.notna()].copy()


def _shapes(tables: dict[str, pd.DataFrame]) -> dict[str, dict[int, str]]:
    """GeoJSON text by table and index."""
    shapes = {name: dict(tables.get(name, {}).get("geo", pd.Series()).dropna().astype(str)) for name in ("bus", "line")}
    if {"x", "y"} <= set(tables.get("bus_geodata", ())):
        for index, x, y in tables["bus_geodata"][["x", "y"]].dropna().itertuples():
            shapes["bus"][index] = json.dumps({"coordinates": [x, y], "type": "Point"})
    return shapes
