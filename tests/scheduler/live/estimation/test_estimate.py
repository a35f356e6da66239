import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.estimation import estimate

from scheduler.domain.points import Point
from scheduler.domain.standing import Regulator, split_element
from scheduler.grid.loads import file_loads
from scheduler.grid.network import Grid
from scheduler.live.estimation.model import Model
from scheduler.live.estimation.unknowns import Unknowns
from scheduler.live.meters import Meters, side_of, usual_points
from scheduler.live.true_grid import TrueGrid
from tests.support.feeders import START, der, inputs_of, site_of
from tests.support.grids import meshed_mv, tapped_with_gaps
from tests.support.loop import Loop, with_points


def everywhere(net, quantities=("p_mw", "q_mvar", "i_ka")):
    sides = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
    return [
        Point(f"{table}{index}{side}{quantity}", f"{table} {index}", quantity, side=side)
        for table in sides
        for index in net[table].index
        for side in sides[table]
        for quantity in quantities
    ] + [Point(f"v{bus}", f"bus {bus}", "vm_kv") for bus in net.bus.index]


def three_windings():
    net = pn.example_multivoltage()
    net.trafo3w[["tap_changer_type", "tap_side"]] = "Ratio", "mv"
    return net, 36, "trafo3w", 0


@pytest.mark.parametrize(
    "make", [lambda: (tapped_with_gaps(), 479, "trafo", 0), pytest.param(three_windings, marks=pytest.mark.soak)]
)
def test_the_model_reads_what_pandapower_does_at_another_tap_and_source_and_has_its_slopes(make):
    net, bus, table, index = make()
    site = with_points(site_of(net, der("PV", bus, 3, tan_phi=0.2)), *everywhere(net), f"{table} {index} tap_pos")
    unknowns, meters = Unknowns(site), Meters(site)
    model = Model(site, Grid(site), unknowns, meters)
    values = unknowns.prior(None, np.array([2.0]), np.zeros(1), {f"{table} {index}": 2}, model.feeder).mean
    values[unknowns.sources] = 1.01
    flow, true_net = model.flow(values), copy.deepcopy(net)
    true_net[table].at[index, "tap_pos"], true_net.ext_grid["vm_pu"] = 2, net.ext_grid.vm_pu * 1.01
    truth = TrueGrid(replace(site, net=true_net), noise=0).run(file_loads(net), np.array([2.0]), START)
    read = np.array([truth.measurements[point.id].value for point in meters.points])
    assert np.abs((flow.readings - read) / meters.rating).max() < 1e-4

    for part in (unknowns.p, unknowns.q, unknowns.ders, unknowns.sources, unknowns.taps):
        nudge = np.zeros(unknowns.size)
        nudge[part] = 1e-3 * np.random.default_rng(0).uniform(0.1, 1, part.stop - part.start)
        moved = (model.flow(values + nudge).readings - model.flow(values - nudge).readings) / 2
        flowing = np.abs(read) > 0.05 * meters.rating
        assert (flow.slopes @ nudge)[flowing] == pytest.approx(moved[flowing], rel=0.02, abs=2e-3 * np.abs(moved).max())


def test_on_an_observable_grid_the_estimate_is_that_of_pandapowers_estimator():
    net = meshed_mv()
    site = with_points(site_of(net, der("PV", 7, 4)), *everywhere(net, ("p_mw", "q_mvar")))
    loop = Loop(site, inputs_of(site), "shadow", load=0.6)
    loop.has_telemetry = False
    loop.run()
    meters, reference = Meters(site), copy.deepcopy(net)
    read = np.array([loop.measurements[point.id].value for point in site.points])
    for point, value, error, rating in zip(site.points, read, meters.error(read), meters.rating, strict=True):
        table, index = split_element(point.element)
        if table == "bus":
            pp.create_measurement(reference, "v", "bus", value / rating, error / rating, index)
        else:
            pp.create_measurement(reference, point.quantity[0], table, value, error, index, side_of(point))
    assert estimate(reference, init="flat")["success"]

    def theirs(point):
        table, index = split_element(point.element)
        if table == "bus":
            return reference.res_bus_est.vm_pu[index] * net.bus.vn_kv[index]
        return reference[f"res_{table}_est"][point.quantity.replace("_", f"_{side_of(point)}_")][index]

    ours = np.array([point.estimated for point in loop.outcome.points])
    apart = (ours - [theirs(point) for point in site.points]) / meters.error(read)
    assert np.sqrt(np.mean(apart**2)) < 0.3 < np.std((read - ours) / meters.error(read))
    assert loop.health() == {}


def voltage_bound(*points, regulated=False, **changes):
    net = tapped_with_gaps()
    net.ext_grid["vm_pu"], net.load["scaling"] = changes.get("source_pu", 1.03), 0.3
    net.trafo.loc[0, "tap_pos"] = changes.get("tap_pos", -1)
    site = site_of(net, der("PV", 423, 10), grid={"vm_max_pu": 1.06}, penalty_eur_per_h=0)
    site = replace(site, regulators=(Regulator(("trafo 0",), 493, 1.0, 1.02),) * regulated)
    return with_points(site, *usual_points(site), *points)


@pytest.mark.soak
@pytest.mark.parametrize(
    ("points", "truly"),
    [((), {"source_pu": 1.05}), ((), {"source_pu": 1.01}), (("trafo 0 tap_pos",), {"tap_pos": -2})],
)
def test_limits_follow_a_source_or_a_tap_that_is_not_where_the_file_has_it(points, truly):
    site, truth = voltage_bound(*points), voltage_bound(*points, **truly)
    loop, best_mw = Loop(site, inputs_of(site), truth=truth), Loop(truth, inputs_of(truth)).best_mw()
    assert abs(loop.export_mw / best_mw - 1) > 0.15
    assert loop.run(5)[-2:] == [(), ()]
    assert (loop.export_mw > 0.8 * best_mw, loop.health()) == (True, {})


@pytest.mark.soak
def test_a_false_tap_position_is_named_and_changes_nothing():
    site = voltage_bound("trafo 0 tap_pos")
    loop = Loop(site, inputs_of(site))
    loop.faults["trafo 0 tap_pos"] = lambda _: 3
    assert loop.run(3) == [()] * 3
    assert loop.health() == {"trafo 0 tap_pos": "contradicted"}


@pytest.mark.soak
@pytest.mark.parametrize(("points", "load"), [((), 0.3), ((), 1.6), (("trafo 0 tap_pos",), 0.3)])
def test_under_a_regulator_the_limits_are_those_of_a_plan_on_the_true_load(points, load):
    site = voltage_bound(*points, regulated=True)
    loop = Loop(site, inputs_of(site), load=load)
    assert loop.run(3) == [()] * 3
    assert (0.95 < loop.export_mw / loop.best_mw() < 1.005, loop.health()) == (True, {})
