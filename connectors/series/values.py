"""Values over time, as a file or a feed gave them."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

Seconds = NDArray[np.int64]
DAY_SECONDS = 86_400


@dataclass(frozen=True, eq=False)
class Series:
    """Intervals in order of time. They never overlap, but there may be holes between them."""

    name: str
    """Its file or feed, for messages."""
    starts: Seconds
    """Unix seconds; in a daily pattern, seconds after midnight on the site's clock."""
    ends: Seconds
    columns: tuple[str, ...]
    values: NDArray[np.float64]
    """Intervals × columns, in MW, Mvar or EUR/MWh; NaN where blank."""
    daily: bool = False
    """Whether this is one day's pattern, which repeats."""
    warnings: tuple[str, ...] = ()

    def between(self, start: datetime, end: datetime) -> "Series":
        """The intervals that reach into a period; all of a daily pattern."""
        if self.daily:
            return self
        rows = overlapping(self.starts, self.ends, start, end)
        return replace(self, starts=self.starts[rows], ends=self.ends[rows], values=self.values[rows])


def overlapping(starts: Seconds, ends: Seconds, start: datetime, end: datetime) -> slice:
    return slice(np.searchsorted(ends, start.timestamp(), "right"), np.searchsorted(starts, end.timestamp(), "left"))
