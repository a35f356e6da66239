import numpy as np

from scheduler.domain.comparison import Comparison, Consequences
from scheduler.domain.inputs import Fallback
from tests.support.plans import der, extremes, plan_of, verdict

DERS = [der("PV"), der("CHP", marginal_cost_eur_per_mwh=50, min_mw=0.5)]
CHP_IDLE_AT_FIRST = np.array([[False, True], [False, False]])


def test_an_owner_stays_idle_under_a_benchmark_that_counted_on_it():
    benchmark = plan_of([[4, 3], [4, 3]], [[2, 3], [4, 1]], ders=DERS, limit_mw=[[2, 3], [9, 1]], step_minutes=30)

    exported = Comparison({"opf-only": benchmark}, CHP_IDLE_AT_FIRST).consequences("opf-only").exported_mwh

    assert exported == (2 + 0.5 + 4 + 1) / 2  # PV cannot use its spare capacity


def test_the_worst_loading_has_idle_ders_running_and_counts_steps_without_a_solution():
    verdicts = (verdict(90, exposure=extremes(140)), verdict(99, exposure=None))
    plan = plan_of([[0, 0], [0, 0]], ders=DERS, verdicts=verdicts)

    assert Comparison({"bilevel": plan}, CHP_IDLE_AT_FIRST).consequences("bilevel") == Consequences(0, 140, 1)


def test_a_warning_of_one_policy_names_it_and_degrades_the_comparison():
    shared, own = Fallback("prices", (0,), "No prices."), Fallback("solver", (0,), "Out of time.")
    plans = {"bilevel": plan_of([[1]], fallbacks=(shared, own)), "opf-only": plan_of([[1]], fallbacks=(shared,))}

    comparison = Comparison(plans, np.array([[False]]))

    assert comparison.warnings == ("No prices.", "bilevel: Out of time.")
    assert comparison.degraded
