"""Each day's job, or why the day cannot count. What may stand in for a missing input is decided here."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from config.findings import listing
from connectors.register.kinds import UNFORECAST_KINDS
from connectors.series.values import Series
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.align import Received, align
from scheduler.intake.feeds.sources import Feed, Period
from scheduler.studies.replay.job import Actuals, Job
from scheduler.studies.replay.sources import Sources, open_supply


class Prepared(NamedTuple):
    job: Job | None
    notes: tuple[str, ...]
    """Why there is no job, or else why the day is degraded."""
    warnings: tuple[str, ...] = ()


class Preparation:
    def __init__(self, site: Site, period: Period, actual_files: Mapping[Feed, Path], stack: ExitStack) -> None:
        self._site = site
        self._sources = Sources(site, period, stack)
        self._actuals = {
            feed: open_supply(_with_file(site, feed, path), feed, period, stack) for feed, path in actual_files.items()
        }

    def of_day(self, horizon: Horizon) -> Prepared:
        received = {feed: supply(horizon) for feed, supply in self._sources.series.items()}
        notes = []
        if (series := received.get("generation", Received()).series) and (absent := self._absent_from(series)):
            received["generation"] = Received(self._at_capacity(series, absent))
            notes.append(f"{series.name} has no column for {listing(absent)}; each asks for its capacity throughout.")
        inputs = self._sources.completed(align(self._site, horizon, received))
        # Floors in place of a forecast would pass for curtailment. Without prices, only idle owners are misjudged.
        if holes := [fallback.message for fallback in inputs.fallbacks if fallback.source != "prices"]:
            return Prepared(None, tuple(holes), inputs.warnings)
        notes += [fallback.message for fallback in inputs.fallbacks]
        warnings, actuals = list(inputs.warnings), None
        if self._actuals:
            actuals = self._actuals_beside(inputs, received, warnings)
            if unknown := int((~actuals.demand.known).sum()):
                notes.append(
                    f"Actual values are missing in {unknown} of {horizon.count} steps, which are not compared."
                )
        # Messages name files and servers. They are no business of a worker's, and no reason to plan a day again.
        return Prepared(Job(replace(inputs, fallbacks=(), warnings=()), actuals), tuple(notes), tuple(warnings))

    def _actuals_beside(self, inputs: Inputs, received: Mapping[Feed, Received], warnings: list[str]) -> Actuals:
        """The forecast stands in for an actual series that was not given, and for a DER without a column."""
        given = {feed: supply(inputs.horizon) for feed, supply in self._actuals.items()}
        series = given.get("generation", Received()).series
        is_given = np.isin(self._site.register.ids, series.columns if series else ())
        if series and (absent := self._absent_from(series)):
            given["generation"] = Received(self._at_capacity(series, absent))
            warnings.append(f"{series.name} has no column for {listing(absent)}; the forecast stands in.")
        actual = align(self._site, inputs.horizon, {**received, **given})
        warnings += [
            f"In the actual values: {warning}" for warning in actual.warnings if warning not in inputs.warnings
        ]
        if lacking := sorted(set(inputs.demand.columns) - set(actual.demand.columns)):
            warnings.append(f"The actual load has no column for {listing(lacking)}; the network file stands in.")
        known = actual.demand.known.copy()
        known[[step for fallback in actual.fallbacks if fallback.source == "generation" for step in fallback.steps]] = 0
        possible_mw = np.where(is_given, actual.forecast_mw, inputs.forecast_mw)
        return Actuals(possible_mw, replace(actual.demand, known=known))

    def _absent_from(self, generation: Series) -> list[str]:
        """A battery or a load needs no forecast."""
        columns = set(generation.columns)
        return [der.id for der in self._site.register if der.id not in columns and der.kind not in UNFORECAST_KINDS]

    def _at_capacity(self, generation: Series, ders: list[str]) -> Series:
        """An applicant without a profile is one stated assumption, and must not look like a hole in every day."""
        register = self._site.register
        capacity_mw = np.tile(register.capacity_mw[[register.column[der] for der in ders]], (len(generation.values), 1))
        values = np.hstack([generation.values, capacity_mw])
        return replace(generation, columns=(*generation.columns, *ders), values=values)


def _with_file(site: Site, feed: Feed, path: Path) -> Site:
    table = getattr(site.settings, feed).model_copy(update={"source": "file", "path": path})
    return replace(site, settings=site.settings.model_copy(update={feed: table}))
