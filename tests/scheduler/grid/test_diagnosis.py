import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from scheduler.grid.diagnosis import likely_cause
from scheduler.grid.loads import file_loads
from scheduler.grid.oddities import oddities


@cache
def sound():
    """Two transformers of 10 MVA feed bus 1, and a line goes on to each of buses 2 and 3, which draw 2 MW."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 2.0, "tap_changer_type": "Ratio"}
    for name in "AB":
        pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.5, 10, 0, 0, 150, name=name, **taps)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 2, 0.3, 0.4, 250, 0.3)
    pp.create_loads(net, [2, 3], 2)
    pp.create_sgen(net, 3, 0)
    return net


def changed(table, index, column, value):
    net = copy.deepcopy(sound())
    net[table].loc[index, column] = value
    return net


def test_a_sound_network_has_no_cause():
    assert likely_cause(sound(), file_loads(sound())) is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            ("load", [0, 1], "p_mw", 2000),
            'the loads would put 2,000 MVA through trafo 0 "A", against a transformer rating of 10 MVA, which looks '
            "like values in kW or kvar",
        ),
        (("load", 1, "p_mw", 398), "load 1 would put 200 MVA through trafo 0"),
        (("sgen", 0, "p_mw", 3004), "the static generators would put 1,500 MVA"),
        (("load", 1, "p_mw", np.nan), "load 1 has a power that is not a number"),
        (("line", [0, 1], "length_km", 2000), "the capacitance of lines such as line 0, 2,000 km long, would put"),
        (("line", 1, "r_ohm_per_km", 300), "across the impedance of line 1 (600 ohm over 2 km)"),
        (("trafo", [0, 1], "vk_percent", 1000), 'across the impedance of trafo 0 "A"'),
        (("line", 1, "length_km", 1e-12), "line 1 has next to no impedance"),
        (("bus", 2, "vn_kv", 0.4), "line 0 joins bus 1 at 20 kV to bus 2 at 0.4 kV without a transformer"),
        (("trafo", [0, 1], "vn_lv_kv", 0.4), "110/0.4 kV, but stands between buses of 110/20 kV (and 1 more like it)"),
        (("trafo", 1, "tap_pos", -49), 'the tap of trafo 1 "B" changes its ratio by -98%'),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_network_that_pandapower_cannot_solve_gets_its_cause(change, cause):
    net = changed(*change)
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)
    assert cause in likely_cause(net, file_loads(net))


def test_the_loads_that_are_given_count_and_not_the_files():
    net = changed("sgen", 0, "p_mw", 9000)
    loads = {"load": np.array([40, 40], complex), "sgen": np.array([], complex), "storage": np.array([], complex)}
    assert likely_cause(net, loads).startswith("the loads would put 40 MVA through trafo 0")


def test_some_oddities_converge_to_nonsense():
    assert list(oddities(changed("ext_grid", 0, "vm_pu", 110))) == [
        "ext_grid 0 holds its bus at 110 p.u., but vm_pu should be near 1"
    ]
    net = changed("trafo", 1, "shift_degree", 330)
    assert list(oddities(net)) == ['trafo 1 "B" closes a loop whose phase shifts (shift_degree) differ by 180 degrees']
    pp.create_switch(net, 1, 1, "t", closed=False)
    assert list(oddities(net)) == []
