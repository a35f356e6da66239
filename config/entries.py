"""What the user wrote, in `site.toml` and in the environment, and where each value came from."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from config.findings import Findings, did_you_mean, nearest
from config.keys import Address, addresses, file_twin, keys
from config.settings import Settings
from config.text import MEGABYTE, read_text

PREFIX = "NONFIRM_"
MAX_BYTES = MEGABYTE
_TABLE_LINE = re.compile(r"\s*\[+([^\]]+)\]")
_KEY_LINE = re.compile(r"""([\w\s."'-]+)=""")


class Entries:
    """Values by address, the environment's over the file's."""

    def __init__(self, path: Path, findings: Findings) -> None:
        self.folder = path.absolute().parent
        self._findings = findings
        text = read_text(path, findings, MAX_BYTES)
        self._lines = _line_numbers(text)
        self.values = dict(_flattened(_parse(text, findings)))
        self._overrides = _overrides(findings.about("environment"))
        for address in keys():  # a secret from the environment replaces the file's, in either form
            if {address, file_twin(address)} & self._overrides.keys():
                self.values.pop(address, None)
                self.values.pop(file_twin(address), None)
        self.values |= self._overrides

    def complain(self, address: Address, cause: str, within: Address = ()) -> None:
        """`within` is an entry of a list of tables, counted from 0, and perhaps its key."""
        if address in self._overrides:
            self._findings.about("environment").error(cause, field=variable(address))
        else:
            places = (address + within, address + within[:1], address, address[:1])
            self._findings.error(cause, next(filter(None, map(self._lines.get, places)), None), ".".join(address))


def variable(address: Address) -> str:
    return PREFIX + "__".join(address).upper()


def _parse(text: str, findings: Findings) -> dict[str, Any]:
    try:
        return tomllib.loads(text.rstrip("\x1a"))
    except RecursionError:
        raise findings.fatal("is nested too deeply to be a site.toml") from None
    except ValueError as error:
        # The line itself is never shown, nor the characters that tomllib quotes from it: it may hold a secret.
        place = re.search(r"\(at line (\d+), column \d+\)", str(error))
        number = int(place[1]) if place else text.rstrip().count("\n") + 1
        cause = re.sub(r"(?<=character) ['\"].*|\s*\(at .*", "", str(error))
        hint = _syntax_hint(text.split("\n")[number - 1], cause)
        raise findings.fatal(f"is not valid TOML: {cause[:1].lower()}{cause[1:]}{hint}", number) from None


def _syntax_hint(line: str, cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "; this key or table is already set above"
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return '; use straight quotes (") rather than curly ones'
    if "\xa0" in line:
        return "; the line holds a no-break space"
    if "\\" in line:
        return "; put text with backslashes in single quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "; write true and false in lower case"
    return "; text and times need double quotes" if re.search(r"=\s*[^\s\"']", line) else ""


def _flattened(table: Mapping[str, Any], within: Address = ()) -> Iterator[tuple[Address, Any]]:
    """Down to the declared keys. An unknown table stays whole, to be reported once."""
    for name, value in table.items():
        address = (*within, name)
        if isinstance(value, dict) and any(other[:-1] == address for other in addresses()):
            yield from _flattened(value, address)
        else:
            yield address, value


def _line_numbers(text: str) -> dict[Address, int]:
    def address_in(words: str) -> Address:
        return tuple(word.strip(" \t\"'") for word in words.split("."))

    numbers: dict[Address, int] = {}
    table: Address = ()
    entries: Counter[Address] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _TABLE_LINE.match(line):
            numbers.setdefault(table := address_in(heading[1]), number)
            if "[[" in heading[0]:
                entries[table] += 1
                numbers[table := (*table, str(entries[table] - 1))] = number
        elif key := _KEY_LINE.match(line):
            numbers.setdefault(table + address_in(key[1]), number)
    return numbers


def _overrides(findings: Findings) -> dict[Address, Any]:
    known = [variable(address).removeprefix(PREFIX) for address in addresses()]
    for name, value in sorted(os.environ.items()):
        rest = name.upper().removeprefix(PREFIX)
        # Kubernetes sets variables such as NONFIRM_PORT=tcp://... for each service; they are no misspellings.
        if rest == name.upper() or rest in known or value.startswith("tcp://"):
            continue
        if "__" in rest or nearest(rest, known, cutoff=0.8):
            findings.error(f"is not a setting{did_you_mean(name, [PREFIX + other for other in known])}", field=name)
    if not any(name.upper().startswith(PREFIX) for name in os.environ):
        return {}
    from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError  # slow to load

    class Environment(Settings, BaseSettings):  # type: ignore[misc]
        """Only its fields are used: `Settings` itself never looks at the environment."""

    try:
        source = EnvSettingsSource(Environment, env_prefix=PREFIX, env_nested_delimiter="__", env_ignore_empty=True)
        return {address: value for address, value in _flattened(source()) if address in addresses()}
    except (SettingsError, TypeError):
        raise findings.fatal(f"a variable names a whole table; name one key, as in {PREFIX}MQTT__PORT") from None
