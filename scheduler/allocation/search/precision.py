"""When a search is close enough. On a large site the last rounds cost the most and buy the least."""

from typing import NamedTuple

from scheduler.allocation.model.request import Request

_MANY_DERS = 50


class Precision(NamedTuple):
    gain: float
    """What may be left to gain, as a part of the worth of all that is asked."""
    tangent_gap: float
    """In per-unit loading."""
    aim_inside: tuple[float, float]
    """In full-use tolerances, for rows at full and at partial use: so that curvature does not carry a row over."""


_FINE, _FOR_MANY = Precision(2e-5, 6e-4, (0.02, 0.02)), Precision(5e-4, 0.012, (0.1, 0.5))


def precision_for(request: Request) -> Precision:
    return _FOR_MANY if len(request.wanted_mw) > _MANY_DERS else _FINE
