import csv
import json
import re
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.browser import chromium, open_tab
from tests.support.counted_day import NEIGHBOUR, counted_day
from tests.support.simulation import NOON, Simulation, limits

DAY = "--from", "2026-10-25", "--to", "2026-10-25"
FIGURES = "curtailed_mwh curtailed_hours limited_hours weighted_hours unsupplied_hours excess_mwh compensation_eur"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Days later, when the day's runs, revisions, override and trim have been pruned."""
    sim = counted_day(tmp_path_factory.mktemp("site"), name="-A", cap_mwh=15, cap_hours=20, excess_eur_per_mwh=33.33)
    sim.now += timedelta(days=3)
    sim.replan(limits({"-A": 10, NEIGHBOUR: 10}, start=sim.now, id="later")).advance(600, tick=60).crash()
    return sim.site


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_each_curtailment_is_listed_with_its_cause_after_its_records_are_gone(site, nonfirm, tmp_path):
    assert not json.loads(nonfirm("history", site, "--json").out)["events"][0]["time"].startswith("2026-10-25")
    outcome = nonfirm("statement", site, *DAY, "--der=-A", "--csv", tmp_path / "rows.csv")
    rows = rows_of(tmp_path / "rows.csv")
    assert [
        (row["start"][11:16], row["cause"], float(row["curtailed_mwh"]), float(row["excess_mwh"])) for row in rows
    ] == [
        ("00:00", "priority", 3, 0),
        ("01:30", "trim", 2.5, 0),
        ("02:00", "priority", 2, 0),
        ("03:00", "override", 5.25, 0),
        ("03:45", "priority", 0.5, 0),
        ("04:00", "offline", 2, 0.25),
        ("04:30", "priority", 3, 3),
        ("06:00", "forecast", 0, 0),
    ]
    assert rows[0]["explanation"] == "Order of priority: loading of line 0, if trafo 0 trips, during works"
    assert re.search(r"2026-10-25 02:00 CEST +02:30 CET +6\.000 +3\.0000 +1\.500", outcome.out)
    assert "18.2500 of 15 MWh curtailed (122%, spent)" in outcome.out
    assert "3.2500 MWh were curtailed beyond the cap in this contract year: 108.32 EUR" in outcome.out


def test_it_names_no_other_owner_and_no_cell_is_a_formula(site, nonfirm, tmp_path):
    files = tmp_path / "rows.csv", tmp_path / "page.html"
    outcome = nonfirm("statement", site, *DAY, "--der=-A", "--csv", files[0], "--report", files[1])
    as_json = nonfirm("statement", site, *DAY, "--der=-A", "--json").out
    assert not any(
        NEIGHBOUR in text for text in (outcome.out, outcome.err, as_json, *(one.read_text() for one in files))
    )
    assert {row["der"] for row in rows_of(files[0])} == {"'-A"}
    assert not any(cell.startswith(tuple("=+-@")) for row in rows_of(files[0]) for cell in row.values())
    whole = nonfirm("statement", site, *DAY, "--csv", files[0])
    assert NEIGHBOUR in whole.out and "covers every DER" in whole.err


def test_totals_equal_the_rows_and_statements_add_up_however_the_figures_round(tmp_path, nonfirm):
    ders = "id,bus,kind,capacity_mw,priority,cap_mwh,excess_eur_per_mwh\nA,1,pv,10,1,11.11,77.77\n"
    start = NOON + timedelta(hours=11)
    sim = Simulation(tmp_path, limits(*[{"A": 7.777777}] * 3, start=start), now=start, ders=ders).start()
    for _ in range(40):
        sim.override("A", 1.234567, minutes=2).advance(127, tick=120).advance(53, tick=53)

    def drawn(first, last):
        days = "--from", f"2026-07-{first}", "--to", f"2026-07-{last}"
        text = nonfirm("statement", sim.site, *days, "--json", "--csv", tmp_path / "rows.csv").out
        [account], rows = json.loads(text, parse_float=Decimal)["accounts"], rows_of(tmp_path / "rows.csv")
        assert account["total"] == {name: sum(Decimal(row[name]) for row in rows) for name in FIGURES.split()}
        return account["total"]

    first, second, both = drawn(25, 25), drawn(26, 26), drawn(25, 26)
    assert both == {name: first[name] + second[name] for name in both}
    exact_mwh = 40 * (120 * (10 - 1.234567) + 60 * (10 - 7.777777)) / 3600
    assert float(both["curtailed_mwh"]) == round(exact_mwh, 4)
    assert float(both["compensation_eur"]) == round((exact_mwh - 11.11) * 77.77, 2)


def test_a_period_across_an_anniversary_holds_each_year_against_the_cap(tmp_path, nonfirm):
    ders = "id,bus,kind,capacity_mw,priority,cap_pct,contract_start\nA,1,pv,10,1,25,2020-07-26\n"
    start = NOON + timedelta(hours=10)
    sim = Simulation(tmp_path, limits({"A": 4}, {"A": 8}, {"A": 9}, start=start), now=start, ders=ders).start()
    sim.advance(3 * 3600, tick=3600)
    text = nonfirm("statement", sim.site, "--from", "2026-07-25", "--to", "2026-07-26", "--json").out
    years = json.loads(text)["accounts"][0]["years"]
    assert [(year["year_start"], year["caps"]["cap_pct"]["used"], year["excess_mwh"]) for year in years] == [
        ("2025-07-26", 40, 3),
        ("2026-07-26", 10, 0),
    ]


def test_a_der_that_has_left_the_register_and_a_broken_register_still_get_a_statement(tmp_path, nonfirm):
    sim = Simulation(tmp_path, limits({"Gone": 8}, contracts={"Gone": {"cap_mwh": 4}})).start().advance(3600, tick=3600)
    command = "statement", sim.site, "--from", "2026-07-25", "--to", "2026-07-25", "--der", "Gone"
    assert "2.0000 of 4 MWh" in nonfirm(*command).out
    (tmp_path / "ders.csv").write_text("id\n")
    outcome = nonfirm(*command)
    assert "2.0000 of 4 MWh" in outcome.out and "The register cannot be read" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--from", "2026-10-26", "--to", "2026-10-25"), "is before --from"),
        (("--from", "2026-10-25", "--to", "9999-12-31"), "the year must be"),
        ((*DAY, "--der", "Rivl"), 'has no DER "Rivl"; did you mean "Rival"?'),
        ((*DAY, "--csv", "STORE"), "is one of the site's own files"),
    ],
)
def test_a_bad_request_is_refused(site, nonfirm, arguments, cause):
    outcome = nonfirm(
        "statement", site, *(site.with_name("nonfirm.db") if one == "STORE" else one for one in arguments)
    )
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.soak
def test_the_page_fits_a_phone_fetches_nothing_and_its_total_is_that_of_its_rows(site, nonfirm, tmp_path):
    nonfirm("statement", site, *DAY, "--der=-A", "--report", tmp_path / "page.html")
    with chromium() as browser, open_tab(browser, (tmp_path / "page.html").as_uri(), width=390) as tab:
        rows = tab.page.locator(".rows tbody td:last-child").all_inner_texts()
        assert str(sum(map(Decimal, rows))) == tab.page.locator("tfoot td:last-child").inner_text() == "108.32"
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 390
        assert (tab.errors, tab.outside) == ([], [])
