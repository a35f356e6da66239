"""nonfirm from Python: load a site, plan a day, compare the policies, and read the results as DataFrames.

The names in `__all__` and their public members are kept from release to release. The rest of the package is not.
"""

from dataclasses import asdict, fields
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from config.errors import InputError, NonfirmError, Problem
from scheduler.domain import plan_file
from scheduler.domain.comparison import Comparison
from scheduler.domain.kpis import DerKpis, Kpis, kpis_of
from scheduler.domain.plan import Cause, Plan, Spread
from scheduler.domain.sides import unsupplied
from scheduler.domain.site import Site
from scheduler.domain.works_trial import WorksCost, WorksTrial
from scheduler.intake import site_files
from scheduler.report.explanation import explanation
from scheduler.report.readings import extreme_per_step
from scheduler.studies import day_plans
from scheduler.studies.day_plans import with_allocation

__all__ = [
    "ComparisonResult",
    "InputError",
    "NonfirmError",
    "PlanResult",
    "Site",
    "compare",
    "load_site",
    "plan",
    "read_plan",
    "with_allocation",
]


class PlanResult:
    """One plan. Tables are indexed by the start of each step, in the site's zone."""

    def __init__(self, made: Plan, site: Site | None = None, trial: WorksTrial | None = None) -> None:
        self._plan, self._site, self._trial = made, site, trial

    def __repr__(self) -> str:
        made = self._plan
        state = ", degraded" if self.degraded else ""
        return f"<PlanResult {made.site}: {len(made.register)} DERs, {made.horizon.count} steps{state}>"

    @property
    def degraded(self) -> bool:
        """Whether the plan had to do without an input, or a step fell back; `warnings` says which."""
        return (self._trial or self._plan).degraded

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self._trial or self._plan).warnings

    @property
    def kpis(self) -> Kpis:
        return kpis_of(self._plan)

    def schedule(self) -> pd.DataFrame:
        """A row per step and DER: the powers, `idle`, and the kind and case of each direction's cause."""
        made = self._plan
        cells = [(step, der) for step in range(made.horizon.count) for der in made.register.ids]
        causes, import_causes = ([known.get(cell) for cell in cells] for known in (made.causes, made.import_causes))
        columns = {
            **{name: getattr(made, name).ravel() for name in (*plan_file.POWERS, "idle")},
            "cause": [cause and cause.kind for cause in causes],
            "case": list(map(_case, causes)),
            "supplied": ~unsupplied(made).ravel(),
            "import_limit_mw": made.import_limit_mw.ravel(),
            "import_cause": [cause and cause.kind for cause in import_causes],
            "import_case": list(map(_case, import_causes)),
        }
        index = pd.MultiIndex.from_product([self._times(), made.register.ids], names=["time", "der"])
        return pd.DataFrame(columns, index)

    def ders(self) -> pd.DataFrame:
        """A row per DER: its KPIs."""
        return _frame(self.kpis.ders, DerKpis, "der")

    def steps(self) -> pd.DataFrame:
        """A row per step: the price and the AC verdict."""
        made = self._plan
        columns = {
            "price_eur_per_mwh": made.price_eur_per_mwh,
            "passed": [verdict.passed for verdict in made.verdicts],
            "loading_pct": extreme_per_step(made, "limit", "loading"),
            "vm_min_pu": extreme_per_step(made, "limit", "vm_min"),
            "vm_max_pu": extreme_per_step(made, "limit", "vm_max"),
            "secure_loading_pct": extreme_per_step(made, "secure", "loading"),
            "exposure_loading_pct": extreme_per_step(made, "exposure", "loading"),
            "penalty_eur": [verdict.penalty_eur for verdict in made.verdicts],
            "binding": [", ".join(dict.fromkeys(each.element for each in step.binding)) for step in made.verdicts],
            "import_loading_pct": extreme_per_step(made, "imports", "loading"),
            "cases": [verdict.cases for verdict in made.verdicts],
            "works": [", ".join(verdict.works) for verdict in made.verdicts],
            "margin_cost_mw": [verdict.margin_cost_mw for verdict in made.verdicts],
        }
        return pd.DataFrame(columns, self._times())

    def branches(self) -> pd.DataFrame:
        """A row per line and transformer: how its loading at the expected export is spread over the steps."""
        return _frame(self._plan.utilisation.branches, Spread, "element").add_suffix("_pct")

    def works_cost(self) -> pd.DataFrame:
        """A row per DER: what it loses by the `outages` that `plan` was given."""
        if self._trial is None:
            raise NonfirmError("No works were tried. Give `outages` to `plan`.")
        return _frame(self._trial.costs, WorksCost, "der")

    def explain(self, der: str, at: datetime | str | None = None) -> str:
        """What `nonfirm explain` prints."""
        return explanation(self._plan, der, at.isoformat() if isinstance(at, datetime) else at)

    def to_json(self) -> str:
        return plan_file.trial_to_json(self._trial) if self._trial else plan_file.to_json(self._plan)

    def to_csv(self) -> str:
        return plan_file.to_csv(self._plan)

    def to_html(self) -> str:
        """The report. It draws the grid, so a plan from `read_plan` has none."""
        from scheduler.report.page import plan_report

        if self._site is None:
            raise NonfirmError("A plan file does not hold the grid, which the report draws. Plan the day again.")
        return plan_report(self._site, self._plan, self._trial)

    def _times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._plan.horizon.steps, name="time").tz_convert(self._plan.timezone)


