"""How long each row of a series lasts, when the file gives only starts or only ends.

A coarse series is held from one row to the next. A row that is missing must leave a hole instead, so that the plan
says so. The two are told apart by the rhythm of the rows around them. Rows named by their end are the mirror image.
"""

from datetime import datetime, tzinfo

import numpy as np

from connectors.series.values import DAY_SECONDS, Seconds
from connectors.tables.clock import offsets_at

HOUR_SECONDS = 3600
RHYTHM_ROWS = 3
"""This many equal gaps in a row are a resolution rather than missing rows."""


def dated_lengths(marks: Seconds, zone: tzinfo, resolution: int | None, ending: bool) -> Seconds:
    """`resolution` serves rows that have no rhythm."""
    sign = -1 if ending else 1
    marks = marks[::sign]
    gaps: Seconds = sign * np.diff(marks)
    if not len(gaps) or (resolution and not _in_rhythm(gaps).any()):
        return np.append(gaps, DAY_SECONDS).clip(max=resolution or HOUR_SECONDS)[::sign]
    if gaps.min() <= HOUR_SECONDS:
        return _lengths(gaps)[::sign]
    # Rows of several hours or days follow the local clock, so those around its changes are longer or shorter.
    offsets = [datetime.fromtimestamp(mark, zone).utcoffset() for mark in marks.tolist()]
    clock = marks + np.array([offset.total_seconds() if offset else 0 for offset in offsets], dtype=np.int64)
    if len(set(gaps)) < len(set(np.diff(clock))):
        return _lengths(gaps)[::sign]
    far_sides = (clock + sign * _lengths(sign * np.diff(clock))).tolist()
    lengths = abs(np.array([side - offsets_at(side, zone)[0] for side in far_sides]) - marks)
    return np.append(np.minimum(lengths[:-1], gaps), lengths[-1])[::sign]


def daily_lengths(marks: Seconds, ending: bool) -> Seconds:
    """The last row may reach past midnight, up to the first."""
    sign = -1 if ending else 1
    marks = marks[::sign]
    gaps: Seconds = sign * np.diff(marks, append=marks[0] + sign * DAY_SECONDS)
    if not _in_rhythm(gaps).any():
        return gaps[::sign]
    return np.minimum(_lengths(gaps)[:-1], gaps)[::sign]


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
