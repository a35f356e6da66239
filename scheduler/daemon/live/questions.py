"""What a cycle is told, and what must still be so when its answer comes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from config.live import Mode
from scheduler.daemon.limits.adjustments import Basis
from scheduler.daemon.limits.situation import Decision
from scheduler.daemon.limits.timetable import IMPORT, LIMIT, SECURE
from scheduler.daemon.store.memory import Memory
from scheduler.domain.arrays import Floats
from scheduler.domain.inputs import Inputs
from scheduler.domain.live import LiveState, Present, Question
from scheduler.domain.points import DerReading, Measurement
from scheduler.domain.terms import Limits


class Premises(NamedTuple):
    """When any of these changes, leases end, a cycle under way is outdated, and the next one starts."""

    mode: Mode
    basis: Basis
    works: tuple[str, ...]
    idle: frozenset[str]
    caps_mw: Mapping[str, float]
    import_caps_mw: Mapping[str, float]


def premises_of(decision: Decision, mode: Mode, now: datetime) -> Premises | None:
    """None while no plan covers the present."""
    situation, move = decision
    plan, ids = situation.plan, situation.plan.register.ids
    if (step := plan.horizon.index_of(now)) is None:
        return None
    most_mw, base_mw = move.ceilings.tiers_at(now), move.base.tiers_at(now)
    no_lease = np.isin(move.base.ders, list(situation.secure_only))
    most_mw[:, no_lease] = np.minimum(most_mw, base_mw[[SECURE, SECURE, IMPORT]])[:, no_lease]
    return Premises(
        "trim" if mode == "release" and move.suspects else mode,
        Basis.of(move.base, plan.register, plan.horizon.steps[step] + plan.horizon.step, now),
        plan.verdicts[step].works,
        frozenset(ids[column] for column in np.flatnonzero(plan.idle[step])) - situation.distrusted,
        _finite(ids, most_mw[LIMIT]),
        _finite(ids, most_mw[IMPORT]),
    )


def question_of(
    premises: Premises,
    decision: Decision,
    memory: Memory,
    inputs: Inputs,
    measurements: Mapping[str, Measurement],
    state: LiveState,
    seniors: Collection[str],
    now: datetime,
) -> Question | None:
    situation, move = decision
    ids = premises.basis.ders
    if (present := Present.of(situation.plan, inputs, now)) is None:
        return None
    held_mw = move.held.tiers_at(now)[LIMIT]
    return Question(
        now,
        premises.mode,
        replace(present, planned=Limits(*premises.basis.tiers.copy())),
        Limits(*memory.ledger.sent.for_ders(ids).tiers_at(now)),
        dict(measurements),
        {der: DerReading(one.time, one.export_mw, one.available_mw) for der, one in memory.guard.readings.items()},
        state,
        premises.caps_mw,
        premises.import_caps_mw,
        running=situation.distrusted,
        seniors=frozenset(seniors),
        silent_mw={der: float(held_mw[move.held.column[der]]) for der in ids if der in situation.silent},
    )


def _finite(ders: tuple[str, ...], values: Floats) -> dict[str, float]:
    return {ders[column]: float(values[column]) for column in np.flatnonzero(np.isfinite(values[: len(ders)]))}
