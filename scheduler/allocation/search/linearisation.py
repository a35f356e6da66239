"""One step's side of the repeated linearisation: measure an allocation in AC, and say what the optimiser may try."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from config.planning import AllocationSettings
from scheduler.allocation.model.bilevel import Answer
from scheduler.allocation.model.grid_rows import Linearisation
from scheduler.allocation.model.priority import Order
from scheduler.allocation.model.request import Request
from scheduler.allocation.search.precision import precision_for
from scheduler.allocation.search.shaping import reachable, tilted, trimmed, with_earlier
from scheduler.allocation.search.stacks import Stacks
from scheduler.allocation.search.tangents import Tangents
from scheduler.domain.arrays import Floats
from scheduler.grid.case import Case
from scheduler.grid.partial_use import Unsolvable
from scheduler.grid.rows import Rows
from scheduler.grid.screening import Screen

_QUICK_ROUNDS, _REMEMBERED = 5, 10
_STUCK = 0.02  # a breach that a round changes by less than this part of it


@dataclass(frozen=True, eq=False)
class Point:
    """An allocation, and the grid's rows at it."""

    share: Floats
    """Per rung."""
    allocated_mw: Floats
    export_mw: Floats
    limits: Rows
    loadings: Rows
    """Those that the penalty may charge for."""
    safe: bool


