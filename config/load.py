"""From `site.toml` and the environment to `Settings`."""

import re
from contextlib import suppress
from datetime import time
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from config.entries import Entries
from config.errors import InputError
from config.findings import Findings, did_you_mean, nearest, quoted
from config.keys import Address, Key, addresses, file_twin, keys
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
            if address not in refused:
                entries.complain(address, _cause(detail, address, entries.values.get(address)))
                refused.add(address)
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
                values[address] = _prepared(value, keys()[address], entries.folder)
            elif address not in secrets:
                raise ValueError(_unknown(address))
            elif secrets[address] in entries.values:
                raise ValueError(f"is set together with {secrets[address][-1]}; keep one of the two")
            else:
                values[secrets[address]] = _secret_in(_path(str(value), entries.folder))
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


def _prepared(value: Any, key: Key, folder: Path) -> Any:
    """Forgive spellings that can mean one thing only, and stop those that pydantic would misread."""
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


def _cause(detail: ErrorDetails, address: Address, value: Any) -> str:
    key = keys().get(address)
    cause = (
        re.sub(r"^(Input|String) should", "must", detail["msg"]).removeprefix("Value error, ").partition(", unable")[0]
    )
    if key and detail["loc"][len(address) :] and not key.choices and key.default == ():  # in a list of tables
        entry, *inner = detail["loc"][len(address) :]
        what = {"missing": "is required", "extra_forbidden": "is not a setting"}.get(detail["type"], cause)
        return f"in entry {int(entry) + 1}, {' '.join(map(str, inner[:1]))} {what}".replace("  ", " ")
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
