"""What a worker is given for one day, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

from config.errors import NonfirmError
from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Demand, Inputs
from scheduler.studies.replay.results import DayResult


class Actuals(NamedTuple):
    possible_mw: Floats
    """What each DER could have produced without a limit."""
    demand: Demand
    """Known only in the steps that have every actual value, of generation too."""


@dataclass(frozen=True, eq=False)
class Job:
    inputs: Inputs
    actuals: Actuals | None = None
    seniors: tuple[str, ...] = ()
    """The DERs at the front of their order, because a cap on their curtailment is spent."""


Outcome = DayResult | str | NonfirmError
"""A day's result, why it has none, or an error that every other day would meet as well."""
