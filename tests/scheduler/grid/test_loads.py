import numpy as np
import pandapower as pp
from pytest import approx

from scheduler.domain.inputs import Demand, LoadColumn
from scheduler.grid.actuals import breaches_at
from scheduler.grid.loads import LoadForecast, lowered
from tests.support.feeders import der, inputs_of, network, site_of


def test_columns_are_final_and_everything_else_follows_the_file():
    net = network((0, 1, 10))
    pp.create_loads(net, [1] * 4, 2, 1, scaling=0.5, index=[3, 5, 8, 9])
    pp.create_sgen(net, 1, 3, scaling=2)
    given = {(3, "p_mw"): 6, (5, "p_mw"): 6, (5, "q_mvar"): -1, (8, "q_mvar"): 4}
    columns = tuple(LoadColumn("load", *key) for key in given)
    demand = Demand(columns, np.array([list(given.values())], float), np.array([10.0]), np.array([True]))
    loads = LoadForecast(net, demand).at(0)
    assert loads["load"] == approx([6 + 3j, 6 - 1j, 1 + 4j, 10 + 5j])
    assert loads["sgen"] == approx([6])


def test_a_margin_lowers_demand_but_not_feed_in():
    loads = lowered({"load": np.array([4 + 2j, -4]), "sgen": np.array([3 + 0j])}, 25)
    assert (loads["load"].tolist(), loads["sgen"].tolist()) == ([3 + 1.5j, -4], [3])


def test_actual_exports_are_judged_at_the_actual_load():
    site = site_of(network((0, 1, 10), loads=[(1, 4)]), der("A", 1, 20))
    demand = inputs_of(site, [[0]] * 4, load_scale=[1, 0.5, 3, np.nan]).demand
    fine, breached, inherited, unknown = breaches_at(
        site, inputs_of(site, [[0]] * 4), demand, np.array([[13.0], [13], [0], [13]])
    )
    assert (fine, inherited, unknown) == ((), (), None)
    assert [(reading.element, reading.value) for reading in breached] == [("line 0", approx(110, abs=0.1))]
