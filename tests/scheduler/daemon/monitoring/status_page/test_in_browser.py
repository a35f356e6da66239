import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from config.service import HttpSettings
from scheduler.daemon.delivery.telemetry import HandoverState
from scheduler.daemon.monitoring.server import WebServer
from scheduler.daemon.store.overrides import Override
from scheduler.domain.live import LiveState, Trim
from scheduler.domain.points import Point, PointState
from scheduler.domain.standing import Change, Outage
from tests.support.browser import chromium, open_tab
from tests.support.plans import der, plan_of
from tests.support.programs import eventually
from tests.support.snapshots import MINUTE, NOW, START, as_run, day_plan, healthy, troubles, watching

MARKUP = "</title><img src=x onerror='document.title=1'> & \"{{ 7*7 }}\" <b>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


class Watched:
    """The page of a daemon whose snapshot the test sets. Waiting winds the page's clock forward."""

    def __init__(self, snapshot):
        self.snapshot = snapshot
        self.server = WebServer(HttpSettings(port=0), self._answer)
        self.answering = threading.Event()
        self.answering.set()

    def _answer(self):
        self.answering.wait()
        return self.snapshot

    def headlines(self):
        return self.page.locator("h1:visible").all_inner_texts()

    def comes_to_say(self, headline):
        eventually(lambda: self.page.clock.run_for(1000) or self.headlines() == [headline])


@contextmanager
def watch(browser, snapshot, **options):
    watched = Watched(snapshot)
    with watched.server, open_tab(browser, watched.server.url, fake_clock=True, **options) as tab:
        watched.tab, watched.page = tab, tab.page
        yield watched
        assert tab.outside == []


