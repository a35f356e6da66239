"""A plan is the same whatever was planned before, and on however many cores."""

import json
import os
import signal
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from config.sources import RiskSettings
from scheduler.allocation import workers
from scheduler.allocation.planner import PlanMaker, make_plan
from scheduler.allocation.stages.course import Course
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Demand, History
from scheduler.domain.plan_file import to_json
from scheduler.domain.terms import Limits, Terms
from tests.support.feeders import START, cable, der, inputs_of, site_of
from tests.support.standing import outage, regulated, substation

STEPS = 3
forks = pytest.mark.skipif(workers.usable_cores() < 2, reason="needs Linux and two cores")


def busy_site():
    net = substation()
    cable(net, 2, 3, 6, 1, 1)
    ders = (
        der("A", 2, 14, 1, import_capacity_mw=12),
        der("B", 3, 14, 2, marginal_cost_eur_per_mwh=50),
        der("C", 3, 9, 3),
    )
    site = regulated(site_of(net, *ders, grid={"vm_min_pu": 0.95, "vm_max_pu": 1.05}), "trafo 0", "trafo 1")
    risk = RiskSettings(pct=5, actual="actual.csv")
    return replace(site, settings=site.settings.model_copy(update={"risk": risk}))


def history(rng):
    count = 8 * 24
    scales = np.ones(count), rng.normal(1, 0.1, count)
    horizon = Horizon(START.replace(hour=0) - timedelta(days=8), count, 60)
    return History(horizon, *(Demand((), np.zeros((count, 0)), scale, np.ones(count, bool)) for scale in scales))


def first_inputs(site, rng):
    forecast_mw = site.register.capacity_mw * rng.uniform(0.5, 1, (STEPS, 3))
    return replace(inputs_of(site, forecast_mw, price=90), history=history(rng))


def whole(plan):
    return {key: value for key, value in json.loads(to_json(plan)).items() if key != "timing"}


def changed(kind, inputs, terms, last, rng):
    step = np.arange(STEPS) == rng.integers(STEPS)
    minute = 60 * int(step.argmax()) + 20
    match kind:
        case "forecast":
            inputs = replace(inputs, forecast_mw=inputs.forecast_mw * np.where(step, 0.6, 1)[:, None])
        case "price":
            price = np.where(step, 10.0, inputs.price_eur_per_mwh)
            inputs = replace(inputs, price_eur_per_mwh=price, peak_price_eur_per_mwh=price)
        case "load":
            inputs = replace(inputs, demand=replace(inputs.demand, scale=inputs.demand.scale * np.where(step, 0.3, 1)))
        case "no load":
            inputs = replace(inputs, demand=replace(inputs.demand, known=~step))
        case "capacity":
            inputs = replace(inputs, site_capacity_mw=np.where(step, 9.0, np.inf))
        case "outage":
            inputs = replace(inputs, outages=(*inputs.outages, outage("line 0", "out", minute, minute + 10)))
        case "rating":
            inputs = replace(inputs, outages=(*inputs.outages, outage("line 1", 0.5, minute, minute + 30)))
        case "history":
            inputs = replace(inputs, history=history(rng))
        case "time":
            inputs = replace(inputs, horizon=replace(inputs.horizon, start=inputs.horizon.start + timedelta(hours=1)))
        case "running":
            terms = replace(terms, running=np.ones((STEPS, 3), bool))
        case "seniors":
            terms = replace(terms, seniors=step[:, None] & np.array([False, False, True]))
        case "promises":
            terms = replace(terms, promised=Limits(last.limit_mw, last.secure_mw, last.import_limit_mw))
        case "kept back":
            terms = replace(terms, kept_back={("bus 2", "vm_max_pu"): 0.01})
    return inputs, terms


KINDS = ["forecast", "price", "load", "no load", "capacity", "outage", "rating", "history", "time", "running"]
KINDS += ["seniors", "promises", "promises", "kept back"]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.soak) for seed in (1, 2))])
def test_a_replan_that_keeps_steps_equals_a_plan_from_scratch(seed):
    rng, site = np.random.default_rng(seed), busy_site()
    maker, inputs, terms = PlanMaker(site), first_inputs(site, rng), Terms()
    plan = maker.plan(inputs, created=START)
    for kind in rng.permutation(KINDS):
        inputs, terms = changed(kind, inputs, terms, plan, rng)
        plan = maker.plan(inputs, created=START, terms=terms)
        assert whole(plan) == whole(make_plan(site, inputs, created=START, terms=terms)), kind


def test_only_the_changed_step_is_planned_again_even_once_the_plan_is_promised(monkeypatch):
    rng, site, opened, allocate = np.random.default_rng(0), busy_site(), [], Course.allocate
    maker, inputs = PlanMaker(site), first_inputs(site, rng)
    inputs, terms = changed("promises", inputs, Terms(), maker.plan(inputs, created=START), rng)
    monkeypatch.setattr(Course, "allocate", lambda course: (opened.append(course), allocate(course)))
    maker.plan(changed("forecast", inputs, terms, None, rng)[0], created=START, terms=terms)
    assert len(opened) == 1


@forks
@pytest.mark.parametrize("killed", [False, True])
def test_a_plan_does_not_depend_on_its_workers_or_on_their_surviving(monkeypatch, killed):
    site, parent, finish = busy_site(), os.getpid(), Course.finish
    inputs = first_inputs(site, np.random.default_rng(1))
    alone, (heard, said), mine = make_plan(site, inputs, created=START), os.pipe(), []

    def finish_somewhere(course, promised):
        if os.getpid() != parent:
            os.write(said, b"!")
            if killed:
                os.kill(os.getpid(), signal.SIGKILL)
        elif mine.append(course) or len(mine) == 2:
            os.read(heard, 1)  # leave the last step to the worker
        return finish(course, promised)

    monkeypatch.setattr(workers, "_WORTH_A_WORKER_SECONDS", 1e-9)
    monkeypatch.setattr(Course, "finish", finish_somewhere)
    assert whole(PlanMaker(site, workers=2).plan(inputs, created=START)) == whole(alone)
    assert len(mine) == STEPS if killed else len(mine) < STEPS
    os.close(heard)
    os.close(said)
