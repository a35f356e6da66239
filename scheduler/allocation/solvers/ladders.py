"""A change of variables that takes eq. 3 out of the simplex method's way.

Down a ladder shares only fall, so each share is the sum of the drops from its rung to the bottom, and eq. 3 only says
that no drop is negative. Moving a cut past a thousand rungs then takes one pivot instead of a thousand.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from scheduler.domain.arrays import Floats


class Ladders:
    def __init__(self, links: Any, count: int) -> None:
        """`links` has a row `share[n + 1] − share[n] ≤ 0` for each pair of neighbouring rungs, among `count`."""
        seniors, juniors = (links.indices[links.data == sign] for sign in (-1, 1))
        if not np.array_equal(seniors + 1, juniors):
            raise ValueError("eq. 3 must link neighbouring rungs")
        tops = np.setdiff1d(np.arange(count + 1), juniors).tolist()
        self._ladders = [slice(top, end) for top, end in pairwise(tops) if end - top > 1]
        self._count = count

    def over_drops(self, rows: Floats) -> Floats:
        """Rows over the shares, as rows over the drops. In place."""
        for ladder in self._ladders:
            np.cumsum(rows[..., ladder], axis=-1, out=rows[..., ladder])
        return rows

    def shares(self, drops: Floats) -> Floats:
        shares = drops.copy()
        for ladder in self._ladders:
            shares[ladder] = np.cumsum(drops[ladder][::-1])[::-1]
        return shares

    def bound_rows(self, most: Floats) -> tuple[Floats, Floats]:
        """Rows over the drops that keep each share within `most`, for the rungs whose seniors do not see to that."""
        spans = []
        for ladder in self._ladders:
            above = np.append(np.inf, np.minimum.accumulate(most[ladder])[:-1])
            spans += [(ladder.start + rung, ladder.stop) for rung in np.flatnonzero(most[ladder] < above).tolist()]
        first, end = np.array(spans, int).reshape(-1, 2).T
        rungs = np.arange(self._count)
        return ((first[:, None] <= rungs) & (rungs < end[:, None])).astype(float), most[first]
