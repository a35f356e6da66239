"""Each cause that a plan gives is the real one: take it away, and the allocation rises."""

import numpy as np
from pytest import approx

from scheduler.allocation.planner import plan_around
from scheduler.domain.terms import Limits, Terms
from tests.support.feeders import START, der, inputs_of, network, plan_of, site_of


def cause_and_gain(plan, relaxed, name, step=0):
    column = plan.register.column[name]
    assert relaxed.allocated_mw[step, column] > plan.allocated_mw[step, column] + 0.1
    return plan.causes[step, name]


def test_a_loading_limit():
    def plan(rating_mva):
        return plan_of(site_of(network((0, 1, 30), (1, 2, rating_mva)), der("A", 2, 20), penalty_eur_per_h=0))

    cause = cause_and_gain(plan(10), plan(12), "A")
    assert (cause.kind, cause.reading.element, cause.reading.bound) == ("limit", "line 1", 100)
    assert cause.per_mw == approx(10, abs=0.01)  # points per MW on a 10 MW cable


def test_a_voltage_limit():
    def plan(vm_max_pu):
        return plan_of(site_of(network((0, 1, 100, 10, 1e-6)), der("A", 1, 20), grid={"vm_max_pu": vm_max_pu}))

    cause = cause_and_gain(plan(1.05), plan(1.06), "A")
    assert (cause.kind, cause.reading.element, cause.reading.quantity) == ("limit", "bus 1", "vm_max_pu")
    assert cause.per_mw == approx(10 / 22 / 20, rel=1e-3)  # dV/dP = R / (2 V − V0), over 20 kV


def test_a_low_voltage_limit():
    def plan(vm_min_pu):
        ders = [der("A", 1, 20, tan_phi=-0.5)]
        return plan_of(site_of(network((0, 1, 100, 0.1, 8)), *ders, grid={"vm_min_pu": vm_min_pu}))

    cause = cause_and_gain(plan(0.95), plan(0.93), "A")
    assert (cause.kind, cause.reading.quantity) == ("limit", "vm_min_pu")
    assert cause.per_mw < 0


def test_the_penalty():
    def plan(penalty):
        return plan_of(site_of(network((0, 1, 10)), der("A", 1, 20), penalty_eur_per_h=penalty))

    cause = cause_and_gain(plan(1000), plan(500), "A")
    assert (cause.kind, cause.reading.element, cause.reading.bound) == ("penalty", "line 0", 80)
    assert cause.penalty_eur_per_mwh == approx(10, rel=0.02)


def test_the_site_capacity():
    site = site_of(network((0, 1, 10)), der("A", 1, 6))
    assert cause_and_gain(plan_of(site, capacity_mw=3), plan_of(site, capacity_mw=4), "A").kind == "site-capacity"


def test_a_senior_or_an_equal():
    def plan(priority):
        ders = der("Free", 2, 2, 1), der("Senior", 1, 4, 2), der("Junior", 2, 4, 3)
        return plan_of(site_of(network((0, 1, 2), (0, 2, 10)), *ders, priority=priority, penalty_eur_per_h=0))

    for rule in ("lifo", "lifo-strict", "pro-rata"):
        cause = cause_and_gain(plan(rule), plan("none"), "Junior")
        assert (cause.kind, cause.der, cause.reading.element) == ("priority", "Senior", "line 0")
        assert cause.per_mw == approx(0, abs=1e-3)
        assert plan(rule).causes[0, "Senior"].kind == "limit"


def test_lifo_only_names_the_element_and_the_senior_at_it():
    def plan(rating_mva):
        ders = der("Senior", 1, 4, 1), der("Junior", 2, 4, 2)
        return plan_of(site_of(network((0, 1, rating_mva), (0, 2, 10)), *ders, policy="lifo-only"))

    assert cause_and_gain(plan(2), plan(5), "Senior").reading.element == "line 0"
    assert cause_and_gain(plan(2), plan(5), "Junior").der == "Senior"


def test_smoothing():
    def plan(smoothing_eur):
        site = site_of(network((0, 1, 20)), der("A", 1, 10), smoothing_eur=smoothing_eur)
        return plan_of(site, [[10], [10]], capacity_mw=[np.inf, 4])

    assert cause_and_gain(plan(500), plan(0), "A").kind == "smoothing"


def test_a_promise_to_another_and_a_silent_gateway():
    site = site_of(network((0, 1, 10)), der("Senior", 1, 8, 1), der("Junior", 1, 8, 2), penalty_eur_per_h=0)
    out, free = Limits(*[np.array([[0.0, 8]])] * 2), plan_of(site)
    assert cause_and_gain(plan_of(site, terms=Terms(promised=out)), free, "Senior").kind == "promise"
    cause = cause_and_gain(plan_around(site, inputs_of(site), free, out, created=START), free, "Senior")
    assert (cause.kind, cause.der) == ("held", "Junior")


def test_a_missing_load_forecast():
    site = site_of(network((0, 1, 20)), der("A", 1, 10))
    assert cause_and_gain(plan_of(site, load_scale=np.nan), plan_of(site), "A").kind == "fallback"
