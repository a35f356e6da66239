"""The import tier, and caps on a group or the site. A and B are batteries that share a cable of 10 MW."""

import pytest

from tests.support.simulation import CABLE_MW, Simulation, limits

BATTERIES = {name: {"kind": "battery", "import_capacity_mw": 10, "firm_import_mw": 1} for name in "AB"}


def batteries(exports, imports, **fields):
    return limits(*[exports] * 3, imports=[imports] * 3, contracts=BATTERIES, **fields)


OLD = batteries({"A": 5, "B": 5}, {"A": 8, "B": 2})
NEW = batteries({"A": 5, "B": 5}, {"A": 3, "B": 7}, id="plan-2")


def importing(sim):
    schedules = {name: gateway.schedule for name, gateway in sim.gateways.items() if gateway.schedule}
    return {name: schedule.interval_at(sim.now).import_limit_mw for name, schedule in schedules.items()}


@pytest.fixture
def sim(tmp_path):
    sim = Simulation(tmp_path, OLD, settings={"mqtt": {"require_ack": True}})

    def within_the_cable():
        assert sum(importing(sim).values()) <= CABLE_MW + 1e-5

    sim.judge = within_the_cable
    return sim.start()


def test_both_messages_carry_the_import_limit_and_the_firm_import(sim):
    assert (sim.schedule("A", "import_limit_mw"), sim.messages("A")[-1]["firm_import_mw"]) == ([8, 8, 8], 1)
    assert sim.messages("B", "limit")[-1].items() >= {"import_limit_mw": 2, "firm_import_mw": 1}.items()


def test_a_cut_of_an_import_goes_before_any_raise(sim):
    sim.deaf.add("A")
    sim.replan(batteries({"A": 5, "B": 6}, {"A": 3, "B": 7}, id="plan-2"))
    assert (sim.schedule("A", "import_limit_mw")[0], sim.following["B"], importing(sim)["B"]) == (3, 5, 2)
    sim.relink("A")
    assert (sim.following["B"], importing(sim)) == (6, {"A": 3, "B": 7})


def test_a_silent_battery_s_import_is_planned_around_also_after_a_restart(sim):
    sim.deaf.add("A")
    sim.replan(batteries({"A": 5, "B": 5}, {"A": 3, "B": 1})).replan(NEW).restart().advance(60)
    assert importing(sim) == {"A": 8, "B": 2}


def test_a_lost_store_hands_over_from_the_imports_that_the_broker_retains(sim):
    sim.lose_store()
    sim.planner.plan, sim.deaf = NEW, {"A"}
    assert importing(sim.start()) == {"A": 8, "B": 2}


def test_a_fixed_day_s_import_limits_are_promised(sim):
    assert sim.replan().jobs[-1].promised.import_limit_mw.tolist() == [[8, 2]] * 3


def test_an_override_on_imports_goes_below_the_firm_import_and_leaves_exports_alone(sim):
    sim.override("A", import_limit_mw=0.5, minutes=70)
    assert (sim.schedule("A", "import_limit_mw"), sim.schedule("A")) == ([0.5, 0.5, 8], [5, 5, 5])
    assert sim.messages("A")[-1]["firm_import_mw"] == 0.5


def test_an_import_above_its_limit_is_an_exceedance_but_a_generator_s_own_use_is_none(sim, tmp_path):
    assert not sim.report("B", -2.04).snapshot.ders["B"].exceeding
    assert sim.advance(1).report("B", -2.2).snapshot.ders["B"].exceeding
    plain = Simulation(tmp_path / "pv", limits({"A": 5})).start()
    assert not plain.report("A", -0.2).snapshot.ders["A"].exceeding


FLEET = {"A": {"priority": 1, "group": "east"}, "B": {"priority": 2, "group": "east"}, "D": {"priority": 2}}


def fleet(row, priority="lifo"):
    return limits(*[row] * 3, firm={"B": 1}, contracts=FLEET, allocation={"priority": priority})


@pytest.mark.parametrize(
    ("priority", "scope", "name", "cap_mw", "expected"),
    [
        ("lifo", "group", "east", 5, {"A": 4, "B": 1, "D": 3}),
        ("lifo", "group", "east", 3, {"A": 2, "B": 1, "D": 3}),  # the junior's floor goes before the senior
        ("lifo", "group", "east", 0.5, {"A": 0, "B": 0.5, "D": 3}),
        ("lifo", "site", "", 7.5, {"A": 4, "B": 2, "D": 1.5}),  # equal ranks get half of what they ask above the floor
        ("pro-rata", "site", "", 5.5, {"A": 2, "B": 2, "D": 1.5}),
        ("lifo", "site", "", 50, {"A": 4, "B": 3, "D": 3}),
        ("lifo", "site", "", 0, {"A": 0, "B": 0, "D": 0}),
    ],
)
def test_a_cap_on_a_sum_is_shared_by_priority(tmp_path, priority, scope, name, cap_mw, expected):
    sim = Simulation(tmp_path, fleet({"A": 4, "B": 3, "D": 3}, priority)).start()
    assert sim.override(name, cap_mw, scope=scope).following == expected


def test_what_a_der_s_own_cap_frees_goes_to_the_others_once_it_is_cut(tmp_path):
    sim = Simulation(tmp_path, fleet({"A": 4, "B": 3, "D": 3}), settings={"mqtt": {"require_ack": True}}).start()
    sim.override("east", 5, scope="group").deaf.add("A")
    assert sim.override("A", 1).following == {"A": 4, "B": 1, "D": 3}
    sim.relink("A")
    assert sim.following == {"A": 1, "B": 3, "D": 3}


def test_an_rtu_s_set_point_that_outlasts_its_step_is_planned_around(tmp_path):
    sim = Simulation(tmp_path, limits({"A": 8, "B": 2}, {"A": 3, "B": 7})).start()
    sim.core.stuck = {"A": (8, 0)}
    assert sim.turn().schedule("B") == [2, 2]
    sim.core.stuck = {}
    assert sim.turn().schedule("B") == [2, 7]
