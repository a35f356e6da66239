"""JSON to a plan. Whatever is wrong with the file comes out as an InputError."""

import json
from collections.abc import Iterator, Sized
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from config.errors import InputError, Problem
from scheduler.domain.arrays import frozen
from scheduler.domain.horizon import Horizon
from scheduler.domain.plan import Cause, Plan
from scheduler.domain.plan_file.layout import FORMAT, POWERS, Causes, Document
from scheduler.domain.register import Register

MAX_BYTES = 500_000_000
"""Some thirty times the plan of 1,000 DERs for a day of quarter hours."""
PROBLEMS_SHOWN = 10


def read_plan(path: Path) -> Plan:
    try:
        with path.open("rb") as file:
            content = b"".join(_blocks(file, path))
    except OSError as error:
        raise InputError(Problem(str(path), f"cannot be read: {error.strerror}")) from None
    return from_json(content, str(path))


def from_json(text: str | bytes, name: str) -> Plan:
    """`name` stands for the file in errors."""
    try:
        document = Document.model_validate(_parsed(text, name), extra="ignore")
    except ValidationError as error:
        flaws = [(".".join(map(str, flaw["loc"])), flaw["msg"].lower()) for flaw in error.errors()]
    else:
        flaws = list(_contradictions(document))
    if flaws:
        raise InputError(
            *(Problem(name, f"the plan is damaged: {cause}", field=key) for key, cause in flaws[:PROBLEMS_SHOWN])
        )
    return _plan(document)


def _blocks(file: Any, path: Path) -> Iterator[bytes]:
    """A pipe has no size to ask for, so count while reading."""
    size = 0
    while block := file.read(1 << 24):
        size += len(block)
        if size > MAX_BYTES:
            raise InputError(Problem(str(path), f"is larger than {MAX_BYTES // 10**6} MB, too large for a plan"))
        yield block


def _parsed(text: str | bytes, name: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(Problem(name, f"is not a whole JSON file: {error.msg.lower()}", row=error.lineno)) from None
    except (ValueError, RecursionError):
        raise InputError(Problem(name, "is not a JSON file that nonfirm wrote")) from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is int and version == FORMAT:
        return dict(content)
    if type(version) is int and version > FORMAT:
        cause = f"has format {version}, from a newer nonfirm; this one reads format {FORMAT}"
    elif isinstance(content, dict) and "bilevel" in content:
        cause = "holds a comparison of policies; give a single plan, as `nonfirm plan --out` writes it"
    else:
        cause = f'is not a plan: it does not say "format": {FORMAT}'
    raise InputError(Problem(name, cause))


def _contradictions(document: Document) -> Iterator[tuple[str, str]]:
    """Each key that disagrees with the rest of the file, and how."""
    count = len(document.steps)
    if document.timezone not in available_timezones():
        yield "timezone", "no such zone"
    if not all(1900 < moment.year < 9000 for moment in (document.created, *document.steps)):
        yield "steps", "a time is out of range"
    elif list(_horizon(document).steps) != document.steps:
        yield "steps", f"they are not {document.step_minutes} minutes apart"
    if sorted(der.id for der in document.contracts) != sorted(document.ders):
        yield "contracts", "they are not those of the DERs in `ders`"

    per_step: dict[str, Sized] = {"price_eur_per_mwh": document.price_eur_per_mwh, "grid.steps": document.grid.steps}
    per_step |= {
        f"ders.{der}.{name}": values
        for der, powers in document.ders.items()
        for name, values in powers
        if values is not None
    }
    per_step |= {f"idle.{der}": values for der, values in document.idle.items()}
    for name, causes in {"causes": document.causes, "import_causes": document.import_causes}.items():
        if causes.stack_of is not None and (
            len(causes.stack_of) != len(causes.distinct)
            or any(position is not None and position >= len(causes.stacks) for position in causes.stack_of)
        ):
            yield f"{name}.stack_of", f"it does not fit `{name}.distinct` and `{name}.stacks`"
        for der, positions in causes.by_der.items():
            per_step[f"{name}.by_der.{der}"] = positions
            if any(position is not None and position >= len(causes.distinct) for position in positions):
                yield f"{name}.by_der.{der}", f"it points past the end of `{name}.distinct`"
    for key, values in per_step.items():
        if len(values) != count:
            yield key, f"{len(values)} values for {count} steps"
    for key, steps in {
        "fallbacks": [step for fallback in document.fallbacks for step in fallback.steps],
        "broken_promises": [promise.step for promise in document.broken_promises],
    }.items():
        if not all(0 <= step < count for step in steps):
            yield key, "a step is outside the plan"


def _horizon(document: Document) -> Horizon:
    return Horizon(document.steps[0].astimezone(UTC), len(document.steps), document.step_minutes)


def _plan(document: Document) -> Plan:
    register, horizon = Register(document.contracts), _horizon(document)

    def table(per_der: list[Any], dtype: type) -> NDArray[Any]:
        return frozen(np.array(per_der, dtype).reshape(len(register), horizon.count).T)

    return Plan(
        site=document.site,
        id=document.id,
        created=document.created.astimezone(UTC),
        timezone=document.timezone,
        horizon=horizon,
        register=register,
        rules=document.rules,
        price_eur_per_mwh=frozen(np.array(document.price_eur_per_mwh, float)),
        **{name: table([getattr(document.ders[der], name) for der in register.ids], float) for name in POWERS},
        idle=table([document.idle.get(der, [False] * horizon.count) for der in register.ids], bool),
        verdicts=document.grid.steps,
        causes=_causes(document.causes),
        import_limit_mw=table(
            [document.ders[der].import_limit_mw or [0] * horizon.count for der in register.ids], float
        ),
        import_causes=_causes(document.import_causes),
        utilisation=document.grid.utilisation,
        element_names=document.grid.element_names,
        unsupplied=document.grid.unsupplied,
        fallbacks=document.fallbacks,
        broken_promises=document.broken_promises,
        warnings=document.warnings,
        timing=document.timing,
    )


def _causes(causes: Causes) -> dict[tuple[int, str], Cause]:
    distinct = list(causes.distinct)
    for index, position in enumerate(causes.stack_of or ()):
        if position is not None:
            distinct[index] = replace(distinct[index], stack=causes.stacks[position])
    return {
        (step, der): distinct[position]
        for der, positions in causes.by_der.items()
        for step, position in enumerate(positions)
        if position is not None
    }
