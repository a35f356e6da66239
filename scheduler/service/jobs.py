"""What the control loop asks of the planner, and what it gets back. All of it can cross to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

from config.errors import NonfirmError
from scheduler.plan import Plan
from scheduler.register import Der
from scheduler.service.handover import Detour
from scheduler.service.store.packing import Documents
from scheduler.service.timetable import Timetable

if TYPE_CHECKING:
    from scheduler.service.feeds import FeedState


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
    """Make no plan if the same inputs are missing as last time."""
    earlier: Documents = field(default_factory=dict)
    """The last stored run's, for a planner that has just started."""


@dataclass(frozen=True, eq=False)
class Run:
    """With neither a plan nor an error, the run was skipped."""

    started: datetime
    reasons: tuple[str, ...]
    seconds: float = 0.0
    plan: Plan | None = None
    documents: Documents = field(default_factory=dict)
    unheard: frozenset[str] = frozenset()
    """The DERs that it did not count idle for lack of telemetry."""
    error: NonfirmError | None = None
    site_error: str | None = None
    feeds: Mapping[str, "FeedState"] = field(default_factory=dict)

    @property
    def outcome(self) -> str:
        return "failed" if self.plan is None else "degraded" if self.plan.degraded else "ok"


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
