"""Planning one local day on request, with nothing stored or published."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from config.errors import InputError, Problem
from config.planning import AllocationSettings, Policy
from scheduler.allocation.model.owners import idle_mask
from scheduler.allocation.planner import PlanMaker
from scheduler.domain.comparison import Comparison
from scheduler.domain.horizon import Horizon
from scheduler.domain.plan import Plan
from scheduler.domain.site import Site
from scheduler.domain.works_trial import WorksTrial
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.feeds.outages import read_outage_file, touching

Progress = Callable[[int, int], None]
"""Called with the work done and its total."""

POLICIES = get_args(Policy)
YEARS = range(1971, 2200)


def plan_day(site: Site, day: date, progress: Progress | None = None, *, workers: int | None = 1) -> Plan:
    """On up to `workers` cores; None means all."""
    now = datetime.now(UTC)
    inputs = gather_inputs(site, horizon_of(site, day), now)
    with closing(PlanMaker(site, workers=workers)) as maker:
        return maker.plan(inputs, created=now, progress=progress)


def try_works(
    site: Site, day: date, outages: Path, progress: Progress | None = None, *, workers: int | None = 1
) -> WorksTrial:
    """The day as it stands, and with a further list on top of the site's own. Where they disagree, that list counts."""
    now, horizon = datetime.now(UTC), horizon_of(site, day)
    tried = touching(read_outage_file(site, outages), horizon)
    inputs = gather_inputs(site, horizon, now)
    with_works = inputs if inputs.outages is None else replace(inputs, outages=inputs.outages + tried)
    with closing(PlanMaker(site, workers=workers)) as maker:
        before, after = (
            maker.plan(each, created=now, progress=_part_of(progress, part, 2))
            for part, each in enumerate((inputs, with_works))
        )
    return WorksTrial(tried, before, after)


def compare_day(site: Site, day: date, progress: Progress | None = None, *, workers: int | None = 1) -> Comparison:
    """Every policy, on inputs that are fetched once."""
    now = datetime.now(UTC)
    inputs = gather_inputs(site, horizon_of(site, day), now)
    sites = {policy: with_allocation(site, policy=policy) for policy in POLICIES}
    plans: dict[str, Plan] = {}
    for part, (policy, variant) in enumerate(sites.items()):
        with closing(PlanMaker(variant, workers=workers)) as maker:
            plans[policy] = maker.plan(inputs, created=now, progress=_part_of(progress, part, len(sites)))
    return Comparison(plans, idle_mask(sites["bilevel"], inputs))


def with_allocation(site: Site, **settings: Any) -> Site:
    """The site with some keys of its `[allocation]` table changed, such as `priority="pro-rata"`."""
    try:
        allocation = AllocationSettings(**site.settings.allocation.model_dump() | settings)
    except ValidationError as error:
        problems = (Problem("[allocation]", flaw["msg"], field=str(flaw["loc"][0])) for flaw in error.errors())
        raise InputError(*problems) from None
    return replace(site, settings=site.settings.model_copy(update={"allocation": allocation}))


def horizon_of(site: Site, day: date) -> Horizon:
    if day.year not in YEARS:
        raise InputError(Problem(day.isoformat(), f"the day must lie in the years {YEARS[0]} to {YEARS[-1]}"))
    return Horizon.of_day(day, site.settings.zone, site.settings.step_minutes)


def _part_of(progress: Progress | None, part: int, parts: int) -> Progress | None:
    """For one of several equal plans."""
    return progress and (lambda done, total: progress(part * total + done, parts * total))
