"""One cycle's readings, turned into an estimate in a given switching state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.points import Health
from scheduler.live.estimation.estimate import Estimate, Evidence, estimate
from scheduler.live.estimation.model import Flow, Model
from scheduler.live.estimation.news import Given, News, Past
from scheduler.live.estimation.screening import SIGNIFICANT
from scheduler.live.estimation.tracks import Tracks, averaged
from scheduler.live.estimation.unknowns import Prior
from scheduler.live.meters import Meters

_MINUTES_TO_FORGET = 10  # telemetry so much older or newer than the points says no more than a forecast
_NEXT_TO_NOTHING = 0.03  # of a rating


@dataclass(frozen=True, eq=False)
class Observation:
    estimate: Estimate | None
    """None without a power flow."""
    past: Past
    """For the next cycle."""
    faults: Mapping[int, tuple[Health, str]] = field(default_factory=dict)
    """By meter."""
    cost: float = np.inf
    """How badly this switching state fits."""
    jumped: bool = False
    taken_at: float | None = None


def observe(meters: Meters, model: Model | None, given: Given, past: Past, after: float = -np.inf) -> Observation:
    """Readings from before `after` are of another grid."""
    nothing = Observation(None, Past(Tracks(len(meters))))
    if model is None:
        return nothing
    prior = _prior(model, given, past)
    if (flow := _last_estimate(model, given, past, prior)) is None:
        past, flow = past.afresh(), model.flow(prior.mean)
    if flow is None:
        return nothing
    news = News(meters, given, past, after)
    news.take_in(flow, prior)
    past, ders = news.past, given.ders
    if (found := _estimate(flow, given, past, _evidence(meters, flow, given, news))) is None:
        return nothing
    expected = found.flow.readings[: len(meters)]
    past.tracks.rebase(expected - flow.readings[: len(meters)])
    for row, note in found.verdict.aside.items():
        if row < len(meters):
            stood_still = (
                past.tracks.repeats[row] and (news.jumped or row in past.aside) and not found.verdict.turned(row)
            )
            news.faults[row] = ("stuck", "has not moved with the others") if stood_still else ("contradicted", note)
    # A zero is never fitted, as it is what a failed meter sends. It still tells one switching state from another.
    news.blame(false_zero := news.zero & (np.abs(expected) > _NEXT_TO_NOTHING * meters.rating), "reads zero")
    in_the_dark = ders.told & ~model.circuit.supplied & (np.abs(ders.export_mw) > 3 * ders.slack_mw)
    against = (false_zero & (given.time >= after)).sum() + (in_the_dark & (ders.reported >= after)).sum()
    verdict = {"aside": frozenset(found.verdict.aside), "freed": frozenset(found.verdict.freed)}
    past = replace(past, values=found.flow.values, assumed_mw=past.exports_mw(ders), **verdict)  # type: ignore[arg-type]
    return Observation(found, past, news.faults, found.cost() + SIGNIFICANT * against, news.jumped, news.taken_at)


def _prior(model: Model, given: Given, past: Past, pinned_mw: Floats | None = None) -> Prior:
    """Where `pinned_mw` is not NaN, a DER's export is known."""
    ders, export_mw = given.ders, past.exports_mw(given.ders)
    minutes_apart = np.abs(np.fmax.reduce(given.time, initial=-np.inf) - np.nan_to_num(ders.reported)) / 60
    error_mw = ders.noise_mw * past.tracks.noisiness()[1] * averaged(past.tracks.count.max(initial=1))
    error_mw = error_mw + ders.guess_error_mw * np.minimum(minutes_apart / _MINUTES_TO_FORGET, 1)
    if pinned_mw is not None:
        error_mw = np.where(np.isnan(pinned_mw), error_mw, ders.noise_mw)
        export_mw = np.where(np.isnan(pinned_mw), export_mw, pinned_mw)
    return model.unknowns.prior(given.forecast, export_mw, error_mw, given.taps, model.feeder)


def _last_estimate(model: Model, given: Given, past: Past, prior: Prior) -> Flow | None:
    """With the DERs and the measured taps where they are now."""
    unknowns, ders = model.unknowns, given.ders
    if past.values is None or past.assumed_mw is None:
        return None
    values = past.values.copy()
    beyond_mw = np.where(ders.changed < ders.time, past.values[unknowns.ders] - past.assumed_mw, 0)
    values[unknowns.ders] = past.exports_mw(ders) + beyond_mw
    for unknown, trafo in enumerate(unknowns.trafos, unknowns.taps.start):
        if trafo in given.taps and unknown not in past.freed:
            values[unknown] = prior.mean[unknown]
    return model.flow(values)


def _evidence(meters: Meters, flow: Flow, given: Given, news: News) -> Evidence:
    """The meters' means, and the middle of the band of each regulator whose taps are not measured."""
    tracks, regulators = news.past.tracks, flow.model.regulators
    value = flow.readings[: len(meters)] + tracks.mean
    error = meters.error(value) * tracks.noisiness()[0] * averaged(tracks.count)
    should_have_moved = news.jumped | (np.abs(tracks.due[0]) > meters.error(value))
    suspect = np.isin(np.arange(len(value)), list(news.past.aside)) | ((tracks.repeats > 0) & should_have_moved)
    bands = np.array([(each.vm_lower_pu, each.vm_upper_pu) for each in regulators]).reshape(-1, 2)
    free = np.array([not any(trafo in given.taps for trafo in each.trafos) for each in regulators], bool)
    return Evidence(
        np.append(value, bands.mean(axis=1)),
        np.append(error, np.ptp(bands, axis=1) / 2 + 0.002),
        np.append(tracks.count > 0, free & flow.model.is_live[len(value) :]),
        np.append(suspect, np.zeros(len(regulators), bool)),
        len(meters),
    )


def _estimate(flow: Flow, given: Given, past: Past, evidence: Evidence) -> Estimate | None:
    """A DER without telemetry is taken to keep to its limits: what lies beyond them is load."""
    model, ders = flow.model, given.ders
    found = estimate(flow, _prior(model, given, past), evidence, ders.reach_mw, past.freed)
    if found:
        export_mw = found.flow.values[model.unknowns.ders]
        allowed_mw = export_mw.clip(-ders.import_limit_mw, ders.counted_mw)
        if (beyond := ~ders.told & (past.correction_mw <= 0) & (np.abs(export_mw - allowed_mw) > ders.noise_mw)).any():
            prior = _prior(model, given, past, np.where(beyond, allowed_mw, np.nan))
            return estimate(found.flow, prior, evidence, ders.reach_mw, past.freed)
    return found
