"""Cleaning a pandapower JSON file before pandapower sees it.

pandapower imports whatever module a file names, and reads a table from any path that it gives. So the file is parsed
here as plain JSON first, tables within strings included, and written out again with only the network and its tables.
"""

import json
import re
from typing import Any

from config.findings import Findings, quoted

MAX_DEPTH = 60
_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame")}
_TABLE_OPTIONS = {
    "orient",
    "index_name",
    "index_names",
    "column_name",
    "column_names",
    "is_multiindex",
    "is_multicolumn",
}
_PLAIN_VALUES = re.compile(r"numpy:(array|bool_?|u?int\d*|intc|longlong|float\d*)|builtins:(tuple|set|frozenset)")
_NOT_NEEDED = re.compile(
    r"pandapower\.(control|timeseries|protection|io_utils)(\.\w+)*:\w+"
    r"|pandas(\.core\.[\w.]+)?:(Series|\w*Index)|builtins:complex|networkx:\w*Graph|shapely:\w+|geopandas\.\w+:GeoDataFrame"
)
"""Controllers, characteristics, graphs and shapes. No power flow uses them, so no object is made of them."""
_TAP_CONTROL = re.compile(r"pandapower\.control(\.\w+)*:(Discrete|Continuous)TapControl")
_MAY_NAME_A_MODULE = re.compile(r"_module|\\u00[0-7]")
"""The word itself, or an escaped ASCII character that could be part of it."""
_DTYPE = re.compile(r"object|bool|boolean|string|str|category|[uU]?[iI]nt\d+|[fF]loat\d+")


class _Refused(Exception):
    pass


def is_spent(name: str) -> bool:
    """Old results, SimBench's year of profiles and pandapower's scratch entries."""
    return name.startswith(("res_", "_")) or name.endswith("profiles") or name == "loadcases"


def is_plain_dtype(name: object) -> bool:
    return isinstance(name, str) and bool(_DTYPE.fullmatch(name))


def cleaned_json(text: str, findings: Findings) -> str:
    """The same network, naming no class but pandapower's network and pandas' table."""
    try:
        document = json.loads(text)
        if _signature(document) == _NET:
            document = document.get("_object")
            document = json.loads(document) if isinstance(document, str) else document
        if not isinstance(document, dict) or _signature(document) or _signature(document.get("bus")) not in _TABLES:
            _cleaned(document, 0)
            raise _Refused(
                "is JSON, but not a pandapower network of version 2 or later; save it with pandapower.to_json"
            )
        entries = {name: _entry(name, value, findings) for name, value in document.items() if not is_spent(name)}
    except json.JSONDecodeError as error:
        cause = "is cut off" if error.pos >= len(text.rstrip()) or "Unterminated" in error.msg else "is not valid JSON"
        raise findings.fatal(
            f"{cause}: {error.msg.removesuffix(' at').lower()} at column {error.colno}", error.lineno
        ) from None
    except (RecursionError, ValueError):
        raise findings.fatal(
            f"is nested deeper than the limit of {MAX_DEPTH} levels, or has an endless number"
        ) from None
    except _Refused as refusal:
        raise findings.fatal(str(refusal)) from None
    return json.dumps({"_module": _NET[0], "_class": _NET[1], "_object": entries})


def cleaned_cell(text: str, findings: Findings, place: str) -> Any:
    """The JSON in a workbook's cell, held to the same rules. None if it is no JSON."""
    try:
        return _cleaned(_parsed(text), 0)
    except (_Refused, RecursionError) as refusal:
        raise findings.fatal(str(refusal), field=place) from None


def _entry(name: str, value: Any, findings: Findings) -> Any:
    try:
        return _table(value) if _signature(value) in _TABLES else _cleaned(value, 1)
    except _Refused as refusal:
        raise findings.fatal(str(refusal), field=name) from None


def _signature(value: Any) -> tuple[str, str] | None:
    if isinstance(value, dict) and ("_module" in value or "_class" in value):
        return str(value.get("_module")), str(value.get("_class"))
    return None


def _table(table: dict[str, Any]) -> dict[str, Any]:
    try:
        content = json.loads(table["_object"])
    except (KeyError, TypeError, ValueError):
        raise _Refused("is not a table held in the file itself") from None
    options = {name: value for name, value in table.items() if name in _TABLE_OPTIONS}
    if isinstance(table.get("dtype"), dict):
        options["dtype"] = {column: dtype for column, dtype in table["dtype"].items() if is_plain_dtype(dtype)}
    signature = {"_module": "pandas.core.frame", "_class": "DataFrame"}
    text = json.dumps(_cleaned(content, 2)) if _MAY_NAME_A_MODULE.search(table["_object"]) else table["_object"]
    return _cleaned(options, 2) | signature | {"_object": text}


def _cleaned(value: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise _Refused(f"is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, list):
        return [_cleaned(item, depth + 1) if isinstance(item, list | dict | str) else item for item in value]
    if isinstance(value, str):
        return None if _holds_object(value, depth) else value
    if not isinstance(value, dict):
        return value
    if (signature := _signature(value)) is None:
        return {name: _cleaned(item, depth + 1) for name, item in value.items()}
    name = ":".join(signature)
    if not (_PLAIN_VALUES.fullmatch(name) or _NOT_NEEDED.fullmatch(name) or signature in _TABLES or signature == _NET):
        raise _Refused(
            f"names the Python object {quoted('.'.join(signature))}, which is not loaded because that could run its "
            "code; remove it from the network and save the file again"
        )
    if _TAP_CONTROL.fullmatch(name) and isinstance(attributes := _parsed(value.get("_object")), dict):
        return {"class": signature[1], "attributes": _cleaned(attributes, depth + 1)}
    content = _cleaned(value.get("_object"), depth + 1)
    if not _PLAIN_VALUES.fullmatch(name):
        return None
    return {"true": True, "false": False, "nan": None}.get(content, content) if isinstance(content, str) else content


def _parsed(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return None


def _holds_object(text: str, depth: int) -> bool:
    """Objects nest as JSON within strings."""
    if not _MAY_NAME_A_MODULE.search(text):
        return False
    inner = _parsed(text)
    return bool(_cleaned(inner, depth + 1) != inner)
