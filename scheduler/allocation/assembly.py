"""From checked steps to an immutable plan."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import compress
from typing import Any

import numpy as np

from config.findings import listing
from scheduler.allocation.stages.baseline import Steps
from scheduler.allocation.stages.course import Done
from scheduler.allocation.stages.step import WATT_MW, Step
from scheduler.domain.arrays import Floats, frozen
from scheduler.domain.inputs import Fallback, Inputs
from scheduler.domain.plan import (
    CURTAILED_MW,
    BrokenPromise,
    Cause,
    Plan,
    Reading,
    Rules,
    Spread,
    StepVerdict,
    Utilisation,
)
from scheduler.domain.site import Site
from scheduler.domain.terms import Limits
from scheduler.grid.network import Grid

_NAMED = 5


def assemble(
    site: Site,
    inputs: Inputs,
    grid: Grid,
    steps: Steps,
    done: Sequence[Done],
    promised: Limits | None,
    created: datetime,
) -> Plan:
    """Everything but the timing. `promised` is in columns."""
    settings, columns = site.settings, grid.columns
    ids, exports = columns.register.ids, columns.exports
    finished, verdicts = [each.step for each in done], tuple(each.checked.verdict for each in done)
    allocated_mw, limit_mw, secure_mw = (
        np.array([getattr(step, name) for step in finished]) for name in ("allocated_mw", "limit_mw", "secure_mw")
    )
    troubles = _gather(step.troubles + step.marks for step in finished)
    fallbacks = inputs.fallbacks
    for (source, text), where in troubles.items():
        likely = steps.likely_cause(where[0]) if source == "grid" and finished[where[0]].unsolved else None
        message = _in_steps(f"{text}; likely cause: {likely}" if likely else text, where, inputs, site)
        fallbacks += (Fallback(source, tuple(where), message),)
    ever, always = np.logical_or.reduce(steps.supplied), np.logical_and.reduce(steps.supplied)
    unsupplied, at_times = (tuple(compress(site.register.ids, where)) for where in (~ever, ever & ~always))
    causes: dict[bool, dict[tuple[int, str], Cause]] = {True: {}, False: {}}
    for index, column, cause in _causes(finished):
        causes[column < columns.der_count][index, ids[column]] = cause
    utilisation = _utilisation(grid.gauges.row_names, [each.checked.loading for each in done])
    readings = _readings(verdicts, (cause for direction in causes.values() for cause in direction.values()))
    warnings = [
        *(fallback.message for fallback in fallbacks),
        *site.warnings,
        *inputs.warnings,
        *(_in_steps(text, where, inputs, site) for text, where in _gather(step.notes for step in finished).items()),
        *_inherited_warning(verdicts),
        *([f"On an unsupplied bus, and so at the floor: {', '.join(unsupplied)}."] if unsupplied else []),
        *([f"Without supply during works, and at the floor then: {listing(at_times)}."] if at_times else []),
    ]
    identity = f"{settings.name} {created.isoformat()} {inputs.horizon}".encode()
    return Plan(
        site=settings.name,
        id=hashlib.sha256(identity + limit_mw.tobytes() + secure_mw.tobytes()).hexdigest()[:16],
        created=created,
        timezone=settings.timezone,
        horizon=inputs.horizon,
        register=site.register,
        rules=Rules.of(settings),
        price_eur_per_mwh=frozen(inputs.price_eur_per_mwh),
        available_mw=frozen(exports(steps.available_mw)),
        allocated_mw=frozen(exports(allocated_mw)),
        expected_mw=frozen([exports(step.export(step.allocated_mw)) for step in finished]),
        limit_mw=frozen(exports(limit_mw)),
        secure_mw=frozen(exports(secure_mw)),
        import_limit_mw=frozen(columns.imports(secure_mw)),
        idle=frozen(exports(steps.idle)),
        verdicts=verdicts,
        causes=causes[True],
        import_causes=causes[False],
        utilisation=utilisation,
        element_names=site.names_of({*utilisation.branches, *(reading.element for reading in readings)}),
        unsupplied=unsupplied,
        fallbacks=fallbacks,
        broken_promises=tuple(_broken(promised, finished, ids)) if promised else (),
        warnings=tuple(dict.fromkeys(warnings)),
        timing={},
    )


def _gather(per_step: Iterable[Iterable]) -> dict:
    """The steps in which each item occurs."""
    where = defaultdict(list)
    for index, items in enumerate(per_step):
        for item in dict.fromkeys(items):
            where[item].append(index)
    return where


def _in_steps(text: str, where: list[int], inputs: Inputs, site: Site) -> str:
    first = f"{inputs.horizon.steps[where[0]].astimezone(site.settings.zone):%Y-%m-%d %H:%M %Z}"
    return f"At {first} {text}." if len(where) == 1 else f"In {len(where)} steps, the first at {first}, {text}."


def _causes(steps: Sequence[Step]) -> Iterator[tuple[int, int, Cause]]:
    for index, step in enumerate(steps):
        # Without a solve's prices, the step either fell back or was scaled down until the power flow allowed it.
        unpriced = Cause("fallback" if step.troubles or step.cut_reason else "limit")
        for der in np.flatnonzero(step.wanted_mw - step.allocated_mw > CURTAILED_MW).tolist():
            yield index, der, step.causes.get(der, unpriced)


def _broken(promised: Limits, steps: Sequence[Step], ids: Sequence[str]) -> Iterator[BrokenPromise]:
    for index, step in enumerate(steps):
        reason = step.cut_reason or next((text for _, text in step.troubles), "the grid has no room for it")
        for tier, was_mw, now_mw in (
            ("limit", promised.limit_mw[index], step.limit_mw),
            ("secure", promised.secure_mw[index], step.secure_mw),
        ):
            # A smaller contract is not the grid breaking a promise.
            due_mw = np.where(step.supplied, np.minimum(was_mw, step.ceiling_mw), was_mw)
            for der in np.flatnonzero(due_mw - now_mw > WATT_MW / 2).tolist():
                why = reason if step.supplied[der] else "its bus is unsupplied"
                if step.is_export[der] or tier == "secure":
                    kind: Any = tier if step.is_export[der] else "import"
                    yield BrokenPromise(index, ids[der], kind, float(was_mw[der]), float(now_mw[der]), why)


def _utilisation(names: list[str], loadings: Sequence[Floats | None]) -> Utilisation:
    solved = [loading for loading in loadings if loading is not None]
    if not solved:
        return Utilisation(None, {})
    loading_pct = 100 * np.array(solved)
    known = np.isfinite(loading_pct)
    lines_pct = loading_pct[known & np.array([name.startswith("line") for name in names], bool)]
    always = np.flatnonzero(known.all(axis=0))
    spreads = dict(zip(always.tolist(), _spreads(loading_pct[:, always]), strict=True))
    for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)).tolist():  # out for a part of the time
        (spreads[column],) = _spreads(loading_pct[known[:, column], column, None])
    lines = _spreads(lines_pct[:, None])[0] if lines_pct.size else None
    return Utilisation(lines, {names[column]: spreads[column] for column in sorted(spreads)})


def _spreads(columns: Floats) -> list[Spread]:
    figures = np.vstack([np.percentile(columns, [0, 25, 50, 75, 100], axis=0), columns.mean(axis=0)])
    return [Spread(*column) for column in figures.round(3).T.tolist()]


def _inherited_warning(verdicts: Sequence[StepVerdict]) -> list[str]:
    where = _gather([reading.element for reading in verdict.inherited] for verdict in verdicts)
    if not where:
        return []
    more = f" and {len(where) - _NAMED} more" if len(where) > _NAMED else ""
    count = sum(bool(verdict.inherited) for verdict in verdicts)
    return [
        f"Inherited breaches in {count} of {len(verdicts)} steps, there with the DERs at zero or at their floors "
        f"and not made worse: {', '.join(list(where)[:_NAMED])}{more}."
    ]


def _readings(verdicts: Iterable[StepVerdict], causes: Iterable[Cause]) -> Iterator[Reading]:
    yield from (cause.reading for cause in causes if cause.reading)
    for verdict in verdicts:
        yield from (*verdict.binding, *verdict.inherited, *verdict.margins)
        for extremes in filter(None, (verdict.limit, verdict.secure, verdict.exposure, verdict.imports)):
            yield from (extremes.vm_max, extremes.vm_min)
