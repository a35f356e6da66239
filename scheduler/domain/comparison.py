"""The policies on the same inputs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scheduler.domain.arrays import Mask
from scheduler.domain.plan import Plan


@dataclass(frozen=True)
class Consequences:
    """What curtailment cost hides: capacity given to an idle DER counts as a gain there, and is a risk."""

    exported_mwh: float
    """What owners would really export under the limits, answering to prices."""
    worst_loading_pct: float | None
    """The highest AC loading if every DER used its whole limit, either way; None without a rating or a power flow."""
    unsolved_steps: int
    """Steps left out of that figure, because such use has no power flow solution or the load is unknown."""


@dataclass(frozen=True, eq=False)
class Comparison:
    plans: Mapping[str, Plan]
    """By policy."""
    idle: Mask
    """Where prices keep an owner idle. That holds under any policy, though the benchmarks do not plan on it."""

    @property
    def degraded(self) -> bool:
        return any(plan.degraded for plan in self.plans.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each once; one that not all plans share names those that have it."""
        policies: dict[str, list[str]] = {}
        for policy, plan in self.plans.items():
            for warning in dict.fromkeys(plan.warnings):
                policies.setdefault(warning, []).append(policy)
        return tuple(
            warning if len(where) == len(self.plans) else f"{', '.join(where)}: {warning}"
            for warning, where in policies.items()
        )

    def consequences(self, policy: str) -> Consequences:
        plan = self.plans[policy]
        possible_mw = np.minimum(plan.available_mw, plan.limit_mw)
        export_mw = np.where(self.idle, np.minimum(plan.register.min_mw, possible_mw), possible_mw)
        flows = [verdict.exposure for verdict in plan.verdicts]
        judged = [*flows, *(verdict.imports for verdict in plan.verdicts)]
        return Consequences(
            exported_mwh=float(export_mw.sum()) * plan.horizon.step_hours,
            worst_loading_pct=max((flow.loading.value for flow in judged if flow and flow.loading), default=None),
            unsolved_steps=flows.count(None),
        )