def too_wide(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_the_page_is_healthy_then_degraded_then_stale_and_recovers(browser):
    with watch(browser, healthy()) as seen:
        assert seen.headlines() == ["All is well"]
        assert "Sat 25 Jul, 10:20:00 CEST" in seen.page.inner_text("header")
        assert not seen.page.is_visible("#findings")

        seen.snapshot = troubles("No prices from 2026-07-25T11:00:00Z.")["NonfirmPlanDegraded"]
        seen.comes_to_say("Degraded")
        assert "No prices from 13:00." in seen.page.inner_text("#findings")
        assert seen.tab.errors == []

        seen.server.stop()
        seen.comes_to_say("This page is stale")
        assert "since 10:20:00 CEST" in seen.page.inner_text("#stale")
        assert seen.page.title() == "Stale · north · nonfirm"

        with WebServer(HttpSettings(port=seen.server.port), healthy):
            seen.comes_to_say("All is well")


def test_a_daemon_that_hangs_makes_the_page_stale(browser):
    with watch(browser, healthy()) as seen:
        seen.answering.clear()
        seen.comes_to_say("This page is stale")
        seen.answering.set()
        seen.comes_to_say("All is well")


def test_a_proxys_login_page_is_not_taken_for_the_daemon(browser):
    with watch(browser, healthy()) as seen:
        seen.page.route(seen.server.url, lambda route: route.fulfill(content_type="text/html", body="<h1>Log in</h1>"))
        seen.comes_to_say("This page is stale")


def test_users_text_stays_text_on_a_first_load_and_on_a_refresh(browser):
    broken = troubles(MARKUP)
    snapshot = replace(
        healthy(day_plan(element_names={"line 0": MARKUP}, warnings=(MARKUP + "x" * 300,))),
        store_error=MARKUP,
        feeds=broken["NonfirmFeedDown"].feeds,
        overrides=(Override("B", 1.5, NOW + 60 * MINUTE, MARKUP + "\udcff", NOW, MARKUP),),
    )
    with watch(browser, healthy(), width=360) as seen:
        seen.snapshot = snapshot
        seen.comes_to_say("Act now")
        for _ in range(2):
            counts = [
                seen.page.inner_text(f"#{part}").count(MARKUP) for part in ("tiles", "findings", "overrides", "notes")
            ]
            assert counts == [1, 2, 2, 1]
            assert seen.page.locator("img").count() == 0
            assert not too_wide(seen.page)
            seen.page.goto(f"{seen.server.url}?der=%22%3E%3Cimg%3E&page=many")
        assert seen.page.input_value("input") == '"><img>'
        assert "B capped at 1.50 MW until 11:20" in seen.page.inner_text("#overrides")
        assert seen.tab.errors == []


def test_a_thousand_ders_fit_a_phone_with_the_silent_one_first_and_any_can_be_found(browser):
    ders = [der(f"LV-{number}", capacity_mw=0.03) for number in range(1000)]
    plan = plan_of(np.full((96, 1000), 0.0125), ders=ders, start=START, step_minutes=15)
    with watch(browser, healthy(plan, handover=HandoverState(silent={"LV-800": NOW})), width=360) as seen:
        page, rows = seen.page, seen.page.locator("#der-rows tbody th")
        assert (rows.count(), rows.first.inner_text().strip()) == (25, "LV-800")
        assert page.locator("#der-rows tbody b").first.inner_text() == "12.5"  # kW
        assert not too_wide(page)
        with page.expect_navigation():
            page.click("text=Next")
        assert rows.first.inner_text().strip() == "LV-24"

        page.fill("input", "lv-999")
        eventually(lambda: rows.count() == 1)
        seen.snapshot = healthy(plan)
        seen.comes_to_say("All is well")
        assert (rows.inner_text().strip(), page.input_value("input:focus")) == ("LV-999", "lv-999")


def test_cases_works_live_control_and_caps_appear_on_a_page_that_was_open_before(browser):
    with watch(browser, healthy()) as seen:
        assert not (seen.page.is_visible("#live") or seen.page.is_visible("#caps"))
        seen.snapshot = as_run()
        eventually(lambda: seen.page.clock.run_for(1000) or seen.page.is_visible("#points"))

        def text(part):
            return " ".join(seen.page.inner_text(part).split())

        assert "1 trim and 1 lease in force." in text("#verdict")
        assert "Live control Release 3 of 3 points good" in text("#tiles")
        assert "feeder.p line 0 -4.20 -4.25 -3.50 MW Good" in text("#points")
        assert "until 11:00 unless renewed. Line 0 at 104.0% (limit 100.0%). PV trimmed to 2.50 MW" in text("#actions")
        assert "BAT raised to 1.75 MW (planned 1.00 MW)" in text("#actions")
        assert "trafo 1 at 115.5% if trafo 0 trips, with line 0 out" in text("#binding")
        assert "4.00 MW of export withheld from BAT and PV. The margin is 4.5 points." in text("#binding")
        assert text("#works").endswith(
            "line 0 (Farm road) out until 11:00 cable joint line 5 rated 85% from 11:30 until further notice hot soil"
        )
        assert "the site capped at 5.00 MW of import until 11:20" in text("#overrides")
        assert "BAT (import) 79% 79.0 of 100 MWh 1 Jan 2027 0.00 EUR PV 40%" in text("#caps")
        assert "cost 0.750 MWh (7.50 EUR) in this plan" in text("#notes")
        assert seen.tab.errors == []


def test_many_points_fit_a_phone_with_the_bad_one_first_and_shadow_says_what_it_would_do(browser):
    points = tuple(Point(f"feeder-{number}.p", f"line {number}", "p_mw") for number in range(100))
    states = [PointState(point.id, "good", NOW, 1.0, 1.0, 1.0) for point in points]
    states[70] = PointState("feeder-70.p", "contradicted", NOW, -1.0, 1.0, 1.0, MARKUP)
    would = LiveState(shadow_trims=(Trim("PV", 2.0, 2.0, None, NOW, NOW + MINUTE, MARKUP),))
    live = replace(watching("shadow", would, points=tuple(states)), points=points)
    outages = (Outage(START, None, Change("line 0", "out"), MARKUP),)
    with watch(browser, as_run(live=live, outages=outages), width=360) as seen:
        page, rows = seen.page, seen.page.locator("#points tbody th")
        assert (rows.count(), rows.first.inner_text().strip()) == (16, "feeder-70.p")
        assert "PV would be trimmed to 2.00 MW" in page.inner_text("#actions")
        assert [page.inner_text(f"#{part}").count(MARKUP) for part in ("findings", "actions", "works")] == [1, 1, 1]
        assert not too_wide(page)
        with page.expect_navigation():
            page.click("text=Show all")
        assert rows.count() == 100
