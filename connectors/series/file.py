"""A series whose values wait in a scratch file, so that a year takes no more memory than a day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import IO

import numpy as np
from numpy.typing import NDArray

from config.findings import Findings
from config.text import MEGABYTE
from connectors.series.values import Series, overlapping
from connectors.tables.limits import MAX_VALUES_IN_MEMORY
from connectors.tables.timeline import Timeline

BLOCK_BYTES = 16 * MEGABYTE
LONE_ENERGY = "holds energy in a lone row, whose length is unclear; give its end too, or set files.period_minutes"


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """A series that has been read and checked whole, to be taken into memory a period at a time."""

    columns: tuple[str, ...]
    timeline: Timeline
    findings: Findings
    _spool: IO[bytes]
    _energy: tuple[int, ...] = ()
    """The columns that hold each row's energy."""

    def between(self, start: datetime, end: datetime) -> Series:
        """The intervals that reach into a period; all of a daily pattern."""
        starts, ends, _, daily, _ = self.timeline
        return self.part(slice(None) if daily else overlapping(starts, ends, start, end))

    def blocks(self) -> Iterator[Series]:
        """All of it in order of time, a few megabytes at once."""
        size = max(1, BLOCK_BYTES // (8 * max(1, len(self.columns))))
        return (self.part(slice(first, first + size)) for first in range(0, len(self.timeline.starts), size))

    def part(self, intervals: slice) -> Series:
        starts, ends, entries, daily, hours = self.timeline
        entries, width = entries[intervals], len(self.columns)
        if len(entries) * width > MAX_VALUES_IN_MEMORY:
            raise self.findings.fatal(f"has more than the limit of {MAX_VALUES_IN_MEMORY:,} values for one period")
        values = np.empty((len(entries), width))
        for place, entry in enumerate(entries.tolist()):
            values[place] = spooled(self._spool, entry, width)
        if self._energy:
            values[:, self._energy] = np.round(values[:, self._energy] / hours[intervals, None], 12)
        warnings = self.findings.short_warnings()
        return Series(self.findings.file, starts[intervals], ends[intervals], self.columns, values, daily, warnings)


def spooled(spool: IO[bytes], entry: int, width: int) -> NDArray[np.float64]:
    spool.seek(entry * width * 8)
    return np.frombuffer(spool.read(width * 8))
