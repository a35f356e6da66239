"""Margins from past errors, on one lossless cable: its limit is the rating, plus the load, less the margin."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from pytest import approx

from config.sources import RiskSettings
from scheduler.allocation.planner import make_plan
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Demand, History, LoadColumn
from scheduler.domain.terms import Terms
from tests.support.feeders import START, der, inputs_of, network, plan_of, site_of

MIDNIGHT = START.replace(hour=0)
COLUMNS = LoadColumn("load", 0, "p_mw"), LoadColumn("load", 1, "p_mw")


def site_at_risk(pct=10, margin_pct=0, **contract):
    net = network((0, 1, 10), loads=[(1, 2), (1, 2)])
    site = site_of(net, der("A", 1, 20, **contract), penalty_eur_per_h=0, margin_pct=margin_pct)
    risk = RiskSettings(pct=pct, actual="actual.csv")
    return replace(site, settings=site.settings.model_copy(update={"risk": risk}))


def planned(site, errors_mw, days_ahead=0):
    """`errors_mw` is days × hours × the two loads. The last `days_ahead` are the planned day and those after it."""
    rows = errors_mw.reshape(-1, 2)
    forecast, actual = (
        Demand(COLUMNS, 2 + each, np.ones(len(rows)), np.ones(len(rows), bool)) for each in (0 * rows, rows)
    )
    horizon = Horizon(MIDNIGHT - timedelta(days=len(errors_mw) - days_ahead), len(rows), 60)
    return make_plan(site, replace(inputs_of(site), history=History(horizon, forecast, actual)), created=START)


def errors(days=20):
    return np.random.default_rng(3).normal(0, 0.5, (days, 24, 2))


def test_each_limit_is_kept_back_by_the_quantile_of_the_errors_at_that_time_of_day():
    errors_mw = errors()
    errors_mw[:, :6] *= 10  # the night says nothing about 10:00
    plan = planned(site_at_risk(import_capacity_mw=20), errors_mw)
    total_mw = errors_mw[:, 9:12].sum(axis=2)
    less_mw, more_mw = np.quantile(-total_mw, 0.9), np.quantile(total_mw, 0.9)
    assert plan.limit_mw[0] == approx([14 - less_mw], abs=3e-3)
    assert plan.import_limit_mw[0] == approx([6 - more_mw], abs=3e-3)
    reading = plan.causes[0, "A"].reading
    assert (reading.bound, reading.margin) == (100, approx(10 * less_mw, abs=0.05))
    assert plan.verdicts[0].margin_cost_mw == approx(less_mw, abs=3e-3)
    assert not plan.degraded


def test_errors_that_cancel_each_other_cost_nothing():
    errors_mw = errors()
    errors_mw[..., 1] = -errors_mw[..., 0]
    assert planned(site_at_risk(), errors_mw).limit_mw[0] == approx([14], abs=3e-3)


def test_no_row_from_the_planned_day_or_later_reaches_the_margins():
    past, future = errors(), np.full((8, 24, 2), -2.0)
    leaky = planned(site_at_risk(), np.concatenate([past, future]), days_ahead=8)
    assert leaky.limit_mw == planned(site_at_risk(), past).limit_mw
    assert planned(site_at_risk(), np.concatenate([past, future])).limit_mw < leaky.limit_mw - 1


def test_too_little_history_falls_back_on_the_flat_margin_and_says_so():
    plan = planned(site_at_risk(margin_pct=50), errors(days=3))
    assert plan.limit_mw[0] == approx([12], abs=3e-3)
    assert [fallback.source for fallback in plan.fallbacks] == ["risk"]
    assert "load.margin_pct = 50" in plan.warnings[0]
    assert plan.verdicts[0].margin_cost_mw == approx(2, abs=3e-3)


def test_a_margin_that_the_load_has_taken_already_stops_imports_but_not_exports():
    site = site_of(network((0, 1, 10), loads=[(1, 9.5)]), der("A", 1, 30, import_capacity_mw=5), penalty_eur_per_h=0)
    plan = plan_of(site, terms=Terms(errors={"load": np.array([[1.0 + 0j], [-1.0]])}))
    assert plan.import_limit_mw[0, 0] < 0.05
    assert plan.limit_mw[0] == approx([18.5], abs=3e-3)
    assert not plan.degraded
