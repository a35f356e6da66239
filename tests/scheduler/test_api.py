import json
import re
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from scheduler import api
from tests.support.sites import DAY, write_site

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/python-api.md").read_text()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A site capacity of 3 MW binds long before the cables do."""
    return api.load_site(str(write_site(tmp_path_factory.mktemp("site"), settings={"grid": {"capacity_mw": 3}})))


@pytest.fixture(scope="module")
def result(site):
    return api.plan(api.with_allocation(site, priority="lifo-strict"), date(2026, 7, 25))


def test_the_example_in_the_manual_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)

    assert names["limits"].shape == (24, 13)
    assert list(names["policies"].index) == ["bilevel", "opf-only", "lifo-only"]


def test_the_manual_names_everything_public(result):
    members = [name for kind in (api.PlanResult, api.ComparisonResult) for name in vars(kind) if name[0] != "_"]
    columns = [*result.schedule(), *result.steps(), *result.branches()]
    assert [name for name in [*api.__all__, *members, *columns] if f"`{name}" not in MANUAL] == []


def test_the_manual_defines_every_kpi(result):
    page = (ROOT / "docs/kpis.md").read_text()
    assert [name for name in [*vars(result.kpis), *result.ders()] if f"`{name}`" not in page] == []


def test_the_schedule_is_indexed_by_local_time_and_der(result):
    noon = result.schedule().loc[pd.Timestamp("2026-07-25 12:00", tz="Europe/Amsterdam")]

    assert noon.allocated_mw.to_dict() == approx({"PV": 3, "WIND": 0, "CHP": 0}, abs=1e-5)
    assert noon.idle.to_dict() == {"PV": False, "WIND": False, "CHP": True}
    assert noon.cause.to_dict() == {"PV": "site-capacity", "WIND": "priority", "CHP": "priority"}


def test_the_tables_hold_kpis_and_verdicts(result):
    assert result.ders().curtailed_mwh.to_dict() == approx({"PV": 10, "WIND": 30, "CHP": 48}, abs=1e-3)
    assert result.steps().passed.all()
    assert result.steps().price_eur_per_mwh.iloc[[9, 10]].tolist() == [80, 20]


def test_line_utilisation_is_the_current_over_the_rating(result):
    # All day 3 MW pass cable B. At 20 kV that is 86.6 A of its 145 A, or 59.7%; the voltage there is 0.2% higher.
    assert result.branches().loc["line 1"].tolist() == approx([59.7 / 1.002] * 6, abs=0.1)
    # Cable A carries 2 MW and 0.2 Mvar, 58.0 A or 40.0%.
    lines = result.kpis.line_loading_pct
    assert (lines.min, lines.mean, lines.max) == approx((40.0, 49.8, 59.6), abs=0.2)


def test_a_saved_plan_gives_the_same_tables_but_no_report(result, tmp_path):
    (tmp_path / "plan.json").write_text(result.to_json())
    saved = api.read_plan(tmp_path / "plan.json")

    pd.testing.assert_frame_equal(saved.schedule(), result.schedule())
    assert "site capacity of 3.00 MW" in saved.explain("PV", at=saved.steps().index[12])
    with pytest.raises(api.NonfirmError, match="does not hold the grid"):
        saved.to_html()


def test_a_comparison_gives_its_plans_and_both_files(site):
    comparison = api.compare(site, DAY)

    assert comparison.policies().allocated_mwh.tolist() == approx([3 * 24] * 3, abs=1e-3)
    assert (
        json.loads(comparison.to_json())["opf-only"]["id"] == json.loads(comparison.plans["opf-only"].to_json())["id"]
    )
    assert "<title>Policies compared: north, Saturday 25 July 2026</title>" in comparison.to_html()


def test_changing_a_table_leaves_the_plan_alone(result):
    before, table = result.to_csv(), result.schedule()
    table.loc[:, "limit_mw"] = -1.0
    assert result.to_csv() == before


def test_bad_arguments_are_input_errors(site):
    with pytest.raises(api.InputError, match=r"\[allocation\], priority: .*'lifo-strict'"):
        api.with_allocation(site, priority="fifo")
    with pytest.raises(api.InputError, match="'tomorrow' is not a date"):
        api.plan(site, "tomorrow")
    with pytest.raises(api.InputError, match="the day must lie in the years"):
        api.compare(site, "9999-12-31")


def test_tried_works_give_a_table_of_their_cost(site, result, tmp_path):
    (tmp_path / "works.csv").write_text("start,end,element,state\n2026-07-25 00:00,2026-07-25 02:00,line.1,out\n")
    tried = api.plan(site, DAY, outages=tmp_path / "works.csv")

    assert tried.works_cost().lost_mwh.sum() == approx(2 * 3, abs=1e-3)
    assert tried.steps().works.tolist()[:3] == ["line 1 out", "line 1 out", ""]
    assert (~tried.schedule().supplied).sum() == 2 * 3
    assert "What the tried works cost each DER" in tried.to_html()
    with pytest.raises(api.NonfirmError, match="No works were tried"):
        result.works_cost()
    with pytest.raises(api.InputError, match="workers"):
        api.plan(site, DAY, workers=0)
