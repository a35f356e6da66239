"""The daemon with the real planner and the real cycles, against a true grid that it cannot see."""

import pytest

from tests.support.simulation import Simulation
from tests.support.true_cigre import (
    AVAILABLE_MW,
    FORECAST_SCALE,
    LESS,
    MORE,
    TIE_CLOSED,
    TrueCigre,
    cigre_files,
    foresight_mw,
)

pytestmark = pytest.mark.soak


class Loop:
    def __init__(self, folder, mode="release", scale=FORECAST_SCALE, outages=None, **settings):
        files = cigre_files(folder, outages=outages, live={"mode": mode}, schedule={"replan_minutes": 1440}, **settings)
        self.sim = Simulation(folder, gateways=AVAILABLE_MW, **files).start()
        self.grid = TrueCigre(scale, tie_closed=bool(outages))
        self.sim.each_tick = self._measure

    def cycles(self, count):
        """Per cycle, whether the grid is safe after it, and the export."""
        seen = []
        for _ in range(count):
            self.grid.follow(self.sim.advance(10).following)
            seen.append((self.grid.safe, self.grid.total_mw))
        return seen

    def _measure(self):
        self.sim.measure(self.grid.follow(self.sim.following).readings())
        for der, mw in self.grid.telemetry().items():
            self.sim.gateways[der].report(mw)


def holds(seen, least_mw):
    return all(safe and mw >= least_mw for safe, mw in seen)


def test_a_breach_from_less_load_is_gone_in_three_cycles_and_the_trim_outlasts_a_restart_and_then_lifts(tmp_path):
    loop = Loop(tmp_path, "shadow", LESS)
    assert not any(safe for safe, _ in loop.cycles(2)) and loop.sim.snapshot.live.last.state.shadow_trims
    planned_mw, least_mw = loop.grid.total_mw, 0.95 * foresight_mw(tmp_path / "true", LESS)
    loop.sim.request("mode", "trim")
    assert holds(loop.cycles(6)[2:], least_mw)
    [(cause, readings), *_] = loop.sim.database.rows("SELECT cause, readings FROM live_records WHERE mode = 'trim'")
    assert "line " in cause and readings
    loop.sim.restart()
    assert holds(loop.cycles(3), least_mw)
    loop.grid.scale = 0.4
    assert max(mw for _, mw in loop.cycles(25)) < planned_mw - 0.1
    assert loop.cycles(20)[-1] == (True, pytest.approx(planned_mw))


def test_more_load_is_released_in_ten_cycles_stays_steady_and_lapses_without_measurements(tmp_path):
    loop = Loop(tmp_path, scale=MORE)
    least_mw = 0.95 * foresight_mw(tmp_path / "true", MORE)
    assert (planned_mw := loop.grid.follow(loop.sim.following).total_mw) < least_mw
    assert holds(loop.cycles(9), 0) and holds(loop.cycles(20), least_mw)
    assert len({mw for _, mw in loop.cycles(20)}) == 1
    loop.sim.each_tick = lambda: None
    assert holds(seen := loop.cycles(25), planned_mw) and seen[-1][1] == planned_mw


def test_a_tie_that_opens_unplanned_is_trimmed_for_while_the_planner_works_and_then_planned_for(tmp_path):
    loop = Loop(tmp_path, "trim", outages=TIE_CLOSED)
    assert holds(loop.cycles(2), 9)
    loop.grid.tie_closed, loop.sim.solving = False, True
    assert not loop.grid.follow(loop.sim.following).safe
    assert holds(loop.cycles(3)[2:], 6)
    assert loop.sim.jobs[-1].reasons == ("switching",)
    loop.sim.solving = False
    assert holds(seen := loop.cycles(3), 0) and holds(seen[1:], 7.4)  # a plan with the tie open gives 7.8 MW
    assert loop.sim.snapshot.plan.limit_mw.sum(axis=1).max() < 9


def test_a_der_that_ignores_its_cut_is_named_and_the_others_make_room(tmp_path):
    loop = Loop(tmp_path, "trim")
    loop.cycles(2)
    loop.grid.ignoring, loop.grid.scale = {"PV9"}, LESS
    assert loop.cycles(12)[-1][0]
    assert loop.sim.snapshot.live.last.ignoring == ("PV9",)
    assert loop.sim.database.rows("SELECT ders FROM live_records WHERE kind = 'ignored'") == [('{"PV9": {}}',)]
