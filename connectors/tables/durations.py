"""How long each row of a series lasts, when the file gives starts only.

A coarse series is held from one row to the next. A row that is missing must leave a hole instead, so that the plan
says so. The two are told apart by the rhythm of the rows around them.
"""

from datetime import datetime, tzinfo

import numpy as np

from connectors.series.values import DAY_SECONDS, Seconds
from connectors.tables.clock import offsets_at

HOUR_SECONDS = 3600
RHYTHM_ROWS = 3
"""This many equal gaps in a row are a resolution rather than missing rows."""


def dated_ends(starts: Seconds, zone: tzinfo) -> Seconds:
    if len(starts) == 1:
        return starts + HOUR_SECONDS
    if np.diff(starts).min() <= HOUR_SECONDS:
        return starts + _lengths(np.diff(starts))
    # Rows of several hours or days follow the local clock, so those around its changes are longer or shorter.
    offsets = [datetime.fromtimestamp(start, zone).utcoffset() for start in starts.tolist()]
    clock = starts + np.array([offset.total_seconds() if offset else 0 for offset in offsets], dtype=np.int64)
    if len(set(np.diff(starts))) < len(set(np.diff(clock))):
        return starts + _lengths(np.diff(starts))
    ends = np.array([end - offsets_at(end, zone)[0] for end in (clock + _lengths(np.diff(clock))).tolist()])
    return np.append(np.minimum(ends[:-1], starts[1:]), ends[-1])


def daily_ends(starts: Seconds) -> Seconds:
    """The last row may reach past midnight, up to the first."""
    gaps = np.diff(starts, append=starts[0] + DAY_SECONDS)
    if not _in_rhythm(gaps).any():
        return starts + gaps
    return starts + np.minimum(_lengths(gaps)[:-1], gaps)


def _lengths(gaps: Seconds) -> Seconds:
    """One more than there are gaps: the last row lasts as long as the one before it."""
    regular = _in_rhythm(gaps)
    if not regular.any():  # a list of changes is held, unless it looks like a few rows of an hourly or finer series
        regular = (gaps == gaps.min()) | (gaps.min() > HOUR_SECONDS)
    latest_regular = np.maximum.accumulate(np.where(regular, np.arange(len(gaps)), regular.argmax()))
    lengths = np.minimum(gaps[latest_regular], gaps)
    return np.append(lengths, lengths[-1])


def _in_rhythm(gaps: Seconds) -> np.ndarray:
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    return np.bincount(run)[run] >= RHYTHM_ROWS
