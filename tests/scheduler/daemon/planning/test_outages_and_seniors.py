"""The real planner on the small site. Its cable takes 5.02 MW, and 2.51 MW at half its rating."""

from datetime import timedelta

import pandapower as pp
import pytest

from config.load import load_settings
from scheduler.daemon.planning import planner
from scheduler.daemon.planning.jobs import RunJob
from scheduler.domain.standing import Change
from tests.support.simulation import NOON, Simulation
from tests.support.sites import feeder, write_site

NAMES = ("PV", "WIND", "CHP")
NONE = "start,end,element,state,reason\n"
HALF = NONE + "2026-07-25T12:00:00+02:00,2026-07-25T13:00:00+02:00,line.1,50%,joint\n"
NEXT_WEEK = "2026-08-01T12:00:00+02:00,,line.1,50%,joint\n"


@pytest.fixture
def site(tmp_path):
    def start(outages=NONE):
        (tmp_path / "outages.csv").write_text(outages)
        settings = {"grid": {"outages": "outages.csv"}, "allocation": {"penalty_eur_per_h": 0}}
        now = NOON + timedelta(minutes=1)
        return Simulation(tmp_path, gateways=NAMES, now=now, settings=settings, prices=None).start().advance(5)

    return start


def test_new_works_lower_the_promised_limits_of_their_hour_alone(site, tmp_path):
    sim = site()
    before = sim.schedule("PV")
    assert len(sim.advance(60).jobs) == 2 and sim.snapshot.runs.counts["ok"] == 1  # the first look found nothing new
    (tmp_path / "outages.csv").write_text(HALF)
    assert sum(sim.advance(5).following.values()) == pytest.approx(2.51, abs=0.02)
    assert sim.schedule("PV")[1:] == before[1:]
    assert [row.reason for row in sim.snapshot.outages_in_force] == ["joint"]


@pytest.mark.parametrize("damage", ["<html>Bad gateway</html>", pytest.param(None, marks=pytest.mark.soak)])
def test_a_damaged_list_changes_no_limit_even_after_a_restart_and_marks_the_plan(site, tmp_path, damage):
    sim, listed = site(HALF + NEXT_WEEK), tmp_path / "outages.csv"
    before = [sim.schedule(name) for name in NAMES]
    listed.unlink() if damage is None else listed.write_text(damage)
    for step in (lambda: sim.advance(5), sim.restart):
        assert step().messages("PV")[-1]["degraded"] and sim.snapshot.feeds["outages"].last_error
        assert [sim.schedule(name) for name in NAMES] == before and len(sim.snapshot.outages) == 2
    listed.write_text(HALF)
    assert not sim.advance(5).messages("PV")[-1]["degraded"]


def test_a_list_that_is_new_to_the_site_and_damaged_does_not_count_as_empty(tmp_path):
    Simulation(tmp_path, gateways=NAMES).start().crash()
    sim = Simulation(tmp_path, gateways=NAMES, settings={"grid": {"outages": "outages.csv"}}).start()
    assert (sim.snapshot.outages, sum(sim.following.values())) == (None, 0)


def test_a_request_forces_a_run_and_one_plan_maker_serves_until_the_site_changes(tmp_path, monkeypatch):
    made = []

    class Counted(planner.PlanMaker):
        def __init__(self, *arguments, **keys):
            super().__init__(*arguments, **keys)
            made.append(self)

    monkeypatch.setattr(planner, "PlanMaker", Counted)
    sim = Simulation(tmp_path, gateways=NAMES).start().request("replan")
    assert (sim.jobs[-1].reasons, sim.snapshot.runs.counts["ok"], len(made)) == (("request",), 2, 1)
    register = tmp_path / "ders.csv"
    register.write_text(register.read_text().replace("pv,4", "pv,1.5"))
    assert (sim.request("replan").schedule("PV")[0], len(made)) == (1.5, 2)


@pytest.mark.parametrize(("rule", "tomorrow_mw"), [("senior", 3), ("report", 1.02)])
def test_a_junior_with_a_spent_cap_is_senior_from_the_first_day_not_yet_fixed(tmp_path, rule, tomorrow_mw):
    ders = "id,bus,kind,capacity_mw,priority,cap_mwh\nPV,2,pv,4,1,\nWIND,2,wind,3,2,0.5\n"
    settings = {"allocation": {"spent_allowance": rule, "priority": "lifo-strict", "penalty_eur_per_h": 0}}
    sim = Simulation(tmp_path, gateways=NAMES[:2], ders=ders, generation=None, prices=None, settings=settings).start()
    wind_mw = sim.advance(1200, tick=300).restart().schedule("WIND")
    assert wind_mw[:12] == pytest.approx([1.02] * 12, abs=0.05)
    assert wind_mw[12:] == pytest.approx([tomorrow_mw] * 13, abs=0.05)


def test_a_switch_that_missed_its_planned_move_is_planned_as_measured_until_its_next_one(tmp_path):
    net = feeder()
    pp.create_switch(net, 1, 1, "l")
    (tmp_path / "outages.csv").write_text(NONE + "2026-07-25T12:10:00+02:00,2026-07-25T14:00:00+02:00,switch.0,open,\n")
    settings = load_settings(write_site(tmp_path, net=net, settings={"grid": {"outages": "outages.csv"}}))
    measured = (Change("switch 0", "closed"),)
    job = RunJob(NOON + timedelta(minutes=20), (), None, frozenset(), {}, frozenset(), True, False, switching=measured)
    plan = planner.Planner(settings, workers=1).do(job).plan
    assert [verdict.works for verdict in plan.verdicts[:3]] == [("switch 0 closed",), ("switch 0 closed",), ()]
