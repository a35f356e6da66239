import json

import pandapower as pp
import pytest
from pytest import approx

from scheduler.report.layout import Link, lay_out, links_of


def network(ends, coordinates=()):
    """Supplied at bus 0; the last bus is an island."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, max(map(max, ends)) + 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, *map(list, zip(*ends, strict=True)), 1, 0.2, 0.1, 0, 0.1)
    for bus, place in enumerate(coordinates):
        net.bus.loc[bus, "geo"] = json.dumps({"coordinates": place}) if isinstance(place, tuple) else place
    return net


def placed(net):
    layout = lay_out(net, links_of(net))
    assert len(set(layout.places.values())) == len(net.bus)
    return layout


FORK = [(0, 1), (1, 2), (1, 3)]


def test_without_coordinates_a_tree_grows_from_the_supply():
    places, origin = placed(network(FORK))
    assert (origin, places) == ("tree", {0: -0.5j, 1: 1 - 0.5j, 2: 2, 3: 2 - 1j, 4: -2j})


def test_a_long_meshed_chain_needs_no_recursion():
    places, _ = placed(network([(bus, bus + 1) for bus in range(5500)] + [(5500, 5490)]))
    assert places[5000].real == 5000


def test_a_schematic_s_coordinates_are_kept():
    places, origin = placed(network(FORK, [(0, 0), (0, 1), (-1, 2), (1, 2), (5, 5)]))
    assert (origin, list(places.values())) == ("schematic", [0, 1j, -1 + 2j, 1 + 2j, 5 + 5j])


def test_degrees_of_longitude_shrink_with_latitude():
    places, origin = placed(network(FORK, [(10, 60), (10.02, 60), (10.02, 60.01), (10.02, 59.99), (10.04, 60)]))
    assert (origin, places[1] - places[0]) == ("geographic", approx(0.01))


@pytest.mark.parametrize("unknown", [None, "nonsense", '{"coordinates": [NaN, 1]}', '{"coordinates": []}', (0, 0)])
def test_a_bus_without_coordinates_goes_beside_its_neighbour(unknown):
    places, _ = placed(network(FORK, [(5000, 5000), (5010, 5000), (5020, 5000), unknown, None]))
    assert places[1] == 5010 + 5000j
    assert abs(places[3] - places[1]) <= 10
    assert abs(places[4] - places[1]) <= 50


def test_coordinates_that_are_all_the_same_are_none():
    assert placed(network(FORK, [(1, 1)] * 5)).origin == "tree"


def test_switches_open_branches_and_join_buses():
    net = network(FORK)
    pp.create_switch(net, 1, 1, "l", closed=False)
    pp.create_switch(net, 3, 4, "b")
    net.line.loc[2, "in_service"] = False

    assert links_of(net) == [
        Link("line 0", (0, 1), True),
        Link("line 1", (1, 2), False),
        Link("line 2", (1, 3), False),
        Link("switch 1", (3, 4), True),
    ]