class ComparisonResult:
    """The three policies on the same inputs."""

    def __init__(self, comparison: Comparison, site: Site) -> None:
        self._comparison, self._site = comparison, site
        self.plans = {policy: PlanResult(made, site) for policy, made in comparison.plans.items()}

    def __repr__(self) -> str:
        return f"<ComparisonResult {self._site.settings.name}: {', '.join(self.plans)}>"

    def policies(self) -> pd.DataFrame:
        """A row per policy: the site's KPIs, what owners would really export, and the worst loading at full use."""
        rows = {
            policy: {name: value for name, value in vars(result.kpis).items() if isinstance(value, int | float)}
            | asdict(self._comparison.consequences(policy))
            | {"degraded": result.degraded}
            for policy, result in self.plans.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def to_json(self) -> str:
        return plan_file.comparison_to_json(self._comparison)

    def to_html(self) -> str:
        from scheduler.report.page import comparison_report

        return comparison_report(self._site, self._comparison)


def load_site(path: str | PathLike[str]) -> Site:
    """From the path of a `site.toml`. Raises InputError with every problem found."""
    return site_files.load_site(Path(path))


def plan(
    site: Site, day: date | str, *, outages: str | PathLike[str] | None = None, workers: int | None = 1
) -> PlanResult:
    """Fetch the inputs of one local day, plan it and check it in AC. Publishes and stores nothing.

    `outages` is a list of works to try on top of the site's own. `workers` is the most cores to use; None means all.
    """
    if outages is None:
        return PlanResult(day_plans.plan_day(site, _day(day), workers=_workers(workers)), site)
    trial = day_plans.try_works(site, _day(day), Path(outages), workers=_workers(workers))
    return PlanResult(trial.after, site, trial)


def compare(site: Site, day: date | str, *, workers: int | None = 1) -> ComparisonResult:
    return ComparisonResult(day_plans.compare_day(site, _day(day), workers=_workers(workers)), site)


def read_plan(path: str | PathLike[str]) -> PlanResult:
    """From a file that `nonfirm plan --out` wrote."""
    return PlanResult(plan_file.read_plan(Path(path)))


def _day(day: date | str) -> date:
    if isinstance(day, date):
        return date(day.year, day.month, day.day)  # a datetime or a pandas Timestamp is a date too
    try:
        return date.fromisoformat(day)
    except ValueError:
        raise InputError(Problem("day", f"{day!r} is not a date like 2026-07-25")) from None


def _workers(workers: int | None) -> int | None:
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        raise InputError(Problem("workers", f"{workers!r} is not a whole number from 1, or None for every core"))
    return workers


def _case(cause: Cause | None) -> str | None:
    return str(cause.reading.case) if cause and cause.reading and cause.reading.case else None


def _frame(records: Any, kind: type, index_name: str) -> pd.DataFrame:
    index = pd.Index(list(records), name=index_name)
    return pd.DataFrame(map(asdict, records.values()), index, [field.name for field in fields(kind)])
