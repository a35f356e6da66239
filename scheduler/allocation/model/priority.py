"""Who comes before whom. DERs that must get equal shares stand on one rung, and rungs of a group form a ladder."""

from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np

from config.planning import Priority
from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.register import Register

TIE_BREAK = 1e-3

Link = tuple[int, int]
"""Two rungs: the second gets no higher share than the first."""


class Order:
    def __init__(
        self,
        register: Register,
        rule: Priority,
        favour: float = TIE_BREAK,
        *,
        seniors: Mask | None = None,
        stacked: bool = False,
    ) -> None:
        """A MW is worth `1 + favour` to the most senior DER and 1 to the most junior.

        `seniors` go before all others. If `stacked`, each DER has a rung of its own, and the search links them.
        """
        self.strict, self.stacked = rule == "lifo-strict", stacked and rule != "none"
        rank = np.unique([der.priority for der in register], return_inverse=True)[1]
        behind = np.zeros(len(rank), int) if seniors is None else 1 - seniors.astype(int)
        self.rank: Ints = np.unique(rank + behind * len(rank), return_inverse=True)[1]
        self.level: Ints = behind if rule == "pro-rata" else self.rank
        """Per DER. Within a group, equal levels get equal shares."""
        groups = {name: number for number, name in enumerate(sorted({der.group for der in register}))}
        self.group: Ints = np.array([groups[der.group] for der in register])
        alone = np.arange(len(rank)) if rule == "none" or self.stacked else self.group
        places = list(zip(alone.tolist(), self.level.tolist(), strict=True))
        rungs = {place: rung for rung, place in enumerate(sorted(set(places)))}
        self.count = len(rungs)
        self.rung: Ints = np.array([rungs[place] for place in places])
        """Per DER. Within a group, senior rungs come first."""
        self.ladder, self._rung_level = np.array(list(rungs)).T
        """Per rung, its group."""
        self._link([(rung, rung + 1) for rung, (a, b) in enumerate(pairwise(rungs)) if a[0] == b[0]])
        self.weight: Floats = 1 + favour * (1 - self.rank / max(self.rank.max(), 1))

    def linked(self, links: list[Link]) -> Self:
        """With other links, seniors' first."""
        other = copy(self)
        other._link(links)
        return other

    def _link(self, links: list[Link]) -> None:
        self.links = links
        self.senior, self.junior = np.array(links, int).reshape(-1, 2).T
        self.waits: Mask = self.strict & (self._rung_level[self.senior] < self._rung_level[self.junior])
        """Per link, whether the junior gets nothing until the senior is served."""

    def total(self, per_der: Floats) -> Floats:
        """Sums per rung."""
        return np.bincount(self.rung, per_der, self.count).astype(float)

    def tidy(self, share: Floats) -> Floats:
        """A solver's shares with its tolerances taken out, so that the rule holds exactly."""
        share = np.where(share > 1 - 1e-7, 1.0, np.where(share < 1e-9, 0.0, share))
        if not self.strict and (share[self.junior] <= share[self.senior]).all():
            return share
        tidied, before = share.tolist(), None
        while tidied != before:  # links between equals run both ways
            before = list(tidied)
            for (senior, junior), waits in zip(self.links, self.waits.tolist(), strict=True):
                tidied[junior] = 0.0 if waits and tidied[senior] < 1 - 1e-5 else min(tidied[junior], tidied[senior])
        return np.array(tidied)

    def shrink(self, share: Floats, asked_mw: Floats, factor: float) -> Floats:
        """Shares that give each group `factor` times as much, and still keep the rule."""
        if not self.strict:
            return share * factor
        rung_mw, ladders = self.total(asked_mw), self.group if self.stacked else self.ladder
        left_mw = np.bincount(ladders, rung_mw * share) * factor
        shrunk = np.ones(self.count)
        for rung in np.argsort(self._rung_level, kind="stable"):
            ladder = ladders[rung]
            if rung_mw[rung] > 0:
                shrunk[rung] = min(max(left_mw[ladder], 0) / rung_mw[rung], share[rung])
                left_mw[ladder] -= rung_mw[rung]
        return self.tidy(shrunk)


def lifo(step: Any, senior: int, junior: int) -> Any:
    """Eq. 3. Stated in shares it never divides by zero, and a rung that asks nothing still links its neighbours."""
    return step.share[junior] <= step.share[senior]


def senior_served(step: Any, rung: int) -> Any:
    """`lifo-strict`: a rung counts as served only with its whole share."""
    return step.served[rung] <= step.share[rung]


def junior_waits(step: Any, senior: int, junior: int) -> Any:
    """`lifo-strict`: a junior gets nothing until the rung above it is served."""
    return step.share[junior] <= step.served[senior]
