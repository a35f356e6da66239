"""Every expected value is worked by hand, as the comment beside it shows."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from scheduler.domain.kpis import kpis_of
from scheduler.domain.plan import Spread, Utilisation
from tests.support.plans import der, plan_as_run, plan_of, verdict


@pytest.fixture
def kpis():
    """Four half hours. PV has nothing at first; CHP is idle at a price of 20, and the last price is missing."""
    return kpis_of(
        plan_of(
            available_mw=[[0, 2], [4, 2], [8, 2], [4, 2]],
            allocated_mw=[[0, 2], [4, 1], [2, 0.5], [3, 2]],
            ders=[der("PV", 10), der("CHP", 2, marginal_cost_eur_per_mwh=50, min_mw=0.5)],
            price_eur_per_mwh=[90, 20, 60, None],
            idle=[[0, 0], [0, 1], [0, 0], [0, 0]],
            step_minutes=30,
            allocation={"curtailment_cost_eur_per_mwh": 12, "base_charge_eur_per_h": 5},
            verdicts=tuple(verdict(penalty_eur=eur) for eur in (0, 1, 2.5, 0)),
        )
    )


def test_severity_is_the_mean_and_the_largest_shortfall(kpis):
    pv, chp = kpis.ders["PV"], kpis.ders["CHP"]
    assert (pv.mean_severity_mw, pv.max_severity_mw) == (1.75, 6)  # (0 + 0 + 6 + 1) / 4
    assert (pv.mean_severity_pct, pv.max_severity_pct) == (43.75, 75)  # 7 / 16, 6 / 8
    assert (chp.mean_severity_mw, chp.max_severity_mw) == (0.625, 1.5)  # (0 + 1 + 1.5 + 0) / 4
    assert (chp.mean_severity_pct, chp.max_severity_pct) == (31.25, 75)  # 2.5 / 8, 1.5 / 2


def test_total_curtailed_capacity_is_an_energy_whatever_the_step(kpis):
    assert (kpis.ders["PV"].curtailed_mwh, kpis.curtailed_mwh) == (3.5, 4.75)  # 7 / 2, (7 + 2.5) / 2
    assert (kpis.available_mwh, kpis.allocated_mwh, kpis.expected_mwh) == (12, 7.25, 7)
    assert kpis.curtailed_pct == approx(100 * 4.75 / 12)


def test_intervals_count_steps_and_hours_weigh_them(kpis):
    assert (kpis.ders["PV"].curtailed_intervals, kpis.ders["PV"].curtailed_hours) == (2, 1)
    assert (kpis.curtailed_intervals, kpis.curtailed_ders) == (4, 2)


def test_temporal_variability_divides_each_change_by_the_larger_availability(kpis):
    assert kpis.ders["PV"].temporal_variability == approx((4 / 4 + 2 / 8 + 1 / 8) / 3)
    assert kpis.ders["CHP"].temporal_variability == approx((1 / 2 + 0.5 / 2 + 1.5 / 2) / 3)


def test_a_night_counts_as_no_change():
    assert kpis_of(plan_of([[0], [0], [0], [2], [2]])).ders["A"].temporal_variability == 1 / 4


def test_consistency_leaves_out_steps_with_nothing_available(kpis):
    # PV's shares are 1, 1/4 and 3/4: a mean of 2/3, and squared deviations of 16, 25 and 1 in 144.
    assert kpis.ders["PV"].allocation_consistency == approx(math.sqrt(42 / 144 / 3))
    # CHP's are 1, 1/2, 1/4 and 1: a mean of 11/16, and squared deviations of 25, 9, 49 and 25 in 256.
    assert kpis.ders["CHP"].allocation_consistency == approx(math.sqrt(108 / 256 / 4))


def test_the_total_cost_adds_curtailment_penalty_and_base_charge(kpis):
    assert (kpis.ders["PV"].curtailment_cost_eur, kpis.curtailment_cost_eur) == (42, 57)  # 12 × 3.5, 12 × 4.75
    assert (kpis.penalty_eur, kpis.base_charge_eur, kpis.total_cost_eur) == (3.5, 10, 70.5)


def test_revenue_is_the_margin_on_the_expected_export_in_steps_with_a_price(kpis):
    assert kpis.ders["PV"].revenue_eur == 100  # (20 × 4 + 60 × 2) / 2
    assert kpis.ders["CHP"].revenue_eur == 35  # (40 × 2 − 30 × 0.5 + 10 × 0.5) / 2
    assert (kpis.ders["PV"].revenue_eur_per_mw, kpis.ders["CHP"].revenue_eur_per_mw) == (10, 17.5)
    assert (kpis.revenue_eur, kpis.unpriced_steps) == (135, 1)


def test_exporting_at_a_negative_price_loses_money():
    assert kpis_of(plan_of([[2]], price_eur_per_mwh=[-30])).revenue_eur == -60


def test_line_utilisation_is_absent_rather_than_zero_without_a_power_flow():
    assert kpis_of(plan_of([[1]], utilisation=Utilisation(None, {}))).line_loading_pct is None
    lines = Spread(1, 2, 3, 4, 5, 3)
    assert kpis_of(plan_of([[1]], utilisation=Utilisation(lines, {}))).line_loading_pct == lines


def test_rounding_down_to_a_watt_is_not_curtailment():
    kpis = kpis_of(plan_of([[1.0000009], [0.0000009]], [[1], [0]]))
    assert (kpis.curtailed_intervals, kpis.curtailment_cost_eur) == (0, 0)
    assert (kpis.ders["A"].max_severity_pct, kpis.ders["A"].allocation_consistency) == (0, 0)


def test_a_single_step_with_nothing_available_and_no_price_gives_zeros():
    kpis = kpis_of(plan_of([[0]], ders=[der("A", capacity_mw=0)], price_eur_per_mwh=[None]))
    assert set(asdict(kpis.ders["A"]).values()) == {0}
    assert kpis.curtailed_pct == 0


@given(st.data(), st.tuples(st.integers(1, 6), st.integers(0, 4)))
def test_no_kpi_is_ever_nan_and_shares_stay_in_range(data, shape):
    available = data.draw(arrays(float, shape, elements=st.just(0.0) | st.floats(0, 10)))
    share = data.draw(arrays(float, shape, elements=st.floats(0, 1)))
    prices = data.draw(arrays(float, shape[0], elements=st.just(np.nan) | st.floats(-500, 4000)))

    kpis = kpis_of(plan_of(available, available * share, price_eur_per_mwh=prices))

    json.dumps(asdict(kpis), allow_nan=False)
    for figures in kpis.ders.values():
        assert 0 <= figures.mean_severity_pct <= figures.max_severity_pct + 1e-9 <= 100 + 1e-6
        assert 0 <= figures.temporal_variability <= 1
        assert 0 <= figures.allocation_consistency <= 0.5 + 1e-9


def test_imports_margins_and_time_without_supply():
    kpis = kpis_of(plan_as_run())
    assert (kpis.import_limit_mwh, kpis.import_curtailed_mwh, kpis.import_curtailed_ders) == (14, 4, 2)
    assert (kpis.margin_cost_mwh, kpis.margin_cost_eur) == (0.75, 7.5)
    assert (kpis.ders["BAT"].import_curtailed_mwh, kpis.ders["BAT"].import_curtailed_hours) == (2.5, 1)
    assert [own.unsupplied_hours for own in kpis.ders.values()] == [0, 0, 1, 0]


def test_an_importer_without_supply_is_not_curtailed():
    own = kpis_of(plan_as_run(unsupplied=("BAT",))).ders["BAT"]
    assert (own.import_limit_mwh, own.import_curtailed_mwh, own.unsupplied_hours) == (0, 0, 3)
