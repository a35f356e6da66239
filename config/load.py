"""From `site.toml` and the environment to `Settings`."""

import json
import re
from contextlib import suppress
from datetime import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from config.entries import Entries
from config.errors import InputError
from config.findings import Findings, did_you_mean, nearest, quoted
from config.keys import Address, Key, addresses, file_twin, keys
from config.locations import is_web_address
from config.settings import Settings
from config.text import MEGABYTE, read_text

_PLACEHOLDERS: dict[Address, str] = {("name",): "site", ("timezone",): "UTC", ("load", "source"): "network"}


def load_settings(path: Path) -> Settings:
    """A site's settings, with `NONFIRM_` variables applied, secrets read and every path absolute."""
    findings = Findings(str(path))
    settings = read_settings(Path(path), findings)
    findings.raise_errors()
    return settings


def read_settings(path: Path, findings: Findings) -> Settings:
    """Note every error, and return what is sound, so that the files it names can be checked too."""
    entries = Entries(path / "site.toml" if path.is_dir() else path, findings)
    values = _values(entries)
    refused = entries.values.keys() - values.keys()
    try:
        return Settings.model_validate(_nested(values))
    except ValidationError as error:
        for detail in error.errors():
            address = _address_of(detail)
            within = _within(detail, address)
            if address not in refused and address + within not in refused:
                value = entries.values.get(address)
                cause = _cause_in_entry(detail, keys()[address], within) if within else _cause(detail, address, value)
                entries.complain(address, cause, within)
                refused.add(address + within)
    while values:
        try:
            return Settings.model_validate(_nested(_PLACEHOLDERS | values))
        except ValidationError as error:
            faulty = {_address_of(detail) for detail in error.errors()}
            if not (dropped := [address for address in values if {address, address[:1]} & faulty]):
                break
            for address in dropped:
                del values[address]
    raise InputError(*findings.errors)


def _values(entries: Entries) -> dict[Address, Any]:
    values: dict[Address, Any] = {
        address: entries.folder / key.default for address, key in keys().items() if isinstance(key.default, Path)
    }
    secrets = {file_twin(address): address for address, key in keys().items() if key.is_secret}
    for address, value in entries.values.items():
        try:
            if address in keys():
                values[address] = _prepared(value, address, entries.folder)
            elif address not in secrets:
                raise ValueError(_unknown(address))
            elif secrets[address] in entries.values:
                raise ValueError(f"is set together with {secrets[address][-1]}; keep one of the two")
            else:
                secret = _secret_in(_path(str(value), entries.folder))
                if Path in keys()[secrets[address]].types and not is_web_address(secret):
                    name = secrets[address][-1]
                    raise ValueError(f"must name a file that holds an address; name the list itself in {name}")
                values[secrets[address]] = secret
        except ValueError as error:
            entries.complain(address, str(error))
    return values


def _unknown(address: Address) -> str:
    *table, name = address
    siblings = {other[len(table)] for other in addresses() if list(other[: len(table)]) == table}
    if name in siblings:
        return f"must be a table, written [{name}]"
    homes = [f"under [{other[0]}]" if other[1:] else "above the first table" for other in keys() if other[-1] == name]
    if homes and not nearest(name, siblings, cutoff=0.8):
        return f"is not a setting here; it belongs {' or '.join(homes)}"
    return f"is not a setting{did_you_mean(name, siblings)}"


def _prepared(value: Any, address: Address, folder: Path) -> Any:
    """Forgive spellings that can mean one thing only, and stop those that pydantic would misread."""
    key = keys()[address]
    if key.item is not None:
        return _prepared_list(value, address)
    if key.is_secret and not (Path in key.types and isinstance(value, str) and "://" not in value):
        return value
    if isinstance(value, bool) and bool not in key.types:
        raise ValueError("cannot be true or false")
    if isinstance(value, str):
        value = value.strip()
    if key.choices:
        return next((choice for choice in key.choices if str(choice).lower() == str(value).lower()), value)
    if time in key.types:
        if not re.fullmatch(r"\d\d?:\d\d(:\d\d)?", str(value)):
            raise ValueError('must be a local time of day in quotes, such as "13:30"')
        return re.sub(r"^\d:", r"0\g<0>", str(value))
    if Path in key.types and isinstance(value, str):
        if float in key.types:
            with suppress(ValueError):
                return float(value)
        return _path(value, folder)
    return value


