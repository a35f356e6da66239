import pytest

from scheduler.studies.replay.report.page import replay_report
from tests.support.browser import chromium, open_tab
from tests.support.replays import hourly, run, write_capped_site
from tests.support.sites import feeder, write_site

MARKUP = "<img src=x> $a$"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def rows(tab, table):
    return [row.split("\t") for row in tab.page.locator(f"#{table} tbody tr").all_inner_texts()]


def test_it_opens_offline_with_every_figure_and_users_names_as_text(browser, tmp_path):
    net = feeder()
    net.line.loc[0, "name"] = MARKUP
    site_file = write_site(
        tmp_path,
        net=net,
        ders="id,bus,kind,capacity_mw,priority\nNEW,1,wind,9,1\n",
        generation=hourly("NEW", lambda hour: 9 * (hour == 3), "", 1),
        settings={"allocation": {"penalty_eur_per_h": 0}},
    )
    (tmp_path / "actual.csv").write_text("time,load.scale\n00:00,0.5\n")
    (tmp_path / "r.html").write_text(replay_report(run(site_file, days=3, load=tmp_path / "actual.csv")))

    with open_tab(browser, (tmp_path / "r.html").as_uri()) as tab:
        for figure in ("by-month", "by-hour", "by-day", "limiters", "by-rank", "breaches-by-day"):
            assert tab.page.locator(f"#{figure} svg path").count() > 5
        assert "only 2 of 3 days" in tab.page.inner_text("#verdict")
        assert "Left out" in tab.page.text_content("#by-day") and rows(tab, "failed-days")[0][0] == "2026-07-31"
        ((der, _, cause, available_mwh, curtailed_mwh, *_),) = rows(tab, "ders")
        assert (der, cause, available_mwh) == ("NEW", "line 0", "33.0")
        assert rows(tab, "causes")[0][0] == f"line 0 ({MARKUP}), loading"
        assert float(curtailed_mwh) == pytest.approx(9 - 1 - 5.02, abs=0.05)  # less the load and the cable's rating
        assert rows(tab, "breaches")[0][:3] == [f"line 0 ({MARKUP})", "2026-07-30 03:00", "1"]
        assert (tab.errors, tab.outside, tab.page.locator("img").count()) == ([], [], 0)


def test_without_curtailment_or_prices_it_says_so(tmp_path):
    page = replay_report(run(write_capped_site(tmp_path, prices=None, generation="time,A,B\n00:00,0,0\n")))

    assert "Nothing is curtailed." in page and "there are no prices" in page
    assert "Forecast error" not in page and ">nan" not in page
