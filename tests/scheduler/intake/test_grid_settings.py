import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from config.findings import Findings
from config.planning import GridSettings
from connectors.network.reader import read_network
from scheduler import api
from scheduler.domain.standing import Regulator
from scheduler.intake.grid_settings.contingencies import contingencies_of
from scheduler.intake.grid_settings.own_limits import settle_own_limits
from scheduler.intake.grid_settings.regulators import regulators_of
from scheduler.intake.site_files import load_site
from tests.support.sites import DAY, write_site

TAPS = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_pos": 0}


@cache
def _substation():
    """T1 and T2 feed buses 1 and 2, which switch 0 couples. Three windings feed buses 4 and 5. Line 1 is open."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 10], name=["HV", "A", "B", "Farm", "M", "L"])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_transformer_from_parameters(
            net, 0, bus, 25, 110, 20, 0.3, 12, 0, 0, name=f"T{bus}", tap_changer_type="Ratio", **TAPS
        )
    pp.create_transformer3w_from_parameters(
        net, 0, 4, 5, 110, 20, 10, 40, 20, 20, 10, 10, 10, 0.3, 0.3, 0.3, 0, 0, tap_changer_type="Ratio", **TAPS
    )
    pp.create_switch(net, 1, 2, "b")
    pp.create_lines_from_parameters(net, [2, 3], [3, 4], 1, 0.2, 0.1, 0, 0.2, name=["Cable", "Tie"])
    pp.create_switch(net, 4, 1, "l", closed=False)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_substation())


def band(*trafos, lower=1.0, upper=1.02, **more):
    return {"trafos": list(trafos), "vm_lower_pu": lower, "vm_upper_pu": upper, **more}


def apply(settle, net, **grid):
    findings = Findings("site.toml")
    if len(net.controller):
        net = read_network(pp.to_json(net).encode(), findings)
    found = settle(GridSettings(network="network.json", ders="ders.csv", **grid), net, findings)
    return found, [str(error) for error in findings.errors], list(findings.short_warnings())


def voltage_at_tap(net, table, position, bus):
    net[table]["tap_pos"] = position
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu[bus]


def test_a_site_gets_its_regulators_and_contingencies_by_index_or_name(net, tmp_path):
    regulators = [band(0, "T2"), band("trafo3w.0", bus="M")]
    grid = {"regulators": regulators, "contingencies": ["trafo.T1", "line.0", "trafo.0"]}
    site = load_site(write_site(tmp_path, net=net, settings={"grid": grid}))
    assert site.regulators == (Regulator(("trafo 0", "trafo 1"), 1, 1, 1.02), Regulator(("trafo3w 0",), 4, 1, 1.02))
    assert (site.contingencies, site.warnings) == (("trafo 0", "line 0"), ())


class TestListedRegulators:
    @pytest.mark.parametrize(
        ("entries", "cause"),
        [
            ([band(7)], 'in entry 1, trafos: the network has no trafo with the index or name "7"'),
            ([band(0, 1), band("T2")], "in entry 2, trafos: trafo 1 is already in entry 1"),
            ([band(0, 1, bus="Fram")], "in entry 1, bus: the network has no bus with the index or name"),
            ([band(0, 1, bus=0)], "in entry 1, bus: no tap can move the voltage of bus 0, because ext_grid 0"),
        ],
    )
    def test_a_faulty_entry_is_named(self, net, entries, cause):
        (error,) = apply(regulators_of, net, regulators=entries)[1]
        assert error.startswith(f"site.toml, grid.regulators: {cause}")

    @pytest.mark.parametrize(
        ("changes", "cause"),
        [
            ({"tap_side": None, "tap_min": np.nan, "tap_max": np.nan}, "has no tap changer"),
            ({"tap_side": None}, "needs a tap_side"),
            ({"tap_neutral": np.nan, "tap_step_percent": np.nan}, "needs tap_neutral and tap_step_percent"),
            ({"tap_step_percent": 0}, "has a tap_step_percent of 0"),
            ({"tap_min": 9}, "has a tap that cannot move"),
            ({"tap_changer_type": "Ideal"}, "has a tap changer that shifts the phase"),
            ({"tap_step_degree": 90}, "has a tap changer that shifts the phase"),
            ({"tap_dependency_table": True}, "has a table of tap positions"),
        ],
    )
    def test_a_tap_that_cannot_regulate_is_an_error(self, net, changes, cause):
        for column, value in changes.items():
            net.trafo.at[1, column] = value
        (error,) = apply(regulators_of, net, regulators=[band(0, 1)])[1]
        assert f"in entry 1, trafos: trafo 1 {cause}" in error

    def test_a_tap_without_a_type_is_made_to_work(self, net):
        net.trafo["tap_changer_type"] = None
        (warning,) = apply(regulators_of, net, regulators=[band(0, 1)])[2]
        assert warning.startswith("network.json, trafo 0 and 1: is regulated, so its tap_changer_type is taken as")
        assert voltage_at_tap(net, "trafo", 2, 1) == pytest.approx(1 / 1.03)

    def test_so_is_one_at_a_star_point(self, net):
        net.trafo3w["tap_at_star_point"] = True
        assert apply(regulators_of, net, regulators=[band("trafo3w.0")])[1:] == ([], [])
        assert voltage_at_tap(net, "trafo3w", 2, 5) == pytest.approx(1 / 1.03)

    def test_a_table_of_positions_becomes_even_steps(self, net):
        steps = np.arange(-9, 10)
        net["trafo_characteristic_table"] = pd.DataFrame(
            {"id_characteristic": 0, "step": steps, "voltage_ratio": 1.01 + 0.02 * steps, "angle_deg": 0.0}
        ).assign(vk_percent=13 + steps / 10, vkr_percent=0.3)
        net.trafo[["tap_dependency_table", "id_characteristic_table", "tap_changer_type"]] = [True, 0, "Tabular"]
        (warning,) = apply(regulators_of, net, regulators=[band(0, 1)])[2]
        assert "is taken as even steps" in warning
        assert voltage_at_tap(net, "trafo", 1.5, 1) == pytest.approx(1 / 1.04)
        assert net.trafo.vk_percent.tolist() == [13, 13]

    def test_two_that_feed_one_mesh_are_a_warning(self, net):
        net.switch.at[1, "closed"] = True
        found, errors, (warning,) = apply(regulators_of, net, regulators=[band(0, 1), band("trafo3w.0", bus=4)])
        assert (len(found), errors) == (2, [])
        assert "the regulators of trafo 0 and trafo3w 0 feed one mesh" in warning

    def test_two_on_one_bus_become_one(self, net):
        found, _, (warning,) = apply(regulators_of, net, regulators=[band(0), band(1, lower=1.01, upper=1.03, bus=1)])
        assert found == (Regulator(("trafo 0", "trafo 1"), 1, 1.0, 1.03),)
        assert "feed one mesh" in warning

    def test_one_that_leaves_out_a_parallel_transformer_is_a_warning(self, net):
        (warning,) = apply(regulators_of, net, regulators=[band(0)])[2]
        assert "bus 1 is also supplied without passing trafo 0" in warning


class TestControllers:
    @pytest.fixture
    def net(self, net):
        DiscreteTapControl(net, 0, 1.0, 1.02)
        ContinuousTapControl(net, 1, 1.02)
        return net

    def test_those_of_parallel_transformers_become_one_regulator(self, net):
        net.trafo["lv_bus"] = 1
        assert apply(regulators_of, net) == ((Regulator(("trafo 0", "trafo 1"), 1, 1.0, 1.021),), [], [])

    def test_those_of_coupled_buses_stay_apart_and_are_no_mesh(self, net):
        apart = (Regulator(("trafo 0",), 1, 1.0, 1.02), Regulator(("trafo 1",), 2, 1.019, 1.021))
        assert apply(regulators_of, net) == (apart, [], [])

    def test_site_toml_has_the_last_word(self, net):
        found = apply(regulators_of, net, regulators=[band(1, lower=1.03, upper=1.05)])
        assert found == ((Regulator(("trafo 1",), 2, 1.03, 1.05), Regulator(("trafo 0",), 1, 1.03, 1.05)), [], [])

    def test_fixed_taps_opt_out(self, net):
        found, errors, (warning,) = apply(regulators_of, net, taps="fixed")
        assert (found, errors) == ((), [])
        assert warning.startswith("network.json, controller 0 and 1: will not run")

    def test_one_that_cannot_be_followed_is_only_a_warning(self, net):
        net.switch.at[0, "closed"] = False
        net.trafo.at[0, "tap_max"] = np.nan
        net.controller.object[1].element_index = 7
        assert apply(regulators_of, net) == (
            (),
            [],
            [
                "site.toml, controller 1: will not run: taps and set points stay as the file has them",
                "network.json, controller 0: will not run: trafo 0 needs tap_max in the network file",
            ],
        )


@pytest.mark.soak
def test_controllers_on_coupled_buses_plan_like_one_listed_regulator(net, tmp_path):
    ders, files = "id,bus,kind,capacity_mw,priority\nPV,3,pv,6,1\n", {"prices": None, "generation": None, "load": None}
    grid = {"vm_max_pu": 1.022, "contingencies": ["trafo.0"]}
    listed = write_site(
        tmp_path / "a", net=net, ders=ders, settings={"grid": grid | {"regulators": [band(0, 1)]}}, **files
    )
    for trafo in (0, 1):
        DiscreteTapControl(net, trafo, 1.0, 1.02)
    controlled = write_site(tmp_path / "b", net=net, ders=ders, settings={"grid": grid}, **files)
    for path in (listed, controlled):  # 0.002 p.u. above the band, across 0.2 ohm at 20 kV
        assert api.plan(load_site(path), DAY).schedule().limit_mw.tolist() == pytest.approx(
            [0.002 * 1.022 * 400 / 0.2] * 24, rel=0.06
        )


def test_contingencies_that_do_not_exist_and_emergency_limits_that_make_no_sense(net):
    _, errors, warnings = apply(contingencies_of, net, contingencies=["line.9", "0"], emergency_loading_pct=1.2)
    assert [error.split(": ")[1][:30] for error in errors] == [
        "the network has no line with t",
        '"0" is not a line, trafo, traf',
    ]
    assert warnings == [
        "site.toml, grid.emergency_loading_pct: 1.2 is tighter than the intact grid's max_loading_pct of 100"
    ]
    assert "is not used" in apply(contingencies_of, net, emergency_vm_max_pu=1.12)[2][0]


class TestOwnLimits:
    def test_a_tighter_one_is_a_warning_unless_it_is_used(self, net):
        net.line["max_loading_percent"], net.trafo["max_loading_percent"] = [50, 100], 120
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0, 1.03
        line, bus = apply(settle_own_limits, net)[2]
        assert 'line 0 "Cable": its own max_loading_percent of 50 is tighter than the site\'s 100' in line
        assert "its own max_vm_pu of 1.03 is tighter than the site's 1.1" in bus
        assert apply(settle_own_limits, net, limits="network") == (None, [], [])

    @pytest.mark.parametrize(
        ("table", "column", "value", "is_error", "cause"),
        [
            ("line", "max_loading_percent", "half", True, "must be a number"),
            ("line", "max_loading_percent", -50, True, "must be a number from 0 up"),
            ("line", "max_loading_percent", 0.8, False, "looks like a fraction"),
            ("bus", "min_vm_pu", 19, True, "leave no voltage within the site's 0.9 to 1.1"),
            ("bus", "max_vm_pu", 21, False, "is it in kV?"),
        ],
    )
    def test_odd_values(self, net, table, column, value, is_error, cause):
        net[table][column] = pd.Series({1: value})
        _, errors, warnings = apply(settle_own_limits, net, limits="network")
        (problem,) = errors if is_error else warnings
        assert problem.startswith(f"site.toml, {table} 1 ")
        assert cause in problem

    def test_zero_is_no_limit_as_in_pandapower(self, net):
        net.line["max_loading_percent"] = [0, "80"]
        assert "taken as no limit" in apply(settle_own_limits, net, limits="network")[2][0]
        np.testing.assert_equal(net.line.max_loading_percent.to_numpy(), [np.nan, 80])
