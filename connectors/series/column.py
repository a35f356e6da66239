"""A column of a series, and how one is chosen from a file's headings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from config.findings import Findings
from config.units import Measure, Unit, unit_of, words_of
from connectors.tables.headings import split_unit


class Column(NamedTuple):
    name: str
    factor: float = 1.0
    """From the file's unit to ours."""
    measure: Measure | None = None
    energy: bool = False
    """The factor gives the energy in a row's interval, which its length turns into power."""
    currency: str = ""
    has_unit: bool = False
    """The heading gives one. The unit in one of our own names, such as `p_mw`, counts only where nothing else does."""
    doubt: str = ""
    """The error to give unless the unit is stated somewhere."""

    def in_unit(self, unit: Unit) -> "Column | None":
        """None if it cannot be in that. kW stands for kvar too."""
        if unit.measure != self.measure and (unit.measure, self.measure) != ("power", "reactive"):
            return None
        return self._replace(factor=unit.factor, energy=unit.energy, currency=unit.currency, has_unit=True, doubt="")


Picker = Callable[[Sequence[str], Findings], Sequence[Column | None]]
"""For each heading, what its column is, or None to leave it unread. It notes a problem with `field=heading`."""


class Key(NamedTuple):
    """What a value in a long file is of."""

    name: str
    table: str
    """The cell or heading that may say what kind of element `name` is."""
    reactive: bool


@dataclass(frozen=True)
class Subject:
    """A picker that knows enough of its series to find it among other tables, and in a file with a row per value."""

    pick: Picker
    knows_heading: Callable[[str], bool]
    knows_key: Callable[[str], bool]
    heading_of: Callable[[Key], str | None] | None = lambda key: None if key.reactive else key.name
    """What such values' column would be called in a wide file; None to pass them over. Without it no file is long."""
    pick_keys: Picker | None = None
    """For a series of one column: which of a long file's keys to take."""

    def __call__(self, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
        return self.pick(headings, findings)


def every_column(headings: Sequence[str], findings: Findings) -> list[Column | None]:
    return [Column(heading) for heading in headings]


def unit_in(heading: str) -> Unit | None:
    """That in brackets, else that which the heading ends with."""
    if bracketed := unit_of(split_unit(heading).unit) if re.search(r"[\[(]", heading) else None:
        return bracketed
    words = words_of(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading[:1000]))
    endings = (unit_of(" ".join(words[-count:])) for count in (3, 2, 1))
    unit = next(filter(None, endings), None)
    return None if unit and unit.measure != "price" and "per" in words[-2:-1] else unit
