from datetime import date

import numpy as np
import pytest

from config.errors import InputError
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import LoadColumn
from scheduler.intake.feeds.gathering import gather_inputs
from tests.support.replies import energy_charts_prices, utc

START = "2026-07-24T22:00"
NAN = np.nan


def table(header, *rows, minutes=60):
    times = Horizon(utc(START), len(rows), minutes).steps
    return f"time,{header}\n" + "".join(f"{time.isoformat()},{row}\n" for time, row in zip(times, rows, strict=True))


def four_hours(site):
    return gather_inputs(site, Horizon(utc(START), 4, 60), utc(START))


def marked(inputs):
    return [(fallback.source, fallback.steps) for fallback in inputs.fallbacks]


def test_sources_that_are_switched_off_degrade_nothing(site_with):
    inputs = four_hours(site_with(prices=None, generation=None, load=None))
    assert (inputs.fallbacks, inputs.warnings) == ((), ())
    assert np.isnan([inputs.price_eur_per_mwh, inputs.peak_price_eur_per_mwh]).all()
    assert inputs.forecast_mw.tolist() == [[4, 3, 2]] * 4
    assert (inputs.demand.columns, inputs.demand.scale.tolist(), inputs.demand.known.all()) == ((), [1] * 4, True)
    assert np.isposinf(inputs.site_capacity_mw).all()


def test_a_step_has_the_mean_and_the_peak_of_its_prices_only_if_it_has_them_all(site_with):
    quarters = [10, 20, 30, 100, 5, 5, None, 5, -8, -4, -4, -4, 7, 7]
    inputs = four_hours(site_with(prices=energy_charts_prices(START, quarters, 15)))
    np.testing.assert_array_equal(inputs.price_eur_per_mwh, [40, NAN, -5, NAN])
    np.testing.assert_array_equal(inputs.peak_price_eur_per_mwh, [100, NAN, -4, NAN])
    assert marked(inputs) == [("prices", (1, 3))]
    assert inputs.fallbacks[0].message.endswith(
        "prices.csv from 2026-07-24T23:00:00Z to 2026-07-25T00:00:00Z and "
        "from 2026-07-25T01:00:00Z to 2026-07-25T02:00:00Z; nobody counts as idle then."
    )


def test_yesterdays_prices_are_never_todays(site_with):
    inputs = four_hours(site_with(prices=energy_charts_prices("2026-07-23T22:00", [50] * 24)))
    assert np.isnan(inputs.price_eur_per_mwh).all()
    assert marked(inputs) == [("prices", (0, 1, 2, 3))]


@pytest.mark.parametrize(
    ("zone", "day_ahead", "now", "missing"),
    [
        ("Europe/Amsterdam", "13:30", "2026-07-24T11:29:59", ()),
        ("Europe/Amsterdam", "13:30", "2026-07-24T11:30", range(24)),
        ("Europe/Amsterdam", "15:00", "2026-07-24T12:59", ()),
        ("Europe/Lisbon", "13:30", "2026-07-24T12:30", range(23)),  # its last hour belongs to the next market day
        ("Europe/Helsinki", "14:30", "2026-07-24T11:00", [0]),  # and its first to the one before
    ],
)
def test_prices_are_missed_only_once_they_are_due(site_with, zone, day_ahead, now, missing):
    settings = {"timezone": zone, "schedule": {"day_ahead": day_ahead}}
    site = site_with(prices=energy_charts_prices(START, []), settings=settings)
    inputs = gather_inputs(site, Horizon.of_day(date(2026, 7, 25), site.settings.zone, 60), utc(now))
    assert marked(inputs) == ([("prices", tuple(missing))] if missing else [])
    assert any("not due yet" in warning for warning in inputs.warnings) == (len(missing) < 24)


def test_a_hole_in_prices_that_came_early_is_still_a_hole(site_with):
    site = site_with(prices=energy_charts_prices(START, [1, None, 3]))
    assert marked(gather_inputs(site, Horizon(utc(START), 4, 60), utc("2026-07-01T00:00"))) == [("prices", (1,))]


def test_a_der_without_a_forecast_asks_for_its_capacity(site_with):
    inputs = four_hours(site_with(generation=table("WIND,PV", "1,2", ",2", "1,2", "1,2")))
    assert inputs.forecast_mw.tolist() == [[2, 1, 2], [2, 3, 2], [2, 1, 2], [2, 1, 2]]
    assert marked(inputs) == [("generation", (0, 1, 2, 3))]
    assert "for WIND and CHP in" in inputs.fallbacks[0].message


def test_a_forecast_is_kept_between_zero_and_the_capacity(site_with):
    inputs = four_hours(site_with(generation=table("PV,WIND,CHP", "4.5,1,1", "-0.01,1,1", "-3,1,1", "1,1,1500")))
    assert inputs.forecast_mw[:, [0, 2]].tolist() == [[4, 1], [0, 1], [4, 1], [1, 2]]
    assert marked(inputs) == [("generation", (2,))]
    assert inputs.warnings == ("The forecast for CHP is over 10 times the capacity. Is it in kW?",)


