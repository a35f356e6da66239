"""The reports in a real browser with no network."""

from contextlib import ExitStack
from datetime import UTC, datetime

import numpy as np
import pandapower as pp
import pytest

from scheduler.domain.comparison import Comparison
from scheduler.domain.inputs import Fallback
from scheduler.domain.plan import Spread, Utilisation
from scheduler.domain.site import Site
from scheduler.report.findings import Verdict
from scheduler.report.frame import Page, Section, Table, render
from scheduler.report.page import comparison_report, plan_report
from tests.support.browser import chromium, open_tab
from tests.support.plans import der, plan_as_run, plan_of, verdict
from tests.support.sites import DAY, feeder, write_site

FIGURES = {
    "day-profile": "(MW)",
    "map": "Worst loading",
    "heat-map": "Curtailed (% of available)",
    "ac-check": "(p.u.)",
    "loading-boxes": "Safe loading (80%)",
    "loading-per-line": "Hard limit (100%)",
    "severity": "(% of available)",
    "intervals": "(steps)",
    "variability": "(share)",
    "consistency": "DERs at or below (%)",
    "injection": "% of capacity",
    "revenue": "(EUR per MW)",
    "price": "Price (EUR/MWh)",
}
"""Each figure, and a unit or label that it must show."""
LONG_TABLE = Table("long", "Long", "", ["Row"], [[str(row)] for row in range(40)])
COLOURED_MARKS = """figure => [...figure.querySelectorAll('svg path, svg use, svg image')].filter(mark => {
    const box = mark.getBoundingClientRect(), style = getComputedStyle(mark);
    const paints = [style.fill, style.stroke].map(paint => paint.match(/\\d+/g) ?? [0]);
    const coloured = paints.some(rgb => Math.max(...rgb) - Math.min(...rgb) > 60);
    const clipped = mark.closest('[clip-path]');  // as data are, and legends are not
    return clipped && box.width + box.height > 4 && (mark.tagName == 'image' || coloured);
}).length"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def view(browser, tmp_path):
    """Open a report, and afterwards see that it raised no error and asked for nothing."""
    with ExitStack() as stack:
        tabs = []

        def open_report(html):
            path = tmp_path / "viewed.html"
            path.write_text(html, encoding="utf-8")
            tabs.append(stack.enter_context(open_tab(browser, path.as_uri())))
            return tabs[-1].page

        yield open_report
        assert [(tab.errors, tab.outside) for tab in tabs] == [([], [])]


def site_for(plan, net=None):
    return Site(settings=None, register=plan.register, net=net or feeder())


def labels(page, figure):
    return page.locator(f"#{figure} svg text").all_text_contents()


@pytest.mark.parametrize(("command", "extra"), [("plan", {}), ("compare", {"exposure": "Highest loading (%)"})])
def test_every_figure_is_drawn(nonfirm, view, tmp_path, command, extra):
    outcome = nonfirm(command, write_site(tmp_path / "site"), "--day", DAY, "--report", tmp_path / "report.html")
    assert outcome.code == 0
    page = view((tmp_path / "report.html").read_text(encoding="utf-8"))

    assert page.inner_text("#verdict").startswith("Passed")
    assert sorted(page.eval_on_selector_all("figure", "all => all.map(one => one.id)")) == sorted(FIGURES | extra)
    for figure, unit in (FIGURES | extra).items():
        assert page.locator(f"#{figure}").evaluate(COLOURED_MARKS), figure
        assert any(unit in text for text in labels(page, figure)), figure
    assert {"line 1 (Cable B)", "PV", "WIND", "CHP"} <= set(labels(page, "map"))
    assert labels(page, "intervals")[:3] == ["PV", "WIND", "CHP"]
    assert ("lifo-only" in labels(page, "loading-boxes")) == (command == "compare")
    ids = page.eval_on_selector_all("[id]", "all => all.map(one => one.id)")
    assert len(ids) == len(set(ids))


def test_names_stay_text_and_a_25_hour_day_keeps_its_hours(view):
    name = "$a_1$ <script>alert(1)"
    plan = plan_of(
        np.full((25, 2), 2.0),
        np.ones((25, 2)),
        ders=[der("_hidden", group="<b>east</b>"), der("junior", priority=2, group="<b>east</b>")],
        start=datetime(2026, 10, 24, 22, tzinfo=UTC),
        element_names={"line 0": name},
        warnings=("<img src=x> 東京",),
    )
    page = view(plan_report(site_for(plan), plan))

    assert page.locator("script, img, b").count() == 0
    assert f"line 0 ({name})" in labels(page, "loading-per-line")
    assert name in page.inner_text("#binds")
    assert "<img src=x> 東京" in page.inner_text("#warnings")
    assert "_hidden" in labels(page, "heat-map")
    assert "Time (Europe/Amsterdam; 25 hours, as the clocks change)" in labels(page, "day-profile")
    x = {tick.text_content(): tick.bounding_box()["x"] for tick in page.locator("#day-profile text").all()}
    assert (x["03:00"] - x["00:00"]) / (x["06:00"] - x["03:00"]) == pytest.approx(4 / 3, abs=0.02)


def test_a_plan_with_no_power_flow_price_or_availability_says_so(view):
    plan = plan_of(
        [[0], [0]],
        price_eur_per_mwh=[None, None],
        verdicts=(verdict(passed=False, degraded=True, limit=None, secure=None, exposure=None),) * 2,
        utilisation=Utilisation(None, {}),
        fallbacks=(Fallback("load", (0, 1), "The load feed is down."),),
    )
    page = view(plan_report(site_for(plan), plan))

    assert page.inner_text("#verdict").startswith("Degraded")
    assert "The load feed is down." in page.inner_text("#verdict")
    assert "no loading to show" in labels(page, "loading-boxes")[0]
    assert "The plan has no prices." in labels(page, "price")
    assert "nan" not in page.inner_text("body").lower().split()


def test_works_margins_and_imports_have_their_parts(view):
    plan = plan_as_run()
    page = view(plan_report(site_for(plan), plan))

    def rows(table):
        return [row.split("\t") for row in page.locator(f"#{table} tbody tr").all_inner_texts()]

    assert rows("binds") == [["trafo 1, loading limit if trafo 0 trips, with line 0 out", "01:00-02:00", "2", "4.00"]]
    assert rows("import-binds") == [["bus 0, lower voltage limit if trafo 0 trips", "02:00-03:00", "2", "4.00"]]
    assert rows("works") == [["line 0 (Farm road) out", "01:00-02:00"]]
    assert rows("failed") == [["line 7", "01:00-02:00"]]
    assert rows("margins") == [["trafo 1, loading limit", "01:00-02:00", "4.5 points"]]
    assert [label for label in labels(page, "import-heat-map") if label in plan.register.ids] == ["BAT", "PUMP"]
    assert page.locator("#import-profile").evaluate(COLOURED_MARKS)
    assert {"Import limits", "That element's own limit"} <= set(labels(page, "ac-check"))
    assert "Works or rating" in labels(page, "map")


def test_a_long_table_unfolds(view):
    page = view(render(Page("Kind", "Title", "", Verdict("passed", ""), [], [Section("s", "S", [LONG_TABLE])])))

    assert page.locator("#long tbody tr:visible").count() == 10
    page.click("text=Show all 40 rows")
    assert page.locator("#long tbody tr:visible").count() == 40


def test_a_site_without_ders_still_gets_its_verdict():
    plan = plan_of([[], []])
    assert "The limits pass the AC check in all 2 steps." in plan_report(site_for(plan), plan)


@pytest.mark.soak
def test_three_plans_of_a_thousand_ders_stay_under_10_mb():
    random = np.random.default_rng(0)  # noise is the worst case for pictures
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 5501, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, random.integers(np.arange(5500) + 1), np.arange(5500) + 1, 1, 1, 1, 0, 1)
    branches = {f"line {index}": Spread(*np.sort(random.uniform(0, 100, 5)), 50) for index in range(5500)}
    ders = [der(f"G{rank}", priority=rank, bus=5 * rank) for rank in range(1000)]
    available = random.uniform(0, 10, (96, 1000))
    plans = {
        policy: plan_of(
            available,
            available * random.random(available.shape),
            ders=ders,
            step_minutes=15,
            utilisation=Utilisation(branches["line 0"], branches),
        )
        for policy in ("bilevel", "opf-only", "lifo-only")
    }

    html = comparison_report(site_for(plans["bilevel"], net), Comparison(plans, plans["bilevel"].idle))

    assert len(html.encode()) < 10e6
    assert "(30 of 1,000 named)" in html
