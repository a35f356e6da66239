"""One cycle of live control: its question, its outcome, and what is carried to the next.

Arrays here, those in `Limits` too, are per DER in the register's order.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import TypeAdapter

from config.live import Mode
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan, Reading
from scheduler.domain.points import DerReading, Measurement, PointState
from scheduler.domain.register import Register
from scheduler.domain.standing import Change, Outage, Switching
from scheduler.domain.terms import Limits

MEASURED = "measured"
"""The reason of an `Outage` that comes from a switch's point."""


@dataclass(frozen=True)
class Trim:
    """Caps on one DER, whatever the plan says, from now to `until`. None leaves that limit alone."""

    der: str
    limit_mw: float | None
    secure_mw: float | None
    import_limit_mw: float | None
    since: datetime
    until: datetime
    """The end of the step or later. Cycles move it on for as long as the trim is needed."""
    reason: str


@dataclass(frozen=True)
class Lease:
    """One DER's limits above the plan's, from now to `until`. None leaves that limit alone."""

    der: str
    limit_mw: float | None
    import_limit_mw: float | None
    since: datetime
    until: datetime
    """Within the present step, on a whole second. It moves on when half of the lease has passed."""


@dataclass(frozen=True)
class Action:
    """A change for the record. A renewal is none."""

    time: datetime
    kind: Literal["trim", "lift", "lease", "lease_end"]
    sent: bool
    """False for what a higher mode would have done."""
    limit_mw: Mapping[str, float]
    import_limit_mw: Mapping[str, float]
    """The new limits of the DERs that it changes."""
    reason: str
    readings: Mapping[str, float]
    """The points that were used, by id."""


@dataclass(frozen=True)
class LiveState:
    """What one cycle hands to the next. Start with `LiveState()`."""

    trims: tuple[Trim, ...] = ()
    """In force."""
    positions: Mapping[str, float] = field(default_factory=dict)
    """Where each measured switch (1 is closed) and tap was last seen, by element."""
    switching: Switching = ()
    """The measured switch positions that differ from the planned ones."""
    leases: tuple[Lease, ...] = ()
    """In force. This and what follows do not outlast a restart."""
    shadow_trims: tuple[Trim, ...] = ()
    shadow_leases: tuple[Lease, ...] = ()
    """What a higher mode would have in force."""
    memory: Any = None
    """The cycle's own notes, such as each point's recent past."""

    def to_json(self) -> str:
        """What must survive a restart. The text changes only when that does."""
        return _kept().dump_json((self.trims, dict(self.positions), self.switching)).decode()

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Raises ValueError."""
        return cls(*_kept().validate_json(text))


@cache
def _kept() -> TypeAdapter[tuple[tuple[Trim, ...], dict[str, float], Switching]]:
    return TypeAdapter(tuple[tuple[Trim, ...], dict[str, float], Switching])


@dataclass(frozen=True, eq=False)
class Present:
    """The step that holds now, cut out of a plan and its inputs."""

    inputs: Inputs
    planned: Limits
    expected_mw: Floats
    idle: Mask

    @classmethod
    def of(cls, plan: Plan, inputs: Inputs, now: datetime) -> Self | None:
        """None unless both cover `now`."""
        step, row = plan.horizon.index_of(now), inputs.horizon.index_of(now)
        if step is None or row is None:
            return None
        rows, demand = slice(row, row + 1), inputs.demand
        alone = Inputs(
            Horizon(inputs.horizon.steps[row], 1, inputs.horizon.step_minutes),
            inputs.price_eur_per_mwh[rows],
            inputs.peak_price_eur_per_mwh[rows],
            inputs.forecast_mw[rows],
            replace(demand, values=demand.values[rows], scale=demand.scale[rows], known=demand.known[rows]),
            inputs.site_capacity_mw[rows],
            outages=inputs.outages,
        )
        planned = Limits(plan.limit_mw, plan.secure_mw, plan.import_limit_mw).at(step)
        return cls(alone, planned, plan.expected_mw[step], plan.idle[step])


@dataclass(frozen=True, eq=False)
class Question:
    now: datetime
    mode: Mode
    present: Present
    in_force: Limits
    """What the gateways have been sent for this moment, with trims, leases and overrides."""
    measurements: Mapping[str, Measurement]
    """The newest of each point, by id, however old: see `points.hear`."""
    telemetry: Mapping[str, DerReading] = field(default_factory=dict)
    state: LiveState = field(default_factory=LiveState)
    caps_mw: Mapping[str, float] = field(default_factory=dict)
    import_caps_mw: Mapping[str, float] = field(default_factory=dict)
    """Operators' overrides, by DER."""
    running: frozenset[str] = frozenset()
    """DERs that are not to be counted idle."""
    seniors: frozenset[str] = frozenset()
    """DERs at the front of their order, because their cap on curtailment is spent."""
    silent_mw: Mapping[str, float] = field(default_factory=dict)
    """The export limit that each silent gateway may still follow."""
    in_force_since: datetime | None = None
    """When `in_force` last changed, or the daemon started. An earlier reading shows the DERs under other limits."""


@dataclass(frozen=True, eq=False)
class Outcome:
    time: datetime
    mode: Mode
    state: LiveState
    """Its `trims` and `leases` are to be sent; `applied` lays them over a plan's limits."""
    points: tuple[PointState, ...] = ()
    actions: tuple[Action, ...] = ()
    estimated: bool = False
    """False if too little is measured: then nothing is raised or lifted."""
    switched: bool = False
    """`state.switching` has changed, which calls for a replan."""
    breaches: tuple[Reading, ...] = ()
    """What is past its limit now, by the estimate or by a meter."""
    ignoring: tuple[str, ...] = ()
    """DERs that stay above their limit, and are planned around."""
    fallbacks: tuple[str, ...] = ()
    """Sentences on what the cycle had to do without."""


def applied(
    planned: Limits, register: Register, trims: Iterable[Trim], leases: Iterable[Lease], moment: datetime
) -> Limits:
    """One step's limits with the trims and leases that hold at `moment`. Overrides come on top."""
    limit_mw, secure_mw = np.array(planned.limit_mw), np.array(planned.secure_mw)
    import_mw = np.zeros(len(register)) if planned.import_limit_mw is None else np.array(planned.import_limit_mw)

    def lay(action: Trim | Lease, pick: Any, *pairs: tuple[Floats, float | None]) -> None:
        if moment < action.until and (column := register.column.get(action.der)) is not None:
            for tier, mw in pairs:
                if mw is not None:
                    tier[column] = pick(tier[column], mw)

    for lease in leases:
        lay(lease, max, (limit_mw, lease.limit_mw), (import_mw, lease.import_limit_mw))
    for trim in trims:
        lay(trim, min, (limit_mw, trim.limit_mw), (secure_mw, trim.secure_mw), (import_mw, trim.import_limit_mw))
    return Limits(limit_mw, np.minimum(secure_mw, limit_mw), import_mw)


def with_measured(outages: Sequence[Outage] | None, switching: Switching, since: datetime) -> tuple[Outage, ...] | None:
    """The list of works with measured positions. Each holds from `since` until the list next moves that switch."""
    if outages is None:
        return None
    listed = tuple(row for row in outages if row.reason != MEASURED)

    def next_move(change: Change) -> datetime | None:
        rows = (row for row in listed if row.change.element == change.element)
        return min(
            (moment for row in rows for moment in (row.start, row.end) if moment and moment > since), default=None
        )

    return listed + tuple(Outage(since, next_move(change), change, MEASURED) for change in switching)
