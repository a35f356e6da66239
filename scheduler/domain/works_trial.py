"""A day planned without and with some further works."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from scheduler.domain.kpis import kpis_of
from scheduler.domain.plan import CURTAILED_MW, Plan
from scheduler.domain.standing import Outage


@dataclass(frozen=True)
class WorksCost:
    """What one DER loses, by curtailment or for want of supply. A gain is negative."""

    lost_mwh: float
    """Of its allocation."""
    lost_revenue_eur: float
    lost_import_mwh: float
    unsupplied_hours: float


@dataclass(frozen=True, eq=False)
class WorksTrial:
    outages: tuple[Outage, ...]
    """Those of the tried rows that touch the day."""
    before: Plan
    after: Plan

    @property
    def degraded(self) -> bool:
        return self.before.degraded or self.after.degraded

    @property
    def warnings(self) -> tuple[str, ...]:
        own = (fallback.message for fallback in self.before.fallbacks if fallback.message not in self.after.warnings)
        return (*self.after.warnings, *(f"without the works: {message}" for message in own))

    @cached_property
    def costs(self) -> Mapping[str, WorksCost]:
        before, after = kpis_of(self.before).ders, kpis_of(self.after).ders
        return {
            der: WorksCost(
                before[der].allocated_mwh - after[der].allocated_mwh,
                before[der].revenue_eur - after[der].revenue_eur,
                before[der].import_limit_mwh - after[der].import_limit_mwh,
                after[der].unsupplied_hours - before[der].unsupplied_hours,
            )
            for der in before
        }

    @property
    def affected(self) -> list[str]:
        """The DERs for which more changes than rounding, the largest loss first."""
        costs, noise_mwh = self.costs, 5 * CURTAILED_MW
        changed = (
            der
            for der, cost in costs.items()
            if cost.unsupplied_hours or max(abs(cost.lost_mwh), abs(cost.lost_import_mwh)) > noise_mwh
        )
        return sorted(changed, key=lambda der: -costs[der].lost_mwh - costs[der].lost_import_mwh)
