"""The present state that fits the readings and the forecast best, by Gauss-Newton steps."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.live.estimation.fit import Fit
from scheduler.live.estimation.model import Flow
from scheduler.live.estimation.screening import SIGNIFICANT, Charges, Verdict, screen
from scheduler.live.estimation.unknowns import Prior

_MAX_STEPS, _BOLD_STEPS = 10, 4
_PARTS = 1, 0.4, 0.15  # of a step. Whole ones can swing, as when a current is read where Q is near zero
_SETTLED = 0.2  # standard errors between a step's linear forecast and its power flow
_SURE_OF_DIRECTION = 3.0  # the logarithm of the odds
_SAMPLES = 32  # each counts with both signs, so the worst is about 2.3 standard errors out


@dataclass(frozen=True, eq=False)
class Evidence:
    """Per row of the model."""

    value: Floats
    error: Floats
    used: Mask
    suspect: Mask
    meters: int
    """How many rows are meters."""


@dataclass(frozen=True, eq=False)
class Estimate:
    flow: Flow
    prior: Prior
    evidence: Evidence
    fit: Fit
    verdict: Verdict
    settled: bool

    @property
    def is_measured(self) -> bool:
        """Whether any meter counts. One with the wrong sign still shows an overload."""
        gauged, turned = self.flow.gauged(self.evidence.value), list(filter(self.verdict.turned, self.verdict.aside))
        return bool(self.fit.used[: self.evidence.meters].any() or (gauged.value > gauged.limit)[turned].any())

    def cost(self) -> float:
        """For choosing between switching states."""
        return self.fit.misfit() + SIGNIFICANT * (len(self.verdict.aside) + len(self.verdict.freed))

    def forecast_error(self) -> float:
        """How wrong the load forecast is where it is seen, in its usual errors."""
        fit = self.fit
        is_load = self.flow.model.unknowns.is_load(len(fit.stretch))
        usual = is_load & (fit.stretch == 1)
        found = np.sqrt((fit.causes()[usual] ** 2).sum() / max(fit.seen[usual].sum(), 1))
        return float(max(found, (is_load & ~usual).any()))

    def unseen(self, own: float, shared: float, ders: Floats | float, noise: float) -> Floats:
        """Samples × unknowns: errors that the points would not reveal, if causes had these parts of their size.

        They are for the errors of single loads, for those that loads share, for each DER, and for the meters.
        """
        fit = self.fit
        unknowns, cause = self.flow.model.unknowns, np.arange(len(fit.stretch))
        factor = np.select([fit.stretch > 1, cause < unknowns.q.stop, cause < unknowns.size], [1, own, 1], shared)
        factor[unknowns.ders] = ders
        of_meters, of_causes = np.split(_draws(len(fit.errors) + len(factor)), [len(fit.errors)])
        missed = fit.unseen(of_causes * (factor * fit.stretch)[:, None], noise * of_meters)
        samples = (self.prior.spread @ missed).T
        return np.vstack([samples, -samples])


def estimate(
    flow: Flow, prior: Prior, evidence: Evidence, reach_mw: tuple[Floats, Floats], freed_before: Collection[int] = ()
) -> Estimate | None:
    """Start from `flow`. `reach_mw` is the least and most that each DER can be exporting. None without a power flow."""
    model = flow.model
    ders, own_size = model.unknowns.ders, prior.spread.diagonal()

    def within_reach(fit: Fit) -> Floats:
        credit, export_mw = np.zeros(len(fit.stretch)), prior.mean[ders] + fit.implied(ders) * own_size[ders]
        credit[ders] = np.where((reach_mw[0] <= export_mw) & (export_mw <= reach_mw[1]), 1, -1)
        return credit

    for steps in range(_MAX_STEPS):
        effects, at_prior = flow.slopes @ prior.spread, flow.readings + flow.slopes @ (prior.mean - flow.values)
        gauged, value, used = flow.gauged(evidence.value), evidence.value.copy(), evidence.used.copy()
        charges = Charges(
            value,
            model.unit * model.is_voltage,
            model.part != 0,
            gauged.value > gauged.limit,
            evidence.suspect,
            model.unknowns.taps,
        )
        if (currents := used & model.is_current & model.is_live).any():
            others = Fit(effects, value - at_prior, evidence.error, used & ~currents)
            screen(others, charges, freed_before, within_reach)
            value[currents], sure = _directed(flow, currents, value, at_prior, others)
            used[currents] = sure | charges.over[currents]
        fit = Fit(effects, value - at_prior, evidence.error, used)
        verdict = screen(fit, charges, freed_before, within_reach)
        step = prior.mean + prior.spread @ fit.causes() - flow.values
        tried = ((part, model.flow(flow.values + part * step, flow)) for part in _PARTS[steps >= _BOLD_STEPS :])
        part, after = next((each for each in tried if each[1]), (0, None))
        if after is None:
            return None
        bend = np.abs(after.readings - flow.readings - flow.slopes @ step) / evidence.error
        flow = after
        if part == 1 and bend[evidence.used & ~(model.is_current & ~fit.used)].max(initial=0) < _SETTLED:
            return Estimate(flow, prior, evidence, fit, verdict, True)
    off = np.abs(evidence.value - flow.readings) / evidence.error
    return Estimate(flow, prior, evidence, fit, verdict, bool((off[fit.used] ** 2 < SIGNIFICANT).all()))


def _directed(flow: Flow, rows: Mask, value: Floats, at_prior: Floats, others: Fit) -> tuple[Floats, Mask]:
    """Currents, negative if they flow against those of `flow`, and whether all else leaves no doubt of that."""
    residual, error = others.predictions(rows)
    expected, size = at_prior[rows] + residual, np.abs(value[rows])
    active = np.cos(np.angle(flow.current * np.conj(flow.voltage[flow.model.node])))[rows] ** 2
    # A current that is too large for either direction is kept, so that it can be named.
    odds = 2 * size * np.abs(expected) * active / error**2
    return np.copysign(size, expected), (odds > _SURE_OF_DIRECTION) | (np.abs(size - np.abs(expected)) > 4 * error)


@lru_cache(maxsize=4)
def _draws(count: int) -> Floats:
    """Always the same, so that a margin moves only when the doubt does."""
    return np.random.default_rng(0).standard_normal((count, _SAMPLES))
