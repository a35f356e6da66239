"""An order per bottleneck: every cut has a limit that is reached, and in whose stack no junior gets more.

Which limit that is for each DER is not known beforehand. The first guess lets all shares rise together and gives each
DER the first limit that stops it. After each solve, a DER that is cut without such a limit gets one, and limits that
are no longer reached let go of theirs.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from scheduler.allocation.model.priority import Link, Order
from scheduler.allocation.model.request import Request
from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.grid.rows import Rows

SITE_CAPACITY, WHOLE_GROUP = -1, -2
_REACHED = 3  # full-use tolerances
_FREE_REVISIONS = 8  # after these no limit lets go, which ends any cycle
_DRIFT = 1.2  # an effect that is this near the threshold stays on the side where it was
_SHARE_NOISE = 1e-5

Key = tuple[int, bool]
"""A row's key, and whether it is about exports."""


class Bottleneck(NamedTuple):
    row: int
    """Among the limit rows and then the penalty's; or SITE_CAPACITY, or WHOLE_GROUP."""
    stack: Mask
    effect: Floats
    """Each DER's, as a part of the strongest."""


class Stacks:
    def __init__(self, order: Order, request: Request, min_effect_pct: float) -> None:
        self.order, self._request = order, request
        self._least, self._asks = min_effect_pct / 100, request.asked_mw > 0
        self._stacks: dict[Key, Mask] = {}
        self._holds: dict[Key, Mask] = {}
        """The DERs that each limit is the bottleneck of."""
        self._revisions = 0
        self.bottlenecks: dict[int, Bottleneck] = {}
        """Of each DER that the last solve cut."""

    def guess(self, rows: Rows, share: Floats) -> None:
        """From rows that were made at `share`."""
        request = self._request
        limits = self._limits(rows, np.ones(len(rows), bool), rows.value - rows.bound, capacity=True)
        keys = list(limits)
        slope = np.array([rows.slope[each.row] if each.row >= 0 else request.is_export for each in limits.values()])
        by_share = np.array(
            [request.asked_mw * (~request.idle | (each.row < 0)) for each in limits.values()]
        ) * slope.clip(0)
        over = [
            (rows.value - rows.bound)[each.row] if each.row >= 0 else self._past_capacity(share)
            for each in limits.values()
        ]
        room, rising = by_share @ share - over, self._asks.copy()
        stacks = np.array([each.stack for each in limits.values()])
        while True:
            level = np.where((stacks & rising).any(axis=1), room / np.maximum(by_share @ rising, 1e-12), np.inf)
            first = int(level.argmin())
            if level[first] >= 1:
                break
            self._holds[keys[first]] = stopped = stacks[first] & rising
            room, rising = room - max(level[first], 0) * (by_share @ stopped), rising & ~stopped
        self._relink()

    def revise(self, rows: Rows, values: Floats, prices: Floats, share: Floats, max_share: Floats) -> bool:
        """`values` are the rows' at the solved `share`. Returns whether the links have changed."""
        over = (values - rows.bound) / rows.tolerance
        score = over + 1e6 * (prices > 0)
        reached = self._limits(rows, over > -_REACHED, score, capacity=self._past_capacity(share) > -1e-6)
        self._revisions += 1
        free = self._revisions <= _FREE_REVISIONS
        holds = {key: held.copy() for key, held in self._holds.items() if key in reached or not free}
        let_go = any((held & (share < 1)).any() for key, held in self._holds.items() if key not in holds)
        keys, cut = list(reached), np.flatnonzero(self._asks & (share < max_share - _SHARE_NOISE))
        orderly = np.array([self._orderly(each.stack, share) for each in reached.values()]).reshape(-1, len(share))
        charges = np.array(
            [
                (prices[each.row] * rows.slope[each.row] if each.row >= 0 else 0) + 1e-9 * each.effect
                for each in reached.values()
            ]
        )
        self.bottlenecks, amiss = {}, False
        for der in cut.tolist():
            inside = [n for n, each in enumerate(reached.values()) if each.stack[der]]
            fitting = [n for n in inside if orderly[n, der]]
            if not inside and let_go:
                amiss = True  # it was cut for a limit that lets go now
                continue
            if inside:
                key = keys[max(fitting or inside, key=lambda n: charges[n, der])]
                self.bottlenecks[der] = reached[key]
            else:
                key = self._last_resort(der, reached)
            held = any(each[der] and other in reached for other, each in holds.items())
            if not (fitting and held):
                holds.setdefault(key, np.zeros(len(share), bool))[der] = True
            amiss |= not (fitting or self._orderly(self._stacks[key], share)[der])
        if not (amiss or let_go):
            return False
        before, self._holds = self.order.links, holds
        self._relink()
        return self.order.links != before

    def _past_capacity(self, share: Floats) -> float:
        request = self._request
        return request.exported(request.allocated(share)) - min(request.room_mw, 1e9)

    def _limits(self, rows: Rows, where: Mask, score: Floats, *, capacity: bool) -> dict[Key, Bottleneck]:
        """Those of these rows, each gauge by its row with the highest score."""
        found, is_export = {}, self._request.is_export
        chosen = np.flatnonzero(where)
        for row in chosen[np.argsort(-score[chosen], kind="stable")].tolist():
            for exports in {True, bool(is_export[-1])}:
                key, effect = (int(rows.key[row]), exports), rows.slope[row] * (is_export == exports)
                if key not in found and effect.max() > 1e-9:
                    effect /= effect.max()
                    before = self._stacks.get(key)
                    least = self._least if before is None else self._least * np.where(before, 1 / _DRIFT, _DRIFT)
                    self._stacks[key] = effect >= np.minimum(least, 1)
                    found[key] = Bottleneck(row, self._stacks[key], effect)
        if capacity:
            self._stacks[SITE_CAPACITY, True] = is_export
            found[SITE_CAPACITY, True] = Bottleneck(SITE_CAPACITY, is_export, is_export.astype(float))
        return found

    def _last_resort(self, der: int, reached: dict[Key, Bottleneck]) -> Key:
        """For a DER that is cut although it is in no stack, as when a whole stack is at its floors already."""
        exports = bool(self._request.is_export[der])
        key = WHOLE_GROUP, exports
        self._stacks[key] = self._request.is_export == exports
        nearest = max(reached.values(), key=lambda each: each.effect[der], default=None)
        row = nearest.row if nearest and nearest.effect[der] > 0 else WHOLE_GROUP
        self.bottlenecks[der] = Bottleneck(row, self._stacks[key], self._stacks[key].astype(float))
        return key

    def _orderly(self, stack: Mask, share: Floats) -> Mask:
        """Per DER, whether nobody in the stack gets more than the rule allows beside it."""
        order, members = self.order, np.flatnonzero(stack & self._asks)
        highest = np.zeros((order.group.max() + 1, order.level.max() + 2))
        np.maximum.at(highest, (order.group[members], order.level[members]), share[members])
        highest = np.maximum.accumulate(highest[:, ::-1], axis=1)[:, ::-1]
        orderly = highest[order.group, order.level] <= share + _SHARE_NOISE
        if order.strict:
            orderly &= (highest[order.group, order.level + 1] <= _SHARE_NOISE) | (share >= 1 - _SHARE_NOISE)
        return orderly

    def _relink(self) -> None:
        links = {link for key, held in self._holds.items() for link in self._links(self._stacks[key] | held, held)}
        level = self.order.level.tolist()
        self.order = self.order.linked(sorted(links, key=lambda link: (level[link[1]], level[link[0]], link)))

    def _links(self, stack: Mask, held: Mask) -> Iterator[Link]:
        """Each DER of the stack stays under the nearest senior or equal whose bottleneck this is."""
        order = self.order
        members: Ints = np.flatnonzero(stack & self._asks)
        members = members[np.lexsort((~held[members], order.level[members], order.group[members]))]
        for _, group in groupby(members.tolist(), lambda der: order.group[der]):
            above = None
            for der in group:
                if above is not None:
                    yield above, der
                if held[der] and above is not None and order.level[above] == order.level[der]:
                    yield der, above
                elif held[der]:
                    above = der
