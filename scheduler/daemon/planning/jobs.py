"""What the control loop asks of the planner, and what it gets back. All of it can cross to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

from config.errors import NonfirmError
from scheduler.daemon.limits.situation import Detour
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.store.packing import Documents
from scheduler.daemon.store.records import RunRecord
from scheduler.domain.register import Der
from scheduler.domain.standing import Switching

if TYPE_CHECKING:
    from scheduler.intake.feeds.gathering import FeedState


@dataclass(frozen=True, eq=False)
class RunJob:
    now: datetime
    reasons: tuple[str, ...]
    promised: Timetable | None
    """The plan in force, as far as its days are fixed."""
    distrusted: frozenset[str]
    """Not to be counted idle in any step."""
    seen_running: Mapping[str, datetime]
    """Not to be counted idle in the step that holds this time."""
    heard: frozenset[str]
    """Whose telemetry is fresh."""
    strict: bool
    """A malformed series file is an error rather than an outage."""
    skip_if_unchanged: bool
    """Make no plan if the same inputs are missing as last time, and the outages are the same."""
    earlier: Documents = field(default_factory=dict)
    """The last stored run's, for a planner that has just started."""
    switching: Switching = ()
    """Measured switch positions, which replace the planned ones."""
    seniors: Mapping[str, tuple[datetime, datetime]] = field(default_factory=dict)
    """From when to when each DER with a spent cap stands at the front of its order."""


@dataclass(frozen=True, eq=False)
class Run(RunRecord):
    """With neither a plan nor an error, the run was skipped."""

    unheard: frozenset[str] = frozenset()
    """The DERs that it did not count idle for lack of telemetry."""
    feeds: Mapping[str, "FeedState"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class DetourJob:
    now: datetime
    plan: str
    held: Timetable
    """What the silent gateways may be following."""
    removed: tuple[Der, ...]
    """Those among them that have left the register."""


Job = RunJob | DetourJob
Result = Run | Detour | NonfirmError
"""An error alone is that of a detour, or of a planner that died."""
