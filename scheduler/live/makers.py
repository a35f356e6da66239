"""A planner for the network file as it is, and for the last few settings of the fixed taps and the sources."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scheduler.allocation.planner import PlanMaker
from scheduler.domain.arrays import Floats
from scheduler.domain.site import Site
from scheduler.domain.standing import split_element

_SOURCE_STEP = 0.002  # a planner is slow to set up, so it is given a source's voltage in steps of this
_KEPT = 3


class Makers:
    def __init__(self, site: Site) -> None:
        load = site.settings.load.model_copy(update={"margin_pct": 0})
        self._site = replace(site, settings=site.settings.model_copy(update={"load": load}))
        self.plain = PlanMaker(self._site)
        self._others: dict[object, PlanMaker] = {}

    def at(
        self, taps: Mapping[str, float], sources: Floats, before: tuple[float, ...] | None
    ) -> tuple[PlanMaker, tuple[float, ...], float]:
        """`sources` are factors on their voltages. Also returns those that the planner has, and how far off that is."""
        last = np.ones(len(sources)) if before is None else np.array(before)
        stepped = 1 + _SOURCE_STEP * np.round((sources - 1) / _SOURCE_STEP)
        stepped = np.where(np.abs(sources - last) > _SOURCE_STEP, stepped, last)
        rest_pu = 0.0 if self._site.regulators else float(max(sources - stepped, key=abs, default=0))
        placed = ((*split_element(trafo), at) for trafo, at in taps.items())
        moved = frozenset(
            (table, index, at) for table, index, at in placed if self._site.net[table].tap_pos[index] != at
        )
        factors = tuple(stepped.tolist())
        return self._changed(moved, factors) if moved or (stepped != 1).any() else self.plain, factors, rest_pu

    def _changed(self, taps: frozenset[tuple[str, int, float]], sources: tuple[float, ...]) -> PlanMaker:
        if (taps, sources) not in self._others:
            if len(self._others) >= _KEPT:
                del self._others[next(iter(self._others))]
            net = copy.deepcopy(self._site.net)
            net.ext_grid["vm_pu"] *= np.array(sources)
            for table, index, at in taps:
                net[table].at[index, "tap_pos"] = at
            self._others[taps, sources] = PlanMaker(replace(self._site, net=net))
        return self._others[taps, sources]
