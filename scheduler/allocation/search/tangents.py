"""The quadratic penalty as tangents, which close in on the optimum from one round to the next.

A linear programme lands where two tangents meet. Each round therefore spreads them finely around the last landing
and coarsely beyond it, so a few rounds find the optimum of the square itself.
"""

import numpy as np

from scheduler.domain.arrays import Floats, Ints

_HALF = np.array([1, 3, 5, 7, 14, 42, 126, 378, 1134, 3402, 10206]) / 2
_OFFSETS = np.concatenate([-_HALF[::-1], _HALF])  # in spacings; the centre lies midway between two tangents
_FIRST_CENTRE, _FIRST_SPACING, _FINEST_SPACING = 0.05, 0.02, 1e-4
_FARTHEST = 1.0


class Tangents:
    """All in per-unit excess over the safe loading."""

    def __init__(self, branch_count: int) -> None:
        self._centre = np.full(branch_count, _FIRST_CENTRE)
        self._spacing = np.full(branch_count, _FIRST_SPACING)

    def points(self, branches: Ints) -> tuple[Ints, Floats]:
        """Each tangent's position in `branches`, and where it touches."""
        away = self._spacing[branches, None] * _OFFSETS
        at = self._centre[branches, None] + away
        position, column = np.nonzero((at > 0) & (away < _FARTHEST))
        return position, at[position, column]

    def close_in(self, branches: Ints, excess: Floats) -> float:
        """Note where a solve landed. Returns how coarse the tangents were there, at worst."""
        spacing = self._spacing[branches]
        moved = np.abs(excess - self._centre[branches])
        gap = np.where(moved < 3.5 * spacing, spacing, moved)
        self._centre[branches] = excess
        self._spacing[branches] = np.maximum(gap / 6, _FINEST_SPACING)
        return float(gap[excess > 1e-9].max(initial=0))
