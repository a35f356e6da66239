"""What every network model hands the optimiser: linear rows over the DERs' limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask

ACCEPTED = 0.01
"""Of the full-use tolerance: a row this little over its bound is met."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row reads `value + slope · (change in limits) ≤ bound`, about the limits that it was made at."""

    gauge: Ints
    value: Floats
    slope: Floats
    """Rows × columns, per MW."""
    bound: Floats
    partial: Mask
    """Whether the row stands for a partial use of the limits."""
    case: Ints
    """Its case's place among the step's. `gauge` counts within that case's grid."""
    tolerance: Floats
    """The promise's, at full use."""

    @classmethod
    def of(cls, gauge: Ints, value: Floats, slope: Floats, bound: Floats, *, partial: bool = False) -> Self:
        count = len(gauge)
        return cls(gauge, value, slope, bound, np.full(count, partial), np.zeros(count, int), np.zeros(count))

    @classmethod
    def none(cls, column_count: int) -> Self:
        return cls.of(np.zeros(0, int), np.zeros(0), np.zeros((0, column_count)), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        filled = [part for part in parts if len(part)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in filled), strict=True)))

    def __len__(self) -> int:
        return len(self.gauge)

    def take(self, which: Mask | Ints) -> Self:
        return type(self)(*(values[which] for values in vars(self).values()))

    def of_case(self, place: int, tolerance: Floats) -> Self:
        """`tolerance` is that of each of the case's gauges."""
        return replace(self, case=np.full(len(self), place), tolerance=tolerance[self.gauge])

    @property
    def breached(self) -> Mask:
        return self.value > self.bound + ACCEPTED * self.tolerance

    @property
    def key(self) -> Ints:
        """The same for rows of one gauge in one case."""
        return self.case << 32 | self.gauge
