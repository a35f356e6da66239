"""What a converter hands back."""

from typing import Any, NamedTuple

UNRATED = 99_999.0
"""pandapower's stand-in for a rating that a model does not give, in kA or MVA."""


class Converted(NamedTuple):
    net: Any
    kind: str
    """Such as `CGMES 3.0`."""
    solution_pu: dict[int, float]
    """The model's own voltage at each bus that it gives one for."""
    advice: str
    """How other files name its elements."""
