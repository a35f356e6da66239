"""The power that DERs say they could export. Where one says so, it takes the place of the forecast in the counts."""

from collections import defaultdict
from datetime import datetime

import numpy as np

from scheduler.daemon.limits.guard import FRESH
from scheduler.domain.arrays import Floats
from scheduler.domain.register import Register

HOLDS_SECONDS = int(FRESH.total_seconds())


class Availability:
    def __init__(self) -> None:
        self._reports: dict[str, dict[int, float]] = defaultdict(dict)
        """By DER and Unix second."""

    def hear(self, der: str, available_mw: float, now: datetime) -> None:
        self._reports[der][int(now.timestamp())] = available_mw

    def during(self, first: int, last: int, register: Register) -> tuple[Floats, Floats]:
        """The hours of each part of that time, and parts × DERs of reported power: NaN where no report is fresh."""
        heard = [
            (second, register.column[der], mw)
            for der, reports in self._reports.items()
            if der in register.column
            for second, mw in reports.items()
            if first - HOLDS_SECONDS < second < last
        ]
        changes = {second + wait for second, _, _ in heard for wait in (0, HOLDS_SECONDS)}
        edges = sorted({first, last, *(second for second in changes if first < second < last)})
        row = {second: index for index, second in enumerate(edges)}
        reported_mw = np.full((len(edges) - 1, len(register)), np.nan)
        for second, column, mw in sorted(heard):
            reported_mw[row[max(second, first)] : row[min(second + HOLDS_SECONDS, last)], column] = mw
        return np.diff(edges) / 3600, reported_mw.clip(0, register.capacity_mw)

    def forget_before(self, second: int) -> None:
        """All but what still holds then."""
        for der, reports in list(self._reports.items()):
            last = max((one for one in reports if one <= second), default=second)
            self._reports[der] = {
                one: mw for one, mw in reports.items() if one >= last and one + HOLDS_SECONDS > second
            }
            if not self._reports[der]:
                del self._reports[der]
