"""What every network model hands the optimiser: linear rows over the DERs' exports."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row reads `value + slope · (change in exports) ≤ bound`, about the exports that it was made at."""

    gauge: Ints
    value: Floats
    slope: Floats
    """Rows × DERs, per MW."""
    bound: Floats
    partial: Mask
    """Whether the row stands for a partial use of the limits."""

    @classmethod
    def of(cls, gauge: Ints, value: Floats, slope: Floats, bound: Floats, *, partial: bool = False) -> Self:
        return cls(gauge, value, slope, bound, np.full(len(gauge), partial))

    @classmethod
    def none(cls, der_count: int) -> Self:
        return cls.of(np.zeros(0, int), np.zeros(0), np.zeros((0, der_count)), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    def __len__(self) -> int:
        return len(self.gauge)

    def take(self, which: Mask | Ints) -> Self:
        return type(self)(*(getattr(self, item.name)[which] for item in fields(self)))
