from dataclasses import replace
from datetime import timedelta

import pytest
from pydantic import SecretStr

from config.errors import InputError
from scheduler.domain.horizon import Horizon
from scheduler.domain.standing import Change, Outage
from scheduler.intake.feeds.gathering import Feeds, FeedState, gather_inputs
from scheduler.intake.feeds.locations import UNREADABLE, Watch
from tests.scheduler.intake.feeds.test_align import START, marked
from tests.support.feed_server import Answer
from tests.support.replies import utc
from tests.support.sites import feeder

NOW = utc(START)
HORIZON = Horizon(NOW, 4, 60)
UNREAD = [("outages", (0, 1, 2, 3))]
LIST = """start,end,element,state,reason
2026-07-20,2026-07-25,line.0,50%,over
2026-07-25 01:00,2026-07-25 02:00,line.1,out,joint
2026-08-01,,line.0,85%,summer
"""
JOINT = Outage(utc("2026-07-24T23:00"), utc("2026-07-25T00:00"), Change("line 1", "out"), "joint")
SUMMER = Outage(utc("2026-07-31T22:00"), None, Change("line 0", 0.85), "summer")


@pytest.fixture
def listed(tmp_path):
    (tmp_path / "outages.csv").write_text(LIST)
    return tmp_path / "outages.csv"


@pytest.fixture
def site(site_with, listed):
    return site_with(settings={"grid": {"outages": listed.name}})


def test_a_command_gets_the_rows_that_touch_its_horizon(site):
    inputs = gather_inputs(site, HORIZON, NOW)
    assert (inputs.outages, inputs.fallbacks) == ((JOINT,), ())


def test_a_malformed_list_stops_a_command_and_a_first_start(site, listed):
    listed.write_text(LIST.replace("line.1", "line.9"))
    with pytest.raises(InputError, match=r"outages\.csv, row 3"):
        gather_inputs(site, HORIZON, NOW)
    with pytest.raises(InputError, match=r"outages\.csv, row 3"):
        Feeds().gather(site, HORIZON, NOW, strict=True)


def test_a_list_at_a_url_that_fails_is_not_an_empty_one_and_its_key_stays_secret(site_with, server):
    site = site_with(settings={"grid": {"outages": f"{server.url}/works.csv?key=very-secret-key"}})
    server.serve(LIST, Answer(status=404))
    assert gather_inputs(site, HORIZON, NOW).outages == (JOINT,)
    inputs = gather_inputs(site, HORIZON, NOW)
    assert (inputs.outages, marked(inputs)) == (None, UNREAD)
    assert inputs.fallbacks[0].message.endswith(f"its floor. Cause: {server.address}: HTTP 404 Not Found")


def test_the_daemon_keeps_the_last_good_list_until_there_is_another(site, listed):
    feeds = Feeds()
    feeds.gather(site, HORIZON, NOW)
    listed.write_text("")
    inputs = feeds.gather(site, HORIZON, NOW + timedelta(minutes=1))
    assert (inputs.outages, marked(inputs)) == ((JOINT, SUMMER), UNREAD)
    assert feeds.states["outages"] == FeedState("file", NOW, 1, f"{listed}: is empty")
    listed.write_text("start,end,element,state\n")
    inputs = feeds.gather(site, HORIZON, NOW)
    assert (inputs.outages, inputs.fallbacks) == ((), ())


def test_works_beyond_the_stored_run_survive_a_restart_with_a_damaged_list(site, listed):
    stored, restarted = Feeds().gather(site, HORIZON, NOW), Feeds()
    listed.unlink()
    assert restarted.gather(site, HORIZON, NOW).outages is None
    restarted.remember(stored)
    august = utc("2026-08-02T00:00")
    assert restarted.gather(site, Horizon(august, 4, 60), august, strict=True).outages == (SUMMER,)


def test_a_list_that_no_longer_fits_the_network_does_not_stand_in(site):
    feeds, renumbered = Feeds(), feeder()
    feeds.gather(site, HORIZON, NOW)
    renumbered.line.index = [0, 5]
    inputs = feeds.gather(replace(site, net=renumbered), HORIZON, NOW)
    assert (inputs.outages, marked(inputs)) == (None, UNREAD)


def test_a_watch_sees_an_edit_of_the_same_size_and_a_loss(listed):
    watch = Watch(listed)
    first = watch.mark(NOW)
    listed.write_text(LIST)
    assert watch.mark(NOW) == first
    listed.write_text(LIST.replace("85%", "75%"))
    assert watch.mark(NOW) not in (first, UNREADABLE)
    listed.unlink()
    assert watch.mark(NOW) == UNREADABLE


def test_a_watch_leaves_a_server_alone_for_as_long_as_it_asks(server):
    watch = Watch(SecretStr(server.url))
    server.serve(LIST, Answer(status=429, headers={"Retry-After": 60}), LIST)
    marks = [watch.mark(NOW + timedelta(seconds=seconds)) for seconds in (0, 10, 69, 70)]
    assert (marks[1:], len(server.asked)) == ([UNREADABLE, UNREADABLE, marks[0]], 3)