class Search:
    def __init__(self, cases: list[Case], request: Request, order: Order, rules: AllocationSettings) -> None:
        """The penalty counts in the first case; the limits hold in all."""
        self.cases, self.request, self.order, self.rules = cases, request, order, rules
        self._gauges, self._screen = cases[0].grid.gauges, Screen(cases)
        self._asked_mw, self._aim_inside = request.asked_mw, np.array(precision_for(request).aim_inside)
        self._asks = order.total(self._asked_mw) > 0
        self.max_share = _max_share(request, order)
        self.stacks = Stacks(order, request, rules.min_effect_pct) if order.stacked else None
        self._tangents = Tangents(len(self._gauges.branch_names))
        self._earlier: deque[Point] = deque(maxlen=_REMEMBERED)
        self.free_moves()
        self.last_safe: Point | None = None
        self.answer: Answer | None = None
        self.priced: tuple[Rows, Rows] | None = None
        """The limit and penalty rows that `answer` puts prices on."""
        self.point = self._reach(self.max_share, 0 * self.max_share)

    def free_moves(self) -> None:
        self._stride, self._last_move = np.ones(self.order.count), np.zeros(self.order.count)

    def is_obvious(self) -> bool:
        """Whether everybody has all they can ask, safely, and nobody's last MW costs more than it saves."""
        point = self.point
        if not (point.safe and np.array_equal(point.share, self.max_share)):
            return False
        excess = np.maximum(point.loadings.value - point.loadings.bound, 0)
        marginal_eur = 2 * self.rules.penalty_eur_per_h * excess @ np.maximum(point.loadings.slope, 0)
        moves = (self._asked_mw > 0) & ~self.request.idle
        return bool((marginal_eur[moves] < self.rules.curtailment_cost_eur_per_mwh).all())

    def linearise(self, leniency: float) -> Linearisation:
        """Rows are aimed further inside their bounds as `leniency` grows from 1."""
        point, request = self.point, self.request
        limits, loadings = self._offered(lambda each: each.limits), self._offered(lambda each: each.loadings)
        if self.stacks and not self.priced:
            self.stacks.guess(Rows.join([limits, loadings]), point.share)
            self._follow(self.stacks.order)
        self.priced = limits, loadings
        aim = limits.bound - np.minimum(self._aim_inside[limits.partial.astype(int)] * leniency, 1) * limits.tolerance
        limit_slope = tilted(limits, aim, self.cases, request, point.export_mw)
        penalty_slope = trimmed(loadings.slope, request.asked_mw)
        floors = limit_slope @ request.export(request.base_mw)  # they are always allowed
        room = np.maximum(aim - limits.value + limit_slope @ point.export_mw, floors)
        branches, branch = np.unique(self._gauges.element[loadings.gauge], return_inverse=True)
        penalty_room = loadings.bound - loadings.value + penalty_slope @ point.export_mw
        # Only upward moves need a limit: a share falls only because another rises or a row demands it.
        max_share = np.minimum(self.max_share, np.where(self._asks, point.share + self._stride, 1))
        tangents, order = self._tangents.points(branches), self.order if self.stacks else None
        return Linearisation(
            limit_slope, room, penalty_slope, penalty_room, branches, branch, *tangents, max_share, order
        )

    def weigh(self, grid: Linearisation, answer: Answer) -> tuple[float, float]:
        """What moving to the answer promises to save in €/h, and how coarse the penalty's tangents were there."""
        assert self.priced is not None
        self.answer = answer
        branches = grid.branches
        allocated_mw = self.request.allocated(answer.share[self.order.rung])
        before, after = np.zeros((2, len(branches)))
        for excess, export_mw in ((before, self.point.export_mw), (after, self.request.export(allocated_mw))):
            np.maximum.at(excess, grid.penalty_branch, grid.penalty_slope @ export_mw - grid.penalty_room)
        saving = self.rules.curtailment_cost_eur_per_mwh * self.order.weight @ (allocated_mw - self.point.allocated_mw)
        saving += self.rules.penalty_eur_per_h * (before @ before - after @ after)
        return float(saving), self._tangents.close_in(branches, after)

    def relink(self, grid: Linearisation) -> bool:
        """With an order per bottleneck, hold the answer against it. Returns whether the order had to change."""
        if not self.stacks:
            return False
        assert self.answer is not None and self.priced is not None
        rows, export_mw = Rows.join(self.priced), self.request.export(self.request.allocated(self.answer.share))
        over = [grid.limit_slope @ export_mw - grid.limit_room, grid.penalty_slope @ export_mw - grid.penalty_room]
        prices = np.concatenate([self.answer.limit_prices, self.answer.penalty_prices])
        changed = self.stacks.revise(rows, rows.bound + np.concatenate(over), prices, self.answer.share, grid.max_share)
        if changed:
            self._follow(self.stacks.order)
            self.free_moves()
        return changed

    def _follow(self, order: Order) -> None:
        self.order = order
        if self.last_safe and not np.array_equal(self.last_safe.share, order.tidy(self.last_safe.share)):
            self.last_safe = None

    def move(self, share: Floats) -> None:
        move = np.where(self._asks, share - self.point.share, 0)
        # An optimum between two corners makes a linear programme jump from one to the other: halve such jumps.
        swings = (move * self._last_move < 0) & (np.abs(move) > 0.5 * np.abs(self._last_move))
        presses = (self._last_move > 0) & (move >= self._stride - 1e-9)
        self._stride = np.where(swings, np.abs(move) / 2, np.where(presses, 1.5 * self._stride, self._stride))
        self._last_move = np.where(move != 0, move, self._last_move)
        before = self.point
        if move.any():
            self._earlier.append(self._what_bound(before))
            self.point = self._reach(share, before.share)
            if not np.array_equal(self.point.share, share):  # the power flow diverged on the way
                self._stride = np.where(move > 0, np.abs(self.point.share - before.share) / 2, self._stride)
        if not self.point.safe and abs(self._breach(self.point) - self._breach(before)) < _STUCK * self._breach(before):
            self._retreat()

    def measure(self, share: Floats) -> Point:
        """Raises Unsolvable."""
        request = self.request
        allocated_mw = request.allocated(share[self.order.rung])
        export_mw = request.export(allocated_mw)
        full_mw = request.export(request.granted(allocated_mw))
        limits = self._screen.limit_rows(full_mw)
        loadings = Rows.none(len(export_mw))
        if request.penalised:
            loadings = self._screen.penalty_rows(export_mw, self.rules.safe_loading_pct / 100)
        safe = not limits.breached.any() and request.exported(allocated_mw) <= request.room_mw + 1e-6
        point = Point(share, allocated_mw, export_mw, limits, loadings, bool(safe))
        if safe and np.array_equal(share, self.order.tidy(share)):
            self.last_safe = point
        return point

    def _what_bound(self, point: Point) -> Point:
        """With only the rows of the gauges that the last answer put a price on."""
        if not (self.priced and self.answer):
            return point
        limits, loadings = (
            own.take(np.isin(own.key, priced.key[prices > 0]))
            for own, priced, prices in zip(
                (point.limits, point.loadings),
                self.priced,
                (self.answer.limit_prices, self.answer.penalty_prices),
                strict=True,
            )
        )
        return replace(point, limits=limits, loadings=loadings)

    def _breach(self, point: Point) -> float:
        """The worst row's excess, in tolerances."""
        rows = point.limits
        return float(((rows.value - rows.bound) / rows.tolerance).max(initial=0))

    def _retreat(self) -> None:
        """Go half the way back to safety, and on from there in short moves.

        A voltage falls again with enough export. Past that crest, its rows point away from every safe allocation.
        """
        safe = self.last_safe.share if self.last_safe else 0 * self.max_share
        way = self.point.share - safe
        self.point = self._reach(safe + way / 2, safe)
        self._stride = np.where(way > 0, np.minimum(self._stride, way / 4), self._stride)
        self._last_move = 0 * way
        self._earlier.clear()

    def _reach(self, share: Floats, start: Floats) -> Point:
        """Measure `share`, or back off towards `start` until the power flow converges."""
        for part in (1, 0.6, 0.3, 0.1, 0.03, 0.01, 0.001):
            try:
                return self.measure(share if part == 1 else start + part * (share - start))
            except Unsolvable:
                continue
        return self.measure(start)

    def _offered(self, rows_of: Callable[[Point], Rows]) -> Rows:
        """The present rows and, if the search is slow to settle, earlier ones."""
        point, rows = self.point, rows_of(self.point)
        if len(self._earlier) >= _QUICK_ROUNDS:
            rows = with_earlier(rows, ((rows_of(each), point.export_mw - each.export_mw) for each in self._earlier))
        return reachable(rows, self.request, point.allocated_mw)


def _max_share(request: Request, order: Order) -> Floats:
    most = np.ones(order.count)
    if request.cap_mw is not None:
        asks = request.asked_mw > 0
        np.minimum.at(most, order.rung[asks], (request.cap_mw - request.base_mw)[asks] / request.asked_mw[asks])
    return order.tidy(most)
