"""Bad data. The largest misfit is explained by one wrong meter or by one surprise in the grid, then the next.

A score is the misfit that an explanation takes away: the square of a normalised residual. Where both explain it
equally well, doubt works one way: the reading counts if it is the worse news, and then nothing is raised.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.live.estimation.fit import Fit

SIGNIFICANT = 16.0
CLEARLY = 9.0
"""By how much one explanation must beat another to be proven. It is also the head start of a likely one."""
_WRONG_SIGN = "has the wrong sign"
_EQUAL = 4.0
_MAX_SURPRISES = 30


@dataclass(frozen=True, eq=False)
class Charges:
    """What is known of each row beside its residual."""

    value: Floats
    centre: Floats
    """The least worrying value."""
    signed: Mask
    over: Mask
    """Whether it is past a limit."""
    suspect: Mask
    """It was set aside last time, or has not moved."""
    taps: slice
    """The causes that are taps: their own points may be the wrong ones."""


@dataclass
class Verdict:
    aside: dict[int, str] = field(default_factory=dict)
    freed: set[int] = field(default_factory=set)
    """Causes that are far beyond their usual size."""
    doubted: dict[int, int] = field(default_factory=dict)
    """Rows that count although nothing confirms them, each with the cause that would explain it."""

    def turned(self, row: int) -> bool:
        return self.aside.get(row) == _WRONG_SIGN


def screen(fit: Fit, charges: Charges, freed_before: Collection[int], credit: Callable[[Fit], Floats]) -> Verdict:
    """Drops rows from `fit`, and frees causes. `credit` is 1 for a cause of a likely size, −1 for an unlikely one."""
    verdict, known = Verdict(), np.isin(np.arange(len(fit.stretch)), list(freed_before))
    while fit.used.any():
        squares = fit.surprises() ** 2
        turned = charges.signed * np.maximum(CLEARLY - fit.surprises(-2 * charges.value) ** 2, 0)
        scores = fit.used * (squares + np.maximum(turned, CLEARLY * charges.suspect))
        causes = fit.cause_scores * (fit.stretch == 1) * (len(verdict.freed) < _MAX_SURPRISES)
        row, best = int(scores.argmax()), causes.max()
        if max(scores[row], (causes + CLEARLY * known).max()) < SIGNIFICANT:
            break
        cause = _likeliest(fit, causes, known, credit(fit))
        if best > scores[row] + _EQUAL or scores[row] < SIGNIFICANT:
            is_wrong = False
        elif turned[row] or squares[row] > best + CLEARLY:
            is_wrong = True
        elif (taps := causes[charges.taps]).max(initial=0) > max(best - _EQUAL, 0):
            is_wrong, cause = False, charges.taps.start + int(taps.argmax())
            verdict.doubted[row] = cause
        elif not (is_wrong := not (charges.over[row] or _is_worse(fit, charges, row))):
            verdict.doubted[row] = cause
        if is_wrong or not causes[cause]:
            verdict.aside[row] = _WRONG_SIGN if turned[row] else "does not fit the other points and the forecast"
            fit.drop(row)
        else:
            verdict.freed.add(cause)
            fit.free(cause)
    return verdict


def _is_worse(fit: Fit, charges: Charges, row: int) -> bool:
    """Further out than all else predicts, and on the same side."""
    apart = charges.value[row] - charges.centre[row]
    return not charges.suspect[row] and 0 <= (apart - fit.offsets()[row]) * apart < apart**2


def _likeliest(fit: Fit, scores: Floats, known: Mask, credit: Floats) -> int:
    """Of the causes that explain about as much: one found before, a credible one, or the least stretched."""
    scores = np.where(credit < 0, scores / 2, scores + CLEARLY * known * (scores > 0))
    about = CLEARLY + 0.02 * scores.max()
    rank = scores + np.log(fit.seen) + (CLEARLY + about) * credit
    return int(np.where(scores >= scores.max() - about, rank, -np.inf).argmax())
