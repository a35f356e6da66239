"""A plan: the limits, why they are what they are, and pandapower's verdict on them.

Elements are named by table and index: `line 3`, `trafo 0`, `trafo3w 1`, `bus 7`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Self

from config.planning import AllocationSettings
from config.settings import Settings
from scheduler.domain.arrays import Floats, Mask, frozen
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Fallback
from scheduler.domain.register import Register
from scheduler.domain.standing import CaseName

CURTAILED_MW = 1e-5
"""A smaller shortfall is rounding, not curtailment."""

Quantity = Literal["loading_pct", "vm_max_pu", "vm_min_pu"]


@dataclass(frozen=True)
class Reading:
    """One element's loading or voltage, beside the bound that applies to it. Both are in the quantity's unit."""

    element: str
    quantity: Quantity
    value: float
    bound: float
    case: CaseName | None = None
    """None on the network file's own state, with nothing lost and no regulator."""
    margin: float = 0.0
    """How far inside `bound` planning stays for forecast error."""

    def __str__(self) -> str:
        case = f" {self.case}" if self.case else ""
        if self.quantity == "loading_pct":
            return f"{self.element} at {self.value:.1f}% (limit {self.bound:.1f}%){case}"
        return f"{self.element} at {self.value:.4f} p.u. (limit {self.bound:.4f}){case}"


@dataclass(frozen=True)
class Extremes:
    """What comes nearest to its limit, over the cases that pandapower judged."""

    loading: Reading | None
    """None on a grid without a rated branch."""
    vm_max: Reading
    vm_min: Reading


@dataclass(frozen=True)
class StepVerdict:
    """What pandapower found in one step. Extremes are None where no power flow converged or no load was known."""

    passed: bool
    """Whether the published limits passed at full use of each tier."""
    degraded: bool
    limit: Extremes | None
    """At full use of `limit_mw`, with idle DERs at their minimum."""
    secure: Extremes | None
    """At full use of `secure_mw`."""
    exposure: Extremes | None
    """At full use of `limit_mw` by every DER, idle ones too."""
    binding: tuple[Reading, ...] = ()
    """What holds the allocation back. A bound equal to the safe loading stands for the penalty."""
    inherited: tuple[Reading, ...] = ()
    """Breaches that are there with all DERs at zero or at their floor."""
    penalty_eur: float = 0.0
    """The grid-usage penalty of the step, on AC loadings at the expected output."""
    site_capacity_mw: float | None = None
    imports: Extremes | None = None
    """At full use of `import_limit_mw`, with no export; None where nobody may import."""
    cases: int = 1
    judged_cases: int = 1
    """How many cases the limits hold in, and how many of those pandapower judged."""
    failed_cases: tuple[CaseName, ...] = ()
    """Losses after which there is no power flow even at the floors. The limits promise nothing in them."""
    works: tuple[str, ...] = ()
    """The outages and ratings in force at any time in the step: `line 0 out`."""
    unsupplied: tuple[str, ...] = ()
    """DERs that no state of the step supplies."""
    margins: tuple[Reading, ...] = ()
    """The limits that are reached or nearly so and have a margin for forecast error, at full use."""
    margin_cost_mw: float = 0.0
    """How much more would be allocated without the margins."""


CauseKind = Literal[
    "limit",  # a loading or voltage limit binds
    "penalty",  # one more MW would cost more in grid-usage penalty than it saves
    "site-capacity",
    "priority",  # the share of `der` caps this one
    "smoothing",  # a higher share would cost more in changes between steps than it saves
    "promise",  # the room went to limits that were already promised to others
    "held",  # the room is taken by a silent gateway, `der`, that may still follow a higher limit
    "fallback",  # the step is degraded and everybody has the floor
]


@dataclass(frozen=True)
class Cause:
    """Why one DER got less than it asked for in one step."""

    kind: CauseKind
    reading: Reading | None = None
    """The element that binds; for `priority`, the one that holds back `der`, if an element does."""
    per_mw: float | None = None
    """How much one more MW from this DER would add to the reading, in its unit."""
    der: str | None = None
    """For `priority`, a senior or an equal; for `held`, the silent one."""
    partial_use: bool = False
    """The reading is reached when some other DERs export less than they may."""
    penalty_eur_per_mwh: float | None = None
    """For `penalty`, what one more MWh from this DER would add to it over all elements."""
    stack: tuple[str, ...] = ()
    """With an order per bottleneck: the DERs in this bottleneck's stack, seniors first."""


@dataclass(frozen=True)
class BrokenPromise:
    """A promised limit that safety made lower."""

    step: int
    der: str
    tier: Literal["limit", "secure", "import"]
    promised_mw: float
    now_mw: float
    reason: str


@dataclass(frozen=True)
class Spread:
    """How loadings in percent are distributed."""

    min: float
    q1: float
    median: float
    q3: float
    max: float
    mean: float


@dataclass(frozen=True)
class Utilisation:
    """AC loadings at the expected output, over the steps that have a power flow."""

    lines: Spread | None
    """Over all rated, supplied lines and all steps."""
    branches: Mapping[str, Spread]
    """Per rated, supplied line and transformer."""


@dataclass(frozen=True)
class Rules:
    """The settings that a plan was made under."""

    allocation: AllocationSettings
    model: str
    vm_min_pu: float
    vm_max_pu: float
    max_loading_pct: float
    load_margin_pct: float
    risk_pct: float | None = None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        grid = settings.grid
        limits = grid.vm_min_pu, grid.vm_max_pu, grid.max_loading_pct
        return cls(settings.allocation, grid.model, *limits, settings.load.margin_pct, settings.risk.pct)


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays are steps × DERs and read-only."""

    site: str
    id: str
    created: datetime
    timezone: str
    horizon: Horizon
    register: Register
    rules: Rules
    price_eur_per_mwh: Floats
    """Per step; NaN where missing."""
    available_mw: Floats
    allocated_mw: Floats
    expected_mw: Floats
    limit_mw: Floats
    secure_mw: Floats
    idle: Mask
    verdicts: tuple[StepVerdict, ...]
    causes: Mapping[tuple[int, str], Cause]
    """By step and DER id, wherever a DER is curtailed."""
    utilisation: Utilisation
    element_names: Mapping[str, str]
    """The network file's own names, for the elements that have one and appear in this plan."""
    unsupplied: tuple[str, ...]
    """DERs that have no supply in any step."""
    fallbacks: tuple[Fallback, ...]
    broken_promises: tuple[BrokenPromise, ...]
    warnings: tuple[str, ...]
    """Includes the message of every fallback."""
    timing: Mapping[str, float]
    """`total_seconds`, and `PHASE_seconds` for its parts."""
    import_limit_mw: Floats = None  # type: ignore[assignment]
    """Positive, and safe beside either tier. Zero if it is not given."""
    import_causes: Mapping[tuple[int, str], Cause] = field(default_factory=dict)
    """By step and DER id, wherever a supplied DER may import less than its capacity."""

    def __post_init__(self) -> None:
        if self.import_limit_mw is None:
            object.__setattr__(self, "import_limit_mw", frozen(0 * self.limit_mw))

    @property
    def degraded(self) -> bool:
        return bool(self.fallbacks)

    @property
    def curtailed(self) -> Mask:
        return self.available_mw - self.allocated_mw > CURTAILED_MW
