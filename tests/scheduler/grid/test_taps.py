"""The regulated power flow, and limits planned on it, against pandapower's own controllers."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pytest import approx

from scheduler.domain.standing import Change, Regulator
from scheduler.grid.loads import file_loads
from scheduler.grid.states import Grids
from tests.support.feeders import der, site_of
from tests.support.standing import (
    Standing,
    assert_within,
    corners,
    outage,
    plan_with,
    regulated,
    substation,
    three_windings,
    with_tie,
)

BAND = {"vm_min_pu": 0.95, "vm_max_pu": 1.05}
PAIR = ("trafo 0", "trafo 1")
KINDS = {
    "one transformer": (lambda: substation(1), ("trafo 0",), ()),
    "a negative step": (lambda: substation(1, step_pct=-1.25), ("trafo 0",), ()),
    "a tap on the low side": (lambda: substation(1, side="lv"), ("trafo 0",), ()),
    "a tap at its stop": (lambda: substation(1, step_pct=0.5, source_pu=1.0, tap_min=-1, tap_max=1), ("trafo 0",), ()),
    "parallel transformers": (substation, PAIR, ()),
    "parallel transformers with one out": (substation, PAIR, ("trafo 0",)),
    "three windings": (three_windings, ("trafo3w 0",), ()),
    "three windings, tapped at the star point": (
        lambda: three_windings("mv", tap_at_star_point=True),
        ("trafo3w 0",),
        (),
    ),
}


def site_for(kind):
    build, trafos, out = KINDS[kind]
    site = site_of(build(), der("A", 2, 12, 1), der("B", 3, 12, 1, tan_phi=-0.2), grid=BAND, penalty_eur_per_h=0)
    return regulated(site, *trafos), out


def controlled(site, out, kind, *band, **options):
    standing = Standing(site, *((trafo, False) for trafo in out))
    standing.set_taps(0)
    for table, index in (trafo.split() for trafo in site.regulators[0].trafos if trafo not in out):
        kind(standing.net, int(index), *band, side="lv" if table == "trafo" else "mv", element=table, **options)
    return standing


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_slopes_are_those_of_a_flow_whose_tap_holds_the_bus(kind):
    site, out = site_for(kind)
    grid = Grids(replace(site, contingencies=out)).losses(())[out[0]] if out else Grids(site).normal
    assert grid.is_fast
    standing, export_mw = Standing(site, *((trafo, False) for trafo in out)), np.array([6.0, 7.0])

    def plain(export_mw):
        standing.hold(export_mw, 1.02)
        return grid.gauges.read(standing.net)

    state = grid.flow.solve(file_loads(site.net), export_mw, grid.flow.origins["upper"])
    live = grid.gauges.live
    assert grid.gauges.as_reported(state.values)[live] == approx(plain(export_mw)[live], abs=2e-6)
    assert state.setting.holding.tolist() == [kind != "a tap at its stop"]
    nudge_mw = np.array([0.05, 0])
    change = (plain(export_mw + nudge_mw) - plain(export_mw - nudge_mw)) / 2
    slopes = grid.flow.slopes(state, np.arange(len(state.values)))
    predicted = grid.gauges.as_reported(state.values + 0.05 * slopes[:, 0]) - grid.gauges.as_reported(state.values)
    assert predicted[live] == approx(change[live], abs=2e-6)


@pytest.mark.parametrize("kind", ["one transformer", "a tap at its stop", "three windings"])
def test_it_ends_where_pandapowers_continuous_controller_does(kind):
    site, out = site_for(kind)
    standing, grid = controlled(site, out, ContinuousTapControl, 1.0, tol=1e-6), Grids(site).normal
    standing.run(export_mw := np.array([4.0, 1.0]), run_control=True)
    state = grid.flow.solve(file_loads(site.net), export_mw, grid.flow.origins["lower"])
    assert grid.gauges.as_reported(state.values) == approx(grid.gauges.read(standing.net), abs=1e-5)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "star" not in kind])
def test_no_limit_is_broken_wherever_discrete_taps_come_to_rest_in_the_band(kind):
    site, out = site_for(kind)
    plan = plan_with(site, *(outage(trafo, "out") for trafo in out))
    assert plan.curtailed.any()
    assert not plan.degraded
    standing, highest = controlled(site, out, DiscreteTapControl, 1.0, 1.02), []
    for export_mw in corners(plan)[1:]:
        for start in (-1, 1) if "stop" in kind else (-4, 3):  # they stop at the first position inside the band
            standing.set_taps(start)
            assert_within(found := standing.run(export_mw, run_control=True))
            highest.append(found[2])
    assert max(highest) > 1.05 - 0.0125  # within one tap of the limit: nothing is thrown away


def test_with_the_busbar_held_a_der_does_not_raise_another_feeder():
    site, _ = site_for("one transformer")
    grid = Grids(site).normal
    state = grid.flow.solve(file_loads(site.net), np.array([2.0, 2.0]), grid.flow.origin)
    ((by_a, by_b),) = grid.flow.slopes(state, np.array([grid.gauges.names.index(("bus 3", "vm_max_pu"))]))
    assert by_a == approx(0, abs=1e-9)
    assert by_b == approx((2 - 0.2 * 2) / 20**2, rel=0.06)  # (R + X tan φ) / V²


def test_two_regulators_whose_busbars_are_coupled_move_as_one():
    net = substation(1)
    pp.create_transformer_from_parameters(net, 0, other := pp.create_bus(net, 20), **_like(net.trafo.loc[0]))
    coupler = pp.create_switch(net, 1, other, "b", closed=False)
    regulators = Regulator(("trafo 0",), 1, 1.0, 1.02), Regulator(("trafo 1",), other, 1.01, 1.03)
    site = replace(site_of(net, der("A", 2, 12), grid=BAND), regulators=regulators)
    grid = Grids(site).intact((Change(f"switch {coupler}", "closed"),))
    held_pu = [abs(state.voltage[grid.circuit.nodes_of([1])[0]]) for state in grid.flow.origins.values()]
    assert held_pu == approx([1.03, 1.0])


def test_a_transformer_behind_an_open_switch_stays_open_while_taps_move():
    net = substation()
    pp.create_switch(net, 1, 1, "t", closed=False)
    with_tie(net, 2, 3, 5)
    site = regulated(site_of(net, der("A", 1, 40), grid=BAND, penalty_eur_per_h=0), *PAIR)
    plan = plan_with(site, forecast_mw=[[40], [39]])
    assert not plan.degraded
    worst = max(Standing(site).hold(plan.limit_mw[1], vm_pu)[0] for vm_pu in (1.0, 1.02))
    assert [worst, plan.verdicts[1].limit.loading.value] == approx([100, 100], abs=0.1)


def _like(trafo):
    return trafo.drop(["name", "std_type", "hv_bus", "lv_bus"]).dropna().to_dict()
