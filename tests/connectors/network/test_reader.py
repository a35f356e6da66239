import io
import json
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.io_utils import to_dict_of_dfs

from config.errors import InputError
from config.findings import Findings
from connectors.network.controllers import tap_controls
from connectors.network.reader import read_network
from tests.support.sites import feeder
from tests.support.tables import damaged, refusal, workbook

CLEAN = pp.to_json(feeder())


def read(content):
    findings = Findings("grid")
    net = read_network(content.encode() if isinstance(content, str) else content, findings)
    findings.raise_errors()
    return net, findings.short_warnings()


def as_workbook(tables):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        for name, table in tables.items():
            table.to_excel(writer, sheet_name=name)
    return content.getvalue()


def voltages(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.sort_index().to_numpy()


def with_trafo(**taps):
    net = feeder()
    pp.create_transformer_from_parameters(net, 2, pp.create_bus(net, 0.4), 0.4, 20, 0.4, 1, 4, 0, 0, name="T", **taps)
    return net


def test_json_and_excel_give_the_network_that_was_saved():
    net = pn.example_multivoltage()
    expected = voltages(net)
    for content in (pp.to_json(net), as_workbook(to_dict_of_dfs(net, include_empty_tables=False))):
        np.testing.assert_allclose(voltages(read(content)[0]), expected, atol=1e-10)


@pytest.mark.parametrize("name", ["2.4.json", "2.4.xlsx", "2.14.json", "2.14.xlsx"])
def test_files_of_version_2_keep_their_taps_and_coordinates(name):
    """pandapower 2.4.0 and 2.14 wrote these, with a tap controller, and found these voltages."""
    net, warnings = read(Path(__file__).with_name("version_2") / name)
    np.testing.assert_allclose(voltages(net), [1.0, 1.02624677, 1.02382102], atol=1e-7)
    assert json.loads(net.bus.geo[2])["coordinates"] == [2, 4]
    if name == "2.4.xlsx":  # it saved no more than the controller's title
        assert warnings == ("grid, controller 0: will not run: taps and set points stay as the file has them",)
    else:
        assert (warnings, tap_controls(net)) == ((), [(0, "trafo", 0, 1, 0.999, 1.001)])


def test_tap_controllers_are_read_as_data_from_json_and_excel():
    net = pn.example_multivoltage()
    net.trafo[["tap_side", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = ["hv", 0, -2, 2, 2.5]
    DiscreteTapControl(net, [0, 1], 1.0, 1.02)
    ContinuousTapControl(net, 0, 1.03, tol=0.002, side="mv", element="trafo3w")
    DiscreteTapControl.from_tap_step_percent(net, 1, 1.01)  # half a step of 2.5%, and 0.001, to each side
    DiscreteTapControl(net, 0, 0.9, 1.1, in_service=False)
    low, middle = net.trafo.lv_bus, net.trafo3w.mv_bus[0]
    for content in (pp.to_json(net), as_workbook(to_dict_of_dfs(net, include_empty_tables=False))):
        assert tap_controls(read(content)[0]) == [
            (0, "trafo", 0, low[0], 1.0, 1.02),
            (0, "trafo", 1, low[1], 1.0, 1.02),
            (1, "trafo3w", 0, middle, 1.028, 1.032),
            (2, "trafo", 1, low[1], pytest.approx(0.9965), pytest.approx(1.0235)),
        ]


def test_json_saved_again_by_a_windows_editor():
    assert list(read(CLEAN.replace("\n", "\r\n").encode("utf-16"))[0].bus.name) == ["Substation", "Village", "Farm"]


class TestNothingIsImported:
    @pytest.fixture
    def stranger(self, tmp_path, monkeypatch):
        """An object from a module that could be imported, and must not be."""
        (tmp_path / "house_controller.py").write_text("class Own: pass\n")
        monkeypatch.syspath_prepend(tmp_path)
        yield {"_module": "house_controller", "_class": "Own", "_object": "{}"}
        assert sys.modules.pop("house_controller", None) is None

    @staticmethod
    def edited(name, value):
        document = json.loads(CLEAN)
        document["_object"][name] = value
        return json.dumps(document)

    @staticmethod
    def table_with(cell):
        content = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": content, "orient": "split"}

    @pytest.mark.parametrize("place", ["file", "entry", "function", "cell", "escaped", "controller", "tap", "workbook"])
    def test_a_foreign_object_is_refused_wherever_it_is(self, stranger, place):
        table = self.table_with(stranger)
        known = {"_module": "pandapower.control.basic_controller", "_class": "Controller"}
        tap = {"_module": "pandapower.control", "_class": "DiscreteTapControl"}
        tables = {"controller": pd.DataFrame({"object": [json.dumps(stranger)]})}
        content = {
            "file": lambda: json.dumps(stranger),
            "entry": lambda: self.edited("name", stranger),
            "function": lambda: self.edited("name", stranger | {"_class": "function"}),
            "cell": lambda: self.edited("extra", table),
            "escaped": lambda: self.edited("extra", table | {"_object": table["_object"].replace("_m", r"\u005fm")}),
            "controller": lambda: self.edited("extra", known | {"_object": json.dumps({"inner": stranger})}),
            "tap": lambda: self.edited("extra", tap | {"_object": json.dumps({"inner": stranger})}),
            "workbook": lambda: as_workbook(to_dict_of_dfs(feeder(), include_empty_tables=False) | tables),
        }[place]()
        assert 'names the Python object "house_controller.' in refusal(read, content)

    def test_a_table_is_not_read_from_a_path(self, tmp_path):
        elsewhere = tmp_path / "table.json"
        elsewhere.write_text(self.table_with(1)["_object"])
        content = self.edited("extra", self.table_with(1) | {"_object": str(elsewhere)})
        assert refusal(read, content) == "grid, extra: is not a table held in the file itself"

    @pytest.mark.parametrize("protocol", [0, 2, 5])
    def test_a_pickle_is_refused_under_any_name(self, protocol):
        assert "is a pickle" in refusal(read, pickle.dumps({"bus": 1}, protocol))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{}", "not a pandapower network"),
        ("[1]", "not a pandapower network"),
        ("id,bus\n", "is not valid JSON"),
        (CLEAN[:5000], "is cut off"),
        ("[" * 100_000, "nested deeper"),
        (CLEAN.replace('version": "3', 'version": "9'), "is newer than"),
        (b"MATLAB 5.0 MAT-file" + bytes(200), "looks like a MATPOWER file"),
        (b"SQLite format 3" + bytes(200), "is a SQLite database"),
        (bytes(range(256)), "is a binary file"),
        (workbook([["id", "bus"]]), 'has no sheets "bus" and "parameters"'),
    ],
    ids=range(10),
)
def test_what_is_no_network_is_refused(content, cause):
    assert cause in refusal(read, content)


@pytest.mark.parametrize(
    ("table", "column", "value", "sentence"),
    [
        ("line", "length_km", 0, 'line 0 "Cable A": length_km must be a number above 0'),
        ("line", "max_i_ka", 0, 'line 0 "Cable A": max_i_ka must be above 0'),
        ("line", "x_ohm_per_km", 0, 'line 0 "Cable A": x_ohm_per_km must not be 0'),
        ("line", "to_bus", 99, 'line 0 "Cable A": to_bus is 99, and there is no such bus'),
        ("load", "p_mw", np.nan, 'load 0 "Houses": p_mw must be a number'),
        ("load", "scaling", np.nan, 'load 0 "Houses": scaling must be a number'),
        ("trafo", "sn_mva", 0, 'trafo 0 "T": sn_mva must be a number above 0'),
        ("trafo", "vkr_percent", 9, 'trafo 0 "T": vkr_percent must not exceed vk_percent'),
        ("ext_grid", "in_service", False, "has no slack"),
        ("bus", "in_service", False, "has no slack"),
    ],
)
def test_a_fault_that_stops_every_power_flow_is_named_with_its_element(table, column, value, sentence):
    net = with_trafo()
    net[table].loc[0, column] = value
    assert sentence in refusal(read, pp.to_json(net))


def test_an_element_out_of_service_may_be_faulty():
    net = feeder()
    pp.create_line_from_parameters(net, 0, 2, 0, 0.2, 0.1, 0, 0, in_service=False)
    assert read(pp.to_json(net))[1] == ()


def test_what_pandapower_passes_over_is_warned_about():
    net = with_trafo(tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=2.5)
    net.line.loc[0, "max_i_ka"], net.line.loc[1, "max_i_ka"] = np.nan, 145
    net.load["const_z_p_percent"] = 50.0
    pp.create_bus(net, 20, name="Hut")
    ConstControl(net, "load", "p_mw", [0])
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    net, warnings = read(pp.to_json(net))
    beginnings = [
        "grid, controller 0: will not run",
        'grid, trafo 0 "T": tap_pos is ignored',
        'grid, line 0 "Cable A": has no rating',
        'grid, line 1 "Cable B": max_i_ka is over 20 kA; is it in A?',
        'grid, bus 4 "Hut": is an island',
        'grid, load 0 "Houses": has ZIP shares',
        "grid, user_pf_options: calculate_voltage_angles will not be used",
    ]
    assert [warning[: len(start)] for warning, start in zip(warnings, beginnings, strict=True)] == beginnings
    assert (net.user_pf_options, len(net.controller)) == ({}, 0)


def test_what_no_plan_limits_or_can_tell_apart_is_warned_about():
    net = with_trafo()
    net.line["max_i_ka"], net.trafo["sn_mva"] = 99999.0, 99999.0
    pp.create_impedance(net, 0, 2, 0.005, 0.008, 1)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.01)
    assert [warning[:95] for warning in read(pp.to_json(net))[1]] == [
        "grid, line 0 and 1: has no rating (max_i_ka is 99999 kA), so no line is limited",
        'grid, trafo 0 "T": has no real rating (sn_mva), so it is not limited',
        "grid, impedance 0: is not limited: it may carry any current, since only lines and transformers ",
        "grid, asymmetric_load 0: is planned as balanced over the three phases, and at the file's power ",
    ]


def test_a_tap_that_works_is_no_cause_for_a_warning():
    net = with_trafo(tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=2.5, tap_changer_type="Ratio")
    assert read(pp.to_json(net))[1] == ()


_entries = json.loads(CLEAN)["_object"]
_USED = ("bus", "line", "load", "ext_grid", "version", "format_version", "sn_mva")
COMPACT = json.dumps(json.loads(CLEAN) | {"_object": {name: _entries[name] for name in _USED}})


@settings(max_examples=40)
@given(damaged(COMPACT.encode()))
def test_a_damaged_file_raises_only_the_input_error(content):
    with suppress(InputError):
        assert len(read(content)[0].bus)
