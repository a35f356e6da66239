"""What the model needs from a solver."""

from collections.abc import Sequence
from enum import Enum
from typing import Any, Protocol

from scheduler.allocation.model.grid_rows import GridRows
from scheduler.domain.arrays import Floats

MIP_GAP = 1e-4


class Failure(Enum):
    TIMEOUT = "ran out of time (allocation.time_limit_seconds)"
    OTHER = "found no optimum"


class NoOptimum(Exception):
    """A solve ended without a proven optimum. Whatever it had found is thrown away."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(f"the solver {failure.value}")
        self.failure = failure


class Solution(Protocol):
    """Prices are what the objective would fall by per unit of extra room, with the discrete choices held."""

    def values(self, variable: Any) -> Floats: ...

    def price(self, constraint: Any) -> float: ...

    @property
    def row_prices(self) -> list[Floats]:
        """For each step's grid rows."""


class Solver(Protocol):
    def refresh(self) -> None:
        """The model's parameters have changed."""

    def solve(self, grids: Sequence[GridRows]) -> Solution:
        """Raises NoOptimum, or SolverError if the solver cannot be used at all."""