def _prepared_list(value: Any, address: Address) -> Any:
    """A variable holds a list as JSON, or its texts with commas between them."""
    key = keys()[address]
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise ValueError('is not a valid list: write JSON, with double quotes, as in ["trafo.0"]') from None
    if key.item is str:
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",") if part.strip()]
        if not isinstance(value, list) or not all(isinstance(part, str) for part in value):
            choices = "".join(f"{quoted(choice)} or " for choice in key.choices)
            raise ValueError(f"must be {choices}a list of texts in quotes, in square brackets")
        return next((choice for choice in key.choices if [part.lower() for part in value] == [choice]), value)
    is_of_tables = isinstance(key.item, type) and issubclass(key.item, BaseModel)
    if is_of_tables and not (isinstance(value, list) and all(isinstance(part, dict) for part in value)):
        raise ValueError(f"must be a list of tables, each headed [[{'.'.join(address)}]] with two brackets")
    return value


def _path(text: str, folder: Path) -> Path:
    if not text:
        raise ValueError("is empty; it must name a file")
    if any(char < " " for char in text):
        raise ValueError("holds a control character; put a path with backslashes in single quotes")
    path, as_on_windows = folder / text, folder / text.replace("\\", "/")
    with suppress(OSError, RuntimeError):
        if text.startswith("~/"):
            return Path(text).expanduser()
        if not path.exists() and as_on_windows.exists():
            return as_on_windows
    return path


def _secret_in(path: Path) -> str:
    try:
        return read_text(path, Findings(""), MEGABYTE).rstrip("\n")
    except InputError as error:  # without the path, in case the secret itself was put in its place
        raise ValueError(f"names a file that {error.problems[0].cause.partition(';')[0]}") from None


def _nested(values: dict[Address, Any]) -> dict[str, Any]:
    """Required tables are always there, so that a missing one is reported by its keys."""
    document: dict[str, Any] = {"grid": {}, "load": {}}
    for (*tables, name), value in values.items():
        table = document
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return document


def _address_of(detail: ErrorDetails) -> Address:
    place = tuple(map(str, detail["loc"]))
    return next((place[:length] for length in range(len(place)) if place[:length] in keys()), place)


def _within(detail: ErrorDetails, address: Address) -> Address:
    """For a fault in a list, its entry and perhaps that entry's key."""
    rest = detail["loc"][len(address) :]
    return tuple(map(str, rest[:2])) if rest and isinstance(rest[0], int) else ()


def _wording(detail: ErrorDetails) -> str:
    return re.sub(r"^(Input|String) should", "must", detail["msg"]).removeprefix("Value error, ").split(", unable")[0]


def _cause_in_entry(detail: ErrorDetails, key: Key, within: Address) -> str:
    cause = {
        "missing": "is required",
        "extra_forbidden": f"is not a setting{did_you_mean(within[-1], getattr(key.item, 'model_fields', ()))}",
        "tuple_type": "must be a list, in square brackets",
        "too_short": "must not be empty",
    }.get(detail["type"], _wording(detail))
    return f"in entry {int(within[0]) + 1}, {' '.join([*within[1:], cause])}"


def _cause(detail: ErrorDetails, address: Address, value: Any) -> str:
    key, cause = keys().get(address), _wording(detail)
    if detail["type"] == "missing":
        return "is required" + (f": one of {', '.join(map(str, key.choices))}" if key and key.choices else "")
    if detail["type"] == "string_type":
        return "must be text in quotes"
    # Free text is not repeated: an address or a user name may hold a secret too.
    if key is None or key.is_secret or str in key.types or detail["type"] == "value_error":
        return cause
    shown = quoted(value) if isinstance(value, str) else "a list or table" if isinstance(value, list | dict) else value
    words = [choice for choice in key.choices if isinstance(choice, str)]
    return f"{cause}, not {shown}{did_you_mean(str(value), words)}"
