"""What has happened since the last readings: nothing, a change of load, a DER that lags, or a meter that leaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.live.estimation.fit import Fit
from scheduler.live.estimation.screening import CLEARLY

_MOVED, _LEAPT = 20.0, 36.0  # squares of standard errors
_MAX_LEAPS = 2
_UNSHOWN = 0.3  # of a move


@dataclass(frozen=True, eq=False)
class Change:
    steady: bool
    leapt: list[int] = field(default_factory=list)
    """The rows that jumped alone, where no change in the grid could have hidden from the others."""
    lag_mw: Floats | None = None
    """The grid is steady only if the DERs export so much more than they are taken to."""
    unmoved: bool = False
    """That lag is all of their last move."""
    unshown: bool = False
    """The one thing wrong is that the DERs' last move is not shown in full."""


def what_changed(
    news: Floats,
    errors: Floats,
    rows: Mask,
    effects: Floats,
    lags_mw: Sequence[Floats],
    effect_of: Callable[[Floats], Floats],
) -> Change:
    """`news` is each reading less its expected value.

    Each of `lags_mw` may be true in any part; the first would undo the DERs' last move.
    """
    fit = Fit(effects, news, errors, rows)
    if _is_steady(fit):
        return Change(True)
    shifts = [effect_of(lag_mw) for lag_mw in lags_mw]
    for place, (lag_mw, shift) in enumerate(zip(lags_mw, shifts, strict=True)):
        part = min(max(fit.part_along(shift), 0), 1)
        if part and _is_steady(Fit(effects, news - part * shift, errors, rows)):
            return Change(
                True, lag_mw=part * lag_mw, unmoved=place == 0 and part > 0.8, unshown=place == 0 and part > _UNSHOWN
            )
    leapt: list[int] = []
    proven = True
    while len(leapt) < _MAX_LEAPS and (squares := fit.surprises() ** 2).max() > _LEAPT:
        proven &= squares.max() > fit.cause_scores.max() + CLEARLY and fit.used.sum() > 2 * len(leapt) + 1
        leapt.append(row := int(squares.argmax()))
        fit.drop(row)
        if _is_steady(fit):
            undone = news[row] / shifts[0][row] if shifts[0][row] else 0
            return Change(True, leapt) if proven else Change(False, unshown=bool(_UNSHOWN < undone < 2.5))
    return Change(False)


def _is_steady(fit: Fit) -> bool:
    return bool(max(np.max(fit.surprises() ** 2, initial=0), fit.cause_scores.max()) < _MOVED)
