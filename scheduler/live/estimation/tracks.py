"""Each meter's recent past. Arrays are per meter.

A reading is kept as its residual: what it showed beyond the model at the last estimate. That stays true when the DERs
move, so readings are averaged across cycles, and one that is a minute old still counts.
"""

from copy import deepcopy
from typing import Self

import numpy as np

from scheduler.domain.arrays import Floats, Mask

MAX_COUNT = 16
_SYSTEMATIC = 0.1  # of a meter's variance: what no averaging takes away
_RECENT, _ENOUGH, _NOISIEST = 31, 3, 10
_A_JUMP = 5  # median steps
_RESTLESS_AFTER, _FROZEN_AFTER = 7, 3


def averaged(count: Floats | float) -> Floats:
    """The part of a standard error that is left in the mean of so many readings."""
    return np.sqrt((1 - _SYSTEMATIC) / np.maximum(count, 1) + _SYSTEMATIC)


class Tracks:
    def __init__(self, size: int) -> None:
        self.time = np.full(size, -np.inf)
        self._values, self._steps = np.full((size, _RESTLESS_AFTER), np.nan), np.full((size, _RECENT), np.nan)
        self.repeats = np.zeros(size, int)
        self.restless: Mask = np.zeros(size, bool)
        """It has been seen to flicker, so it has no reason to repeat itself."""
        self.stuck: Mask = np.zeros(size, bool)
        self.due = np.zeros((2, size))
        """How far the DERs should have moved it since it last changed: all, and those with telemetry."""
        self.count, self.mean, self.last = np.zeros(size), np.zeros(size), np.full(size, np.nan)
        self.leap, self.barred_until = np.zeros(size), np.full(size, -np.inf)
        """A jump that the other points did not share."""

    def copy(self) -> Self:
        return deepcopy(self)

    def forget(self) -> None:
        self.count[:], self.last[:], self.time[:], self.barred_until[:], self.due[:] = 0, np.nan, -np.inf, -np.inf, 0
        self._values[:], self.repeats[:] = np.nan, 0

    def hear(self, time: Floats, value: Floats) -> Mask:
        """NaN where there is no reading. Returns which are new."""
        same = value == self._values[:, 0]
        new = ~np.isnan(value) & ((time != self.time) | ~same)
        moved = new & ~same
        self.restless[moved & self.frozen] = False  # it may have a dead band after all
        self.time[new], self.due[:, moved], self.stuck[moved] = time[new], 0, False
        self.repeats = np.where(moved, 0, self.repeats + new)
        self._values[new] = np.column_stack([value, self._values[:, :-1]])[new]
        steps = np.diff(self._values)
        self.restless |= (np.abs(steps) > 0).all(axis=1) & ((steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1) > 2)
        return new

    @property
    def frozen(self) -> Mask:
        return self.restless & (self.repeats >= _FROZEN_AFTER)

    def note_steps(self, rows: Mask, residual: Floats, error: Floats) -> None:
        """Learn how noisy the meters are. `error` is the standard error that one reading should have."""
        known = rows & ~np.isnan(self.last) & (self.repeats == 0)
        self._steps[known] = np.column_stack([np.abs(residual - self.last) / error, self._steps[:, :-1]])[known]
        self.last[rows] = residual[rows]

    def noisiness(self, untried: float = 1.0) -> tuple[Floats, float]:
        """Factors on the standard errors, from the steps between readings: each meter's, and their usual one."""
        known = (~np.isnan(self._steps)).sum(axis=1)
        median = np.sort(self._steps)[np.arange(len(known)), np.maximum(known - 1, 0) // 2]
        small = self._steps <= _A_JUMP * np.fmax(median, 1)[:, None]
        size = np.sqrt(np.sum(self._steps**2, axis=1, where=small) / np.maximum(2 * small.sum(axis=1), 1))
        own = np.where(known >= _ENOUGH, 0.9 * size, np.nan).clip(max=_NOISIEST)
        usual = max(float(np.nanmedian(own)), 1) if (known >= _ENOUGH).any() else untried
        return np.fmax(0.9 * own, usual), usual

    def absorb(self, rows: Mask, residual: Floats) -> None:
        self.count[rows] = np.minimum(self.count[rows] + 1, MAX_COUNT)
        self.mean[rows] += ((residual - self.mean) / np.maximum(self.count, 1))[rows]

    def rebase(self, change: Floats) -> None:
        """The model's values have moved by this much, with the grid as it was."""
        self.mean -= change
        self.last -= change
