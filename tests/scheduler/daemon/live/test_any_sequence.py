"""Cycles deal a cable's 10 MW out at random while all else goes wrong. The gateways must never exceed it together."""

import random
from datetime import timedelta

import pytest

from scheduler.domain.live import Lease, LiveState, Trim
from tests.support.simulation import CABLE_MW, Simulation, limits, within_the_cable

NAMES = "ABDE"


def dealt_out(question, chance):
    """Trims and leases that fill the cable, beside overrides and what silent gateways hold."""
    now, step_end = question.now, question.present.inputs.horizon.end
    left_mw = CABLE_MW - sum(question.silent_mw.values())
    if left_mw < 0:
        return LiveState(question.state.trims)
    weights = {name: chance.random() for name in NAMES}
    trims, leases = [], []
    for name, planned_mw in zip(NAMES, question.present.planned.limit_mw, strict=True):
        share_mw = 0 if question.caps_mw.get(name) == 0 else weights[name]
        others = sum(weight for other, weight in weights.items() if question.caps_mw.get(other) != 0) or 1
        mw = round(left_mw * share_mw / others - 0.005, 2) if share_mw else None
        if mw is not None and mw < planned_mw:
            until = (
                max(step_end, now + timedelta(seconds=300)) if chance.random() < 0.8 else now + timedelta(seconds=50)
            )
            trims.append(Trim(name, max(mw, 0), max(mw, 0), None, now, until, "line 0"))
        elif mw is not None and question.mode == "release":
            leases.append(Lease(name, mw, None, now, min(now + timedelta(seconds=chance.choice([60, 120])), step_end)))
    return LiveState(() if question.mode == "shadow" else tuple(trims), leases=tuple(leases))


@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_events_keeps_within_the_cable_and_ends_on_the_plan(tmp_path, seed):
    chance = random.Random(seed)

    def random_plan(now):
        rows = [{name: chance.randint(0, 25) / 10 for name in NAMES} for _ in range(4)]
        start = now.replace(minute=now.minute // 5 * 5, second=0)
        return limits(*rows, start=start, step_minutes=5, id=str(chance.random()))

    settings = {"step_minutes": 5, "live": {"points": "-", "mode": "release"}, "mqtt": {"require_ack": True}}
    sim = Simulation(tmp_path, limits(dict.fromkeys(NAMES, 1), step_minutes=5), settings=settings)
    sim.cycles.answer = lambda question: dealt_out(question, chance)
    sim.judge, sim.is_lost = lambda: within_the_cable(sim), lambda: chance.random() < 0.05
    sim.start()
    most_mw = 0
    for _ in range(70):
        name = chance.choice(NAMES)
        chance.choice(
            [
                lambda: sim.replan(random_plan(sim.now)),
                lambda: sim.advance(10),
                lambda: sim.advance(20),
                lambda: sim.advance(chance.choice([40, 150]), tick=40),
                lambda name=name: sim.deaf.add(name),
                lambda: [sim.relink(name) for name in sorted(sim.deaf)],
                lambda name=name: sim.override(name, chance.choice([None, 0]), minutes=chance.choice([0.5, 1.5])),
                lambda: setattr(sim, "cycling", chance.random() < 0.2),
                lambda: sim.request("mode", chance.choice(["shadow", "trim", *["release"] * 6])),
                lambda: (sim.disconnect(), sim.advance(20), sim.connect()),
                sim.restart,
            ]
        )()
        most_mw = max(most_mw, sum(sim.following.values()))
    assert most_mw > CABLE_MW - 0.1
    sim.is_lost, sim.deaf = lambda: False, set()
    sim.request("mode", "shadow").advance(200, tick=50)
    plan = sim.replan(random_plan(sim.now)).advance(60).snapshot.plan
    assert sim.following == dict(zip(NAMES, plan.limit_mw[plan.horizon.index_of(sim.now)], strict=True))
