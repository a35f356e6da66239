"""From checked steps to an immutable plan."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from scheduler.allocation.stages.ac_verdict import Checked
from scheduler.allocation.stages.baseline import Steps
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
    done: Sequence[tuple[Step, Checked]],
    promised: Limits | None,
    created: datetime,
) -> Plan:
    """Everything but the timing."""
    settings, ids = site.settings, site.register.ids
    finished, verdicts = [step for step, _ in done], tuple(checked.verdict for _, checked in done)
    allocated_mw, limit_mw, secure_mw = (
        frozen([getattr(step, name) for step in finished]) for name in ("allocated_mw", "limit_mw", "secure_mw")
    )
    troubles = _gather(step.troubles for step in finished)
    fallbacks = inputs.fallbacks + tuple(
        Fallback(source, tuple(where), _in_steps(text, where, inputs, site))
        for (source, text), where in troubles.items()
    )
    unsupplied = tuple(der for der, supplied in zip(ids, grid.circuit.supplied, strict=True) if not supplied)
    causes = {(index, ids[der]): cause for index, der, cause in _causes(finished)}
    utilisation = _utilisation(grid.gauges.branch_names, [checked.loading for _, checked in done])
    warnings = [
        *(fallback.message for fallback in fallbacks),
        *site.warnings,
        *inputs.warnings,
        *(_in_steps(text, where, inputs, site) for text, where in _gather(step.notes for step in finished).items()),
        *_inherited_warning(verdicts),
        *([f"On an unsupplied bus, and so at the floor: {', '.join(unsupplied)}."] if unsupplied else []),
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
        available_mw=frozen(steps.available_mw),
        allocated_mw=allocated_mw,
        expected_mw=frozen([step.export(step.allocated_mw) for step in finished]),
        limit_mw=limit_mw,
        secure_mw=secure_mw,
        idle=frozen(steps.idle),
        verdicts=verdicts,
        causes=causes,
        utilisation=utilisation,
        element_names=site.names_of(
            {*utilisation.branches, *(r.element for r in _readings(verdicts, causes.values()))}
        ),
        unsupplied=unsupplied,
        fallbacks=fallbacks,
        broken_promises=tuple(_broken(promised, finished, ids, grid)) if promised else (),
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


def _broken(promised: Limits, steps: Sequence[Step], ids: Sequence[str], grid: Grid) -> Iterator[BrokenPromise]:
    for index, step in enumerate(steps):
        reason = step.cut_reason or next((text for _, text in step.troubles), "the grid has no room for it")
        for tier, was_mw, now_mw in (
            ("limit", promised.limit_mw[index], step.limit_mw),
            ("secure", promised.secure_mw[index], step.secure_mw),
        ):
            # A smaller contract is not the grid breaking a promise.
            due_mw = np.where(grid.circuit.supplied, np.minimum(was_mw, step.ceiling_mw), was_mw)
            for der in np.flatnonzero(due_mw - now_mw > WATT_MW / 2).tolist():
                why = reason if grid.circuit.supplied[der] else "its bus is unsupplied"
                yield BrokenPromise(index, ids[der], tier, float(was_mw[der]), float(now_mw[der]), why)  # type: ignore[arg-type]


def _utilisation(names: list[str], loadings: Sequence[Floats | None]) -> Utilisation:
    solved = [loading for loading in loadings if loading is not None]
    if not solved or not names:
        return Utilisation(None, {})
    loading_pct = 100 * np.array(solved)
    lines_pct = loading_pct[:, [name.startswith("line") for name in names]].reshape(-1, 1)
    lines = _spreads(lines_pct)[0] if lines_pct.size else None
    return Utilisation(lines, dict(zip(names, _spreads(loading_pct), strict=True)))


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
        yield from (*verdict.binding, *verdict.inherited)
        for extremes in filter(None, (verdict.limit, verdict.secure, verdict.exposure)):
            yield from (extremes.vm_max, extremes.vm_min)
