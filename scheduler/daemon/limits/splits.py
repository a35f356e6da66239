"""Edges inside a step, where a lease or a trim ends. Only the schedules that need one have it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.arrays import Ints, Mask


def without_needless_splits(limits: Timetable, step_edges: Ints) -> Timetable:
    return _with_edges(limits, np.logical_or.reduce(_needed(limits, step_edges), axis=1))


def by_splits(limits: Timetable, step_edges: Ints) -> Iterator[Timetable]:
    """A timetable for each set of DERs whose steps are split alike."""
    needed, groups = _needed(limits, step_edges), defaultdict(list)
    for column in range(len(limits.ders)):
        groups[needed[:, column].tobytes()].append(column)
    for columns in groups.values():
        yield _with_edges(limits.for_ders([limits.ders[column] for column in columns]), needed[:, columns[0]])


def _needed(limits: Timetable, step_edges: Ints) -> Mask:
    """Edges × DERs."""
    needed, tiers = np.ones((len(limits.edges), len(limits.ders)), dtype=bool), limits.tiers
    splits = np.flatnonzero(~np.isin(limits.edges, step_edges))
    needed[splits] = (tiers[:, splits] != tiers[:, splits - 1]).any(axis=0)
    return needed


def _with_edges(limits: Timetable, kept: Mask) -> Timetable:
    if kept.all():
        return limits
    idle = np.logical_or.reduceat(limits.counted_idle, np.flatnonzero(kept[:-1]))
    return Timetable.of_tiers(limits.ders, limits.edges[kept], limits.tiers[:, kept], idle)
