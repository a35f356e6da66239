import io
import re
from contextlib import suppress

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from scipy.io import savemat

from config.errors import InputError
from config.findings import Findings
from connectors.network.importing import import_network
from connectors.network.matpower import mat_file
from connectors.network.matpower.m_file import read_m_file
from tests.support.matpower import as_text, case
from tests.support.tables import damaged, refusal

CASE = case()
TEXT = as_text(CASE)


@pytest.fixture
def convert(tmp_path):
    def convert(content):
        path, findings = tmp_path / ("case.m" if isinstance(content, str) else "case.mat"), Findings("case.m")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return import_network([path], findings).net, findings.short_warnings()

    return convert


def as_mat(variables, compressed=True):
    content = io.BytesIO()
    savemat(content, variables, do_compression=compressed)
    return content.getvalue()


@pytest.mark.parametrize("content", [TEXT, as_mat({"results": CASE})], ids=[".m", ".mat"])
def test_a_case_keeps_its_own_solution_and_its_ratings(convert, content):
    net, warnings = convert(content)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus[["vm_pu", "va_degree"]], CASE["bus"][:, 7:9], atol=1e-7)
    assert warnings == ()
    assert net.bus.name.to_dict() == {0: "Bus 1", 1: "Bus 2", 6: "Bus 7", 8: "Bus 9"}
    assert (net.trafo.sn_mva.tolist(), net.line.max_i_ka[0]) == ([25, 5], pytest.approx(4 / 20 / 3**0.5))


@pytest.mark.soak
def test_what_is_dropped_or_assumed_is_said(convert):
    bus = CASE["bus"].copy()
    bus[:, 9] = 0
    text = as_text(CASE | {"bus": bus}) + "mpc.dcline = [1 9 1];\nmpc.bus_name = {'A';\n'B''s';'C %';'D'};"
    net, warnings = convert(text)
    assert net.bus.name.tolist() == ["A", "B's", "C %", "D"]
    assert warnings == (
        "case.m, baseKV: is 0 at 4 buses, and is taken as 100 kV; that changes no value in p.u. or MW",
        "case.m: the conversion drops its DC lines",
    )


def test_the_statements_that_convert_a_distribution_cases_units_are_followed():
    fields = read_m_file(
        """mpc.baseMVA = 50/5;
        mpc.bus = [1 3 200 0 0 0 1 1 0 40/sqrt(4)];
        mpc.branch = [1, 2, 4, ...
            8];
        [PQ, PV, REF, NONE, BUS_I, ...
            BASE_KV] = idx_bus;
        %{
        mpc.baseMVA = 1;
        %}
        Vbase = mpc.bus(1, BASE_KV) * 1e3;  Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;
        pf = 0.8; fixed = 0;
        mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
        if fixed
            k = find(isinf(mpc.gen));
        end
        """,
        Findings("case.m"),
    )
    np.testing.assert_allclose([*fields["bus"][0, 2:4], *fields["branch"][0, 2:]], [0.2, 0.12, 0.1, 0.2])


REFUSALS = {
    r'line 21: holds code that is not run: "system\(': TEXT + "system('touch x');",
    'holds code that is not run: "x = __import__': TEXT + "x = __import__('os');",
    'holds code that is not run: "for': TEXT + "for k = 1:3\nmpc.bus(k, PD) = 0;\nend",
    "line 15: is cut off": TEXT[:-60],
    'has no matrix "branch"': TEXT.partition("mpc.branch")[0],
    "line 4, bus: its row 2 has 13 values, but its first has 12": TEXT.replace("1.0\t3.0\t", "1.0\t", 1),
    "branch: its row 1 holds something that is not a number": TEXT.replace("0.002", "R1"),
    "branch: names bus 8, which the case lacks": TEXT.replace("7.0\t9.0", "7.0\t8.0"),
    "baseMVA: must be a number above 0": TEXT.replace("baseMVA = 10", "baseMVA = 0"),
    "case.m: is cut off": as_mat({"mpc": CASE})[:-20],
    "is a damaged MATLAB file": as_mat({"mpc": CASE})[:-4] + bytes(4),
    'has no matrix "bus"': as_mat({"x": 1}),
    "holds several cases, a and b": as_mat({"a": CASE, "b": CASE}),
    "with the option -v7": b"MATLAB 7.3 MAT-file" + bytes(500),
    "is a SQLite database": b"SQLite format 3\0" + bytes(500),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_is_no_sound_case_is_refused_with_its_cause(convert, message):
    assert re.search(message, refusal(convert, REFUSALS[message]))


@pytest.mark.parametrize("compressed", [True, False])
def test_a_mat_file_gives_what_scipy_saved(compressed):
    names, other = np.array(["Süd", "B"], dtype=object), {"deep": {"deeper": {"deepest": 1}}}
    saved = {
        "bus": np.int16([[1, 2, 3], [4, 5, 6]]),
        "bus_name": names,
        "rows": ["ab", "cd"],
        "none": [],
        "order": other,
    }
    fields = mat_file.read_mat_file(as_mat({"mpc": saved}, compressed), Findings("case.mat"))
    assert (fields["bus"].tolist(), fields["bus_name"], fields["rows"]) == (
        [[1, 2, 3], [4, 5, 6]],
        ["Süd", "B"],
        ["ab", "cd"],
    )
    assert "none" not in fields


@settings(max_examples=200)
@given(damaged(b"\0" * 124 + as_mat({"mpc": CASE}, compressed=False)[124:]))
def test_a_damaged_mat_file_raises_only_the_input_error(content):
    with suppress(InputError):
        assert isinstance(mat_file.read_mat_file(content, Findings("case.mat")), dict)


def test_a_mat_file_is_not_unpacked_past_the_limit(convert, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_BYTES", 100_000)
    assert "unpacks to more than the limit" in refusal(convert, as_mat({"mpc": CASE, "x": np.zeros(20_000)}))
