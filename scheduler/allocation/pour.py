"""Handing out headroom rank by rank, until a linear row or the site capacity is full."""

import numpy as np

from scheduler.arrays import Floats, Ints


class Pour:
    def __init__(self, pressure: Floats, rank: Ints, portions_mw: list[Floats], room_mw: float) -> None:
        """`pressure` is rows × DERs and not negative. Everybody's first portion goes before anybody's second."""
        self._pressure = np.ascontiguousarray(np.vstack([pressure, np.ones(len(rank), pressure.dtype)]).T)
        self._room_mw = min(room_mw, 2 * float(np.sum(portions_mw)) + 1)
        self._turns: list[tuple[Ints, Floats]] = []
        by_rank = np.argsort(rank, kind="stable")
        for portion_mw in portions_mw:
            takers = by_rank[portion_mw[by_rank] > 0]
            for equals in np.split(takers, np.flatnonzero(np.diff(rank[takers])) + 1):
                self._turns.append((equals, portion_mw[equals]))

    def __call__(self, room: Floats) -> tuple[Floats, Floats]:
        """What each DER gets, and how much of each row's room that takes."""
        left = np.append(room, self._room_mw) + 1e-15
        given_mw = np.zeros(len(self._pressure))
        for equals, portion_mw in self._turns:
            while equals.size:  # equals rise together; those behind a full row drop out
                need = np.dot(portion_mw, self._pressure[equals])
                tightest = (need / left).argmax()
                part = min(1.0, left[tightest] / need[tightest])
                if part > 1e-9:
                    given_mw[equals] += part * portion_mw
                    left = np.maximum(left - part * need, 1e-15)
                if part == 1 or equals.size == 1:
                    break
                free = self._pressure[equals, tightest] == 0
                equals, portion_mw = equals[free], (1 - part) * portion_mw[free]
        return given_mw, room - left[:-1]
