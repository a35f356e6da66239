"""Finding a network's elements by index, unique name or mRID."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import normalize

from config.findings import did_you_mean, listing, quoted
from connectors.tables.rows import tidy

MAX_SUGGESTIONS = 10
"""Searching thousands of names is slow, and after a few the pattern is clear."""


class Elements:
    """One table of a pandapower network."""

    def __init__(self, net: Any, table: str) -> None:
        self._table, self._frame = table, net[table]
        self._indices = set(self._frame.index.tolist())
        self._misses = 0

    def find(self, key: str) -> int:
        """A whole number is an index if there is such an index, and a name otherwise. Raises ValueError."""
        number = re.fullmatch(r"(0|[1-9][0-9]{0,17})(?:[.,]0{1,2})?", key)
        if number and int(number[1]) in self._indices:
            return int(number[1])
        spellings = self._by_name.get(_folded(key), {})
        matches = spellings.get(key) or [index for indices in spellings.values() for index in indices]
        matches = matches or self._by_mrid.get(_as_mrid(key), [])
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise ValueError(f"{quoted(key)} is the name of {self._table} {listing(matches)}; give the index instead")
        raise ValueError(f"the network has no {self._table} with the index or name {quoted(key)}{self._hint(key)}")

    def also_named(self, key: str, index: int) -> int | None:
        """Another element whose name is the index that `key` was taken for."""
        return next((other for other in self._by_name.get(key, {}).get(key, []) if other != index), None)

    def _hint(self, key: str) -> str:
        self._misses += 1
        if key.isascii() and not key.isdigit() and self._misses > MAX_SUGGESTIONS:
            return ""
        if key.isdigit():
            return f"; its indices run from {min(self._indices)} to {max(self._indices)}" if self._indices else ""
        names = (name for spellings in self._by_name.values() for name in spellings)
        hint = did_you_mean(key, names) if self._misses <= MAX_SUGGESTIONS else ""
        return hint if key.isascii() else f"{hint} (if the letters look wrong, set encoding under [files] in site.toml)"

    @cached_property
    def _by_mrid(self) -> dict[str, list[int]]:
        """A network that came from CGMES has them."""
        found = defaultdict(list)
        for index, mrid in self._frame["origin_id"].dropna().items() if "origin_id" in self._frame else ():
            found[_as_mrid(str(mrid))].append(int(index))
        return found

    @cached_property
    def _by_name(self) -> dict[str, dict[str, list[int]]]:
        found: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, name in self._frame["name"].dropna().items():
            spelling = tidy(str(name))
            found[_folded(spelling)][spelling].append(int(index))
        return found


class Element(NamedTuple):
    table: str
    key: int
    """Its index in that table."""

    def __str__(self) -> str:
        return f"{self.table} {self.key}"


class ElementFinder:
    """Reads `line.3`, `line.Cable A`, or `line 3` as a plan spells it, for the tables that make sense in one place."""

    def __init__(self, net: Any, tables: Sequence[str] = ("line", "trafo", "trafo3w", "bus", "switch")) -> None:
        self._tables = {table: Elements(net, table) for table in tables}

    def find(self, text: str) -> Element:
        """Raises ValueError with a sentence."""
        parts = re.fullmatch(r"(\w+) ?[. ] ?(.+)", tidy(text))
        if parts is None or (table := parts[1].casefold()) not in self._tables:
            kinds = listing(self._tables).replace(" and ", " or ")
            example = next(iter(self._tables))
            raise ValueError(f"{quoted(text)} is not a {kinds} with its index or name, such as {example}.3")
        return Element(table, self._tables[table].find(parts[2]))


def _as_mrid(text: str) -> str:
    return text.casefold().removeprefix("urn:uuid:").lstrip("#_")


def _folded(name: str) -> str:
    return normalize("NFKC", name).casefold()
