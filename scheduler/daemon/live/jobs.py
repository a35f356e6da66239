"""What the control loop asks of the cycles' process, and what it gets back."""

from dataclasses import dataclass

from config.errors import NonfirmError
from scheduler.domain.live import Outcome, Question
from scheduler.domain.points import Point


@dataclass(frozen=True, eq=False)
class CycleJob:
    plan: str | None = None
    """The site's files are read again for each new plan, as they were for the plan itself."""
    ders: tuple[str, ...] = ()
    """The order of the question's arrays."""
    question: Question | None = None
    """Without one the process only gets ready, and names the points."""


@dataclass(frozen=True, eq=False)
class Cycle:
    points: tuple[Point, ...]
    outcome: Outcome | None
    seconds: float


CycleResult = Cycle | NonfirmError
