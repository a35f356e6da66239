"""Power flow, rows, linear programme, and again, until the allocation is safe and there is nothing left to gain."""

from collections.abc import Callable, Sequence

import numpy as np

from scheduler.allocation.model.bilevel import Model
from scheduler.allocation.search.linearisation import Search
from scheduler.allocation.search.precision import precision_for
from scheduler.grid.partial_use import Unsolvable

MAX_ROUNDS = 40
_PATIENT_ROUNDS = 5  # after these, "nothing left to gain" is read more loosely each round


def settle(model: Model, searches: Sequence[Search], tick: Callable[[], None] = lambda: None) -> bool:
    """Move the searches, one for each step of the model, to its optimum. Returns whether they settled.

    Raises NoOptimum.
    """
    requests = [search.request for search in searches]
    model.pose(requests)
    change_prices = model.change_prices(requests)
    asked_eur = model.rules.curtailment_cost_eur_per_mwh * sum(request.asked_mw.sum() for request in requests)
    precision = precision_for(requests[0])
    for round_ in range(MAX_ROUNDS):
        tick()
        leniency = 1.5 ** max(round_ - _PATIENT_ROUNDS, 0)
        grids = [search.linearise(leniency) for search in searches]
        answers = model.solve(grids)
        weighed = list(map(Search.weigh, searches, grids, answers))
        relinked = list(map(Search.relink, searches, grids))
        now, then = (
            float((change_prices * np.abs(np.diff(shares, axis=0))).sum())
            for shares in ([search.point.share for search in searches], [answer.share for answer in answers])
        )
        gain_eur, coarseness = sum(saving for saving, _ in weighed) + now - then, max(gap for _, gap in weighed)
        if (
            not any(relinked)
            and all(search.point is search.last_safe for search in searches)
            and abs(gain_eur) <= precision.gain * leniency * asked_eur
            and coarseness <= precision.tangent_gap * leniency
        ):
            return True
        for search, answer in zip(searches, answers, strict=True):
            search.move(answer.share)
    return False


def tighten(search: Search) -> None:
    """Scale an unsettled allocation down until it is safe. Leaves `last_safe` alone if that has more to give."""
    before, share = search.last_safe, search.point.share
    safe, unsafe = 0.0, 1.0
    for factor in (1.0, 0.999, 0.99, *[None] * 8):
        factor = factor or (safe + unsafe) / 2
        if factor <= safe:
            break
        try:
            passed = search.measure(search.order.shrink(share, search.request.asked_mw, factor)).safe
        except Unsolvable:
            passed = False
        safe, unsafe = (factor, unsafe) if passed else (safe, factor)
    if before and (not search.last_safe or before.allocated_mw.sum() > search.last_safe.allocated_mw.sum()):
        search.last_safe = before
