from datetime import date

import numpy as np
import pytest

from scheduler.domain.caps import Allowance, Counters, contract_year, count, count_plan, directions
from scheduler.domain.register import Register
from tests.support.plans import der, plan_of, verdict

DAY = date(2026, 7, 25)


def hours_of(contract, *steps, counter="curtailed"):
    """An allowance of a DER of 10 MW, 2 of them firm, after an hour at each (available, limit)."""
    plant = der("A", firm_mw=2, **contract)
    available_mw, limit_mw = np.array(steps, float).T[:, :, None]
    rows = count(Register((plant,)), "export", 1, available_mw, limit_mw)[:, 0]
    return Allowance.start(plant, "export", counter, DAY).after(rows)


@pytest.mark.parametrize(
    ("available_mw", "limit_mw", "expected"),
    [
        (6, 10, (6, 0, 0, 0, 0)),
        (6, 9.999999, (6, 0, 0, 0, 0)),  # published limits are rounded down
        (3, 6, (3, 0, 0, 1, 0.5)),
        (9, 4, (9, 5, 1, 1, 0.75)),
        (9, 0, (9, 9, 1, 1, 1)),  # an override below the firm power
        (0, 2, (0, 0, 0, 1, 1)),
    ],
)
def test_an_hour_counts_as_each_counter_defines_it(available_mw, limit_mw, expected):
    assert hours_of({}, (available_mw, limit_mw)).counters == pytest.approx((*expected, 0, 0))


def test_imports_ask_for_their_capacity_and_time_without_supply_counts_as_nothing_else():
    battery = der("B", 4, import_capacity_mw=5, firm_import_mw=1)
    plan = plan_of(
        [[4], [0]],
        ders=[battery],
        step_minutes=30,
        import_limit_mw=np.array([[2.0], [1.0]]),
        verdicts=(verdict(), verdict(unsupplied=("B",))),
    )
    assert Counters(*count_plan(plan, "import").sum(axis=0)[0]) == Counters(2.5, 1.5, 0.5, 0.5, 0.375, 0.5)
    assert Counters(*count_plan(plan, "export").sum(axis=0)[0]) == Counters(2, unsupplied_hours=0.5)
    assert [directions(one) for one in (der("A"), battery, der("L", 0, import_capacity_mw=1))] == [
        ("export",),
        ("export", "import"),
        ("import",),
    ]


@pytest.mark.parametrize(
    ("start", "day", "first", "end"),
    [
        (None, "2026-12-31", "2026-01-01", "2027-01-01"),
        ("2019-10-01", "2026-09-30", "2025-10-01", "2026-10-01"),
        ("2030-10-01", "2026-10-01", "2026-10-01", "2027-10-01"),
        ("2024-02-29", "2028-02-28", "2027-02-28", "2028-02-29"),
    ],
)
def test_a_contract_year_runs_from_anniversary_to_anniversary(start, day, first, end):
    plant = der("A", contract_start=start and date.fromisoformat(start))
    assert [str(edge) for edge in contract_year(plant, date.fromisoformat(day))] == [first, end]


STEPS = (10, 8), (3, 6), (10, 6), (10, 2), (7, 10)
"""40 MWh available; 2, 0, 4, 8 and 0 curtailed; weighted 0.25, 0.5, 0.5, 1 and 0 hours."""


@pytest.mark.parametrize(
    ("contract", "counter", "share", "excess_mwh"),
    [
        ({}, "curtailed", None, 0),
        ({"cap_mwh": 20}, "curtailed", 0.7, 0),
        ({"cap_mwh": 10}, "curtailed", 1.4, 4),
        ({"cap_pct": 5}, "curtailed", 7, 12),
        ({"cap_hours": 2}, "curtailed", 1.5, 8),
        ({"cap_hours": 2}, "limited", 2, 12),
        ({"cap_hours": 1.5}, "weighted", 1.5, 6),
        ({"cap_hours": 0}, "curtailed", 1, 14),
        ({"cap_mwh": 10, "cap_pct": 50, "cap_hours": 2}, "curtailed", 1.5, 8),
    ],
)
def test_what_is_curtailed_beyond_the_tightest_cap_is_paid_for(contract, counter, share, excess_mwh):
    allowance = hours_of(contract | {"excess_eur_per_mwh": 50}, *STEPS, counter=counter)
    assert (allowance.share, allowance.excess_mwh) == pytest.approx((share, excess_mwh))
    assert allowance.compensation_eur == pytest.approx(50 * excess_mwh)
    assert allowance.spent == ((share or 0) >= 1)


def test_a_cap_is_near_from_four_fifths_and_has_no_price_without_a_rate():
    assert [hours_of({"cap_mwh": cap}, *STEPS).near for cap in (17.5, 17.6)] == [True, False]
    assert hours_of({"cap_mwh": 1}, *STEPS).compensation_eur is None


def test_adding_rows_one_by_one_gives_the_same_as_all_at_once():
    plant, random = der("A", cap_hours=3.3), np.random.default_rng(4)
    rows = count(Register((plant,)), "export", 0.25, *random.uniform(0, 10, (2, 60, 1)))[:, 0]
    stepwise = start = Allowance.start(plant, "export", "weighted", DAY)
    for row in rows:
        stepwise = stepwise.after(Counters(*row))
    assert stepwise.excess_mwh == pytest.approx(start.after(rows).excess_mwh)
    assert 0 < stepwise.excess_mwh < stepwise.counters.curtailed_mwh


def test_energy_that_was_taken_over_as_a_total_counts_against_the_energy_but_not_the_share():
    carried = Counters(curtailed_mwh=100, carried_mwh=100)
    assert hours_of({"cap_pct": 50}, *STEPS).after(carried).share == pytest.approx(0.7)
    assert hours_of({"cap_pct": 5}, *STEPS).after(carried).excess_mwh == pytest.approx(12)
    assert hours_of({"cap_mwh": 50}, *STEPS).after(carried).excess_mwh == pytest.approx(64)
