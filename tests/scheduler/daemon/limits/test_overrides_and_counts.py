from datetime import UTC, datetime

import pytest

from tests.support.simulation import Simulation, limits

PLAN = limits(*[{"A": 8, "B": 2}] * 3, secure=[{"A": 6, "B": 2}] * 3, firm={"A": 3})


@pytest.fixture
def sim(tmp_path):
    return Simulation(tmp_path, PLAN).start()


def test_an_override_caps_both_tiers_and_the_floor_during_a_solve(sim):
    sim.solving = True
    sim.replan().override("A", 1.5, minutes=70)
    assert (sim.schedule("A"), sim.schedule("A", "secure_mw")) == ([1.5, 1.5, 8], [1.5, 1.5, 6])
    assert sim.messages("A")[-1]["firm_mw"] == sim.messages("A", "limit")[-1]["firm_mw"] == 1.5
    assert len(sim.messages("B")) == 1


def test_an_override_never_raises_a_limit(sim):
    assert sim.override("B", 5).following == {"A": 8, "B": 2}
    assert len(sim.messages("B")) == 1


def test_an_override_outlasts_a_replan_and_a_restart_and_ends_on_time(sim):
    assert sim.override("A", 0, minutes=10).replan().restart().advance(599).following["A"] == 0
    assert sim.advance(1).following["A"] == 8
    assert (sim.messages("A")[-1]["firm_mw"], sim.snapshot.overrides) == (3, ())


def test_the_latest_override_counts_and_clearing_brings_back_none_before_it(sim):
    assert sim.override("A", 1).override("A", 4).following["A"] == 4
    assert sim.override("A").restart().following["A"] == 8


def test_lifting_an_override_in_mid_handover_waits_like_any_raise(sim):
    sim.override("B", 0).deaf.add("A")
    sim.replan(limits(*[{"A": 3, "B": 7}] * 3)).override("B")
    assert sim.following == {"A": 8, "B": 0}


def test_each_moment_of_curtailment_counts_once_across_replans_and_restarts(sim):
    sim.advance(1800, tick=60).restart().replan().restart()
    sim.replan(limits(*[{"A": 5, "B": 2}] * 3)).advance(1800, tick=60)
    sim.override("A", 0).advance(900, tick=60).restart()
    counts = sim.snapshot.ders["A"]  # of 10 MW: 2 for half an hour, 5 for half an hour, 10 for a quarter
    assert (counts.curtailed_hours, counts.curtailed_mwh) == pytest.approx((1.25, 6))


def test_while_the_daemon_was_down_the_secure_limit_counts(sim):
    sim.crash()
    sim.now = sim.now.replace(minute=30)
    assert sim.start().snapshot.ders["A"].curtailed_mwh == pytest.approx(2)


def test_the_counts_start_again_at_the_local_new_year(tmp_path):
    eve = datetime(2026, 12, 31, 22, tzinfo=UTC)
    sim = Simulation(tmp_path, limits(*[{"A": 8, "B": 10}] * 3, start=eve), now=eve).start().advance(5400, tick=1800)
    assert [der.curtailed_mwh for der in sim.snapshot.ders.values()] == pytest.approx([1, 0])


def test_exports_above_the_limit_are_counted_and_survive_a_restart(sim):
    sim.report("B", 2.04).advance(1).report("B", 2.2).report("B", 2.2).advance(1).report("B", 3)
    assert sim.snapshot.ders["B"].exceeding
    assert not sim.advance(60).snapshot.ders["B"].exceeding
    assert [der.exceedances for der in sim.restart().snapshot.ders.values()] == [0, 2]


def test_a_der_has_a_few_seconds_to_follow_a_cut(sim):
    sim.deaf.add("A")
    assert sim.override("A", 1).advance(2).report("A", 8).snapshot.ders["A"].exceedances == 0
    assert sim.advance(5).report("A", 8).snapshot.ders["A"].exceedances == 1
