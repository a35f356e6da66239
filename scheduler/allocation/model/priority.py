"""Who comes before whom. DERs that must get equal shares stand on one rung, and rungs of a group form a ladder."""

from itertools import pairwise
from typing import Any

import numpy as np

from config.planning import Priority
from scheduler.domain.arrays import Floats, Ints
from scheduler.domain.register import Register

TIE_BREAK = 1e-3


class Order:
    def __init__(self, register: Register, rule: Priority, favour: float = TIE_BREAK) -> None:
        """A MW is worth `1 + favour` to the most senior DER and 1 to the most junior."""
        self.strict = rule == "lifo-strict"
        places = [
            (str(column) if rule == "none" else der.group, 0 if rule == "pro-rata" else der.priority)
            for column, der in enumerate(register)
        ]
        rungs = {place: rung for rung, place in enumerate(sorted(set(places)))}
        self.count = len(rungs)
        self.rung: Ints = np.array([rungs[place] for place in places])
        """Per DER. Within a group, senior rungs come first."""
        self.links = [(rung, rung + 1) for rung, (a, b) in enumerate(pairwise(rungs)) if a[0] == b[0]]
        """Neighbouring rungs as (senior, junior)."""
        self.ladder: Ints = np.unique([group for group, _ in rungs], return_inverse=True)[1]
        """Per rung, its group."""
        rank = np.unique([der.priority for der in register], return_inverse=True)[1]
        self.weight: Floats = 1 + favour * (1 - rank / max(rank.max(), 1))

    def total(self, per_der: Floats) -> Floats:
        """Sums per rung."""
        return np.bincount(self.rung, per_der, self.count).astype(float)

    def tidy(self, share: Floats) -> Floats:
        """A solver's shares with its tolerances taken out, so that the rule holds exactly."""
        tidied = np.where(share > 1 - 1e-7, 1.0, np.where(share < 1e-9, 0.0, share)).tolist()
        for senior, junior in self.links:
            tidied[junior] = 0.0 if self.strict and tidied[senior] < 1 - 1e-5 else min(tidied[junior], tidied[senior])
        return np.array(tidied)

    def shrink(self, share: Floats, asked_mw: Floats, factor: float) -> Floats:
        """Shares that give each group `factor` times as much, and still keep the rule."""
        if not self.strict:
            return share * factor
        rung_mw = self.total(asked_mw)
        left_mw = np.bincount(self.ladder, rung_mw * share) * factor
        shrunk = np.ones(self.count)
        for rung, ladder in enumerate(self.ladder):
            if rung_mw[rung] > 0:
                shrunk[rung] = min(max(left_mw[ladder], 0) / rung_mw[rung], share[rung])
                left_mw[ladder] -= rung_mw[rung]
        return self.tidy(shrunk)


def lifo(step: Any, senior: int, junior: int) -> Any:
    """Eq. 3. Stated in shares it never divides by zero, and a rung that asks nothing still links its neighbours."""
    return step.share[junior] <= step.share[senior]


def senior_served(step: Any, senior: int, junior: int) -> Any:
    """`lifo-strict`: a rung counts as served only with its whole share."""
    return step.served[senior, junior] <= step.share[senior]


def junior_waits(step: Any, senior: int, junior: int) -> Any:
    """`lifo-strict`: a junior gets nothing until the rung above it is served."""
    return step.share[junior] <= step.served[senior, junior]
