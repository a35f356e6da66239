"""The plans that a report shows, and how it tells them apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.kpis import Kpis, kpis_of
from scheduler.domain.plan import Plan
from scheduler.report.drawing import BLUE, GREEN, ORANGE
from scheduler.report.local_time import LocalTime

POLICY_COLOURS = {"bilevel": BLUE, "opf-only": ORANGE, "lifo-only": GREEN}
POLICY_DASHES = {"bilevel": "solid", "opf-only": "dashed", "lifo-only": "dotted"}


@dataclass(frozen=True, eq=False)
class Shown:
    plans: Mapping[str, Plan]
    """By policy, all on the same DERs and steps. Figures of a single plan show the first."""
    idle: Mask
    """Where prices keep owners idle, whether or not a plan counted on it."""

    @property
    def plan(self) -> Plan:
        return next(iter(self.plans.values()))

    @property
    def local(self) -> LocalTime:
        return LocalTime.of(self.plan)

    @property
    def under(self) -> str:
        """For the title of a figure of one plan among several."""
        return f" under {next(iter(self.plans))}" if len(self.plans) > 1 else ""

    @cached_property
    def kpis(self) -> Mapping[str, Kpis]:
        return {policy: kpis_of(plan) for policy, plan in self.plans.items()}

    @cached_property
    def order(self) -> list[int]:
        """Columns by group, then from senior to junior."""
        ders = self.plan.register.ders
        return sorted(range(len(ders)), key=lambda column: (ders[column].group, ders[column].priority))

    @property
    def ordered_ids(self) -> list[str]:
        return [self.plan.register.ids[column] for column in self.order]

    @property
    def order_title(self) -> str:
        grouped = len({der.group for der in self.plan.register}) > 1
        return "DERs by group and rank" if grouped else "DERs, senior to junior"

    def per_der(self, kpi: str, policy: str | None = None) -> Floats:
        """One KPI in the order of the register; of the first plan unless a policy is named."""
        ders = self.kpis[policy or next(iter(self.plans))].ders
        return np.array([getattr(figures, kpi) for figures in ders.values()], float)