def test_load_columns_are_resolved_and_averaged(site_with):
    rows = [f"{index},{index * 100},0.5" for index in range(8)]
    demand = four_hours(site_with(load=table("load.Houses.p_mw,load.0.q_kvar,load.scale", *rows, minutes=30))).demand
    assert demand.columns == (LoadColumn("load", 0, "p_mw"), LoadColumn("load", 0, "q_mvar"))
    np.testing.assert_allclose(demand.values, [[0.5, 0.05], [2.5, 0.25], [4.5, 0.45], [6.5, 0.65]])
    assert demand.scale.tolist() == [0.5] * 4


def test_one_blank_load_makes_the_step_unknown(site_with):
    inputs = four_hours(site_with(load=table("load.0.p_mw,load.0.q_mvar", "1,0.1", "1,", "1,0.1", "1,0.1")))
    assert inputs.demand.known.tolist() == [True, False, True, True]
    assert np.isfinite(inputs.demand.values).all()
    assert marked(inputs) == [("load", (1,))]
    assert inputs.fallbacks[0].message.startswith("No load forecast for load.0.q_mvar in")


def test_the_site_capacity_is_a_number_or_a_series_that_falls_back_to_zero(site_with, tmp_path):
    assert four_hours(site_with(settings={"grid": {"capacity_mw": 7}})).site_capacity_mw.tolist() == [7] * 4
    (tmp_path / "capacity.csv").write_text(table("capacity_mw", 6, -1, 0))
    inputs = four_hours(site_with(settings={"grid": {"capacity_mw": "capacity.csv"}}))
    assert inputs.site_capacity_mw.tolist() == [6, 0, 0, 0]
    assert marked(inputs) == [("capacity", (1, 3))]


def test_every_malformed_file_is_named_at_once(site_with):
    site = site_with(prices="<oops", generation=table("PV,WIDN,CHP", "1,1,1"), load=table("load.7.p_mw", 1))
    with pytest.raises(InputError) as caught:
        four_hours(site)
    places = [(problem.file.rpartition("/")[2], problem.field) for problem in caught.value.problems]
    assert places == [("prices.csv", None), ("generation.csv", "WIDN"), ("load.csv", "load.7.p_mw")]


STORAGE = "id,bus,kind,capacity_mw,priority,import_capacity_mw\nPV,2,pv,4,1,\nB,2,battery,3,2,3\nL,2,load,0,3,1\n"


def test_a_battery_or_load_without_a_column_asks_for_its_capacity_and_degrades_nothing(site_with):
    site = site_with(ders=STORAGE, prices=None, load=None, generation=table("PV", 1, 1, 1, 1))
    inputs = four_hours(site)
    assert (inputs.forecast_mw.tolist(), inputs.fallbacks, inputs.warnings) == ([[1, 3, 0]] * 4, (), ())


def test_a_battery_with_a_column_asks_for_nothing_while_it_charges_and_a_hole_is_marked(site_with):
    generation = table("PV,B,L", "1,2,-1", "1,-3,", "1,,0", "1,0,0")
    inputs = four_hours(site_with(ders=STORAGE, prices=None, load=None, generation=generation))
    assert (inputs.forecast_mw[:, 1].tolist(), marked(inputs)) == ([2, 0, 3, 0], [("generation", (2,))])


def test_each_series_has_its_own_stamps_and_unit(site_with, tmp_path):
    def metered(header, row):
        return table(header, *(row.format(value) for value in (9000, 1000, 2000, 3000, 4000)))

    (tmp_path / "capacity.csv").write_text(metered("capacity_mw", "{}"))
    (tmp_path / "actual.csv").write_text(metered("load.0.p_mw", "{}"))
    form = {"stamps": "end", "unit": "kWh"}
    site = site_with(
        prices=metered("price", "{}"),
        generation=metered("PV,WIND,CHP", "{},0,0"),
        load=metered("load.0.p_mw", "{}"),
        settings={
            "prices": {"stamps": "end", "unit": "öre/kWh", "rate_to_eur": 0.1},
            "generation": form,
            "load": form,
            "grid": {"capacity_mw": "capacity.csv", **form},
            "risk": {"pct": 2, "actual": "actual.csv", "unit": "W"},
        },
    )
    inputs = four_hours(site)
    powers = inputs.forecast_mw[:, 0], inputs.demand.values[:, 0], inputs.site_capacity_mw
    assert [mw.tolist() for mw in powers] == [[1, 2, 3, 4]] * 3
    assert (inputs.price_eur_per_mwh.tolist(), inputs.fallbacks) == ([1000, 2000, 3000, 4000], ())
    assert inputs.history.actual.values[-1].tolist() == [0.009]
