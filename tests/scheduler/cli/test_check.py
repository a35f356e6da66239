import subprocess
import sys

import pandapower as pp
import pytest

from tests.support.sites import DAY, DERS, feeder, write_site

SAFE = {"mqtt": {"require_ack": True}, "guard": {"require_telemetry": True}}


@pytest.fixture
def check(nonfirm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(settings=None, **files):
        return nonfirm("check", write_site(tmp_path, settings=SAFE | (settings or {}), **files))

    return check


def test_a_sound_site_gets_one_line(check):
    result = check()
    assert (result.code, result.out) == (0, "0 errors, 0 warnings. Site north can be planned: 3 DERs on 3 buses.\n")


def test_the_problems_of_all_files_are_listed_at_once(check):
    net = feeder()
    net.line.loc[1, "length_km"] = 0
    result = check(
        {"allocation": {"polcy": "bilevel"}},
        net=net,
        ders=DERS.replace("PV,2", "PV,Fram").replace("chp,2", "chp,-2"),
        prices="time,price_eur_per_mwh\n00:00,high\n",
        generation="time,PV,WNID,CHP\n00:00,1,1,1\n",
        load="time,load.5.p_mw\n25:00,1\n",
    )
    assert result.code == 2
    assert [line.split(": ")[1] for line in result.out.splitlines() if line.startswith("error")] == [
        "site.toml, line 27, allocation.polcy",
        'network.json, line 1 "Cable B"',
        "ders.csv, row 2, bus",
        "ders.csv, row 4, capacity_mw",
        "prices.csv, row 2, price_eur_per_mwh",
        "generation.csv, row 1, WNID",
        "load.csv, row 1, load.5.p_mw",
        "load.csv, row 2, time",
    ]


def test_series_are_checked_even_without_a_network_or_a_register(check):
    result = check({"grid": {"network": "gone.json", "ders": "gone.csv"}}, load="time,load.0.p_mw\n00:00,x\n")
    assert result.code == 2
    assert "3 errors" in result.out


def test_a_mesh_is_an_error_under_lindistflow(check):
    net = feeder()
    pp.create_line_from_parameters(net, 0, 2, 1, 0.2, 0.1, 0, 0.145)
    assert check(net=net).code == 0
    assert check({"grid": {"model": "lindistflow"}}, net=net).code == 2


@pytest.mark.parametrize(
    ("site", "doubt"),
    [
        ({"generation": "time,PV,WIND,CHP\n00:00,4000,3,2\n"}, "generation.csv, PV: goes over 5 times the capacity"),
        ({"generation": "time,PV,WIND,CHP\n00:00,-4,3,2\n"}, "generation.csv, PV: is negative"),
        ({"generation": "time,PV,WIND,CHP\n00:00,0.004,0.003,0\n"}, "PV and WIND: stays below 0.2% of the capacity"),
        ({"generation": "time,PV,WIND\n00:00,4,3\n"}, "generation.csv, CHP: has no column"),
        ({"generation": "time,PV,WIND,CHP\n00:00,4,,2\n"}, "generation.csv, WIND: has 1 blank value"),
        ({"generation": "time,PV,WIND,CHP,X\n00:00,4,3,2,1\n"}, "generation.csv: columns that name no DER"),
        ({"prices": "time,price\n00:00,0.08\n"}, "if it is in EUR/kWh"),
        ({"prices": "time,price\n06:00 - 24:00,80\n"}, "prices.csv: has no rows from 00:00 to 06:00"),
        ({"prices": "time,price\n2020-01-01 00:00Z,80\n"}, "to 2020-01-01T01:00:00Z, which does not cover tomorrow"),
        ({"load": "time,load.0.p_mw\n00:00,900\n"}, "load.0.p_mw: is far above the network file's value"),
        ({"load": "time,load.scale\n00:00,45\n"}, "is it in percent?"),
        (
            {"settings": {"grid": {"max_loading_pct": 1}}},
            "grid.max_loading_pct: is in percent, but looks like a fraction",
        ),
        ({"settings": {"grid": {"capacity_mw": 5000}}}, "grid.capacity_mw: is over 100 times"),
        ({"settings": {"grid": {"vm_max_pu": 0.99}}}, "the slack's 1 p.u. is itself outside the band"),
        ({"settings": {"prices": {"source": None}}}, 'prices.path: is not read, because prices.source is "none"'),
        ({"settings": {"store": {"path": "gone/nonfirm.db"}}}, "gone does not exist, and `nonfirm serve` needs it"),
    ],
)
def test_what_looks_wrong_is_a_warning_and_exits_with_0(check, site, doubt):
    result = check(**site)
    assert result.code == 0
    assert doubt in result.out
    assert "0 errors, 1 warning." in result.out


def test_it_says_what_is_at_risk_without_acknowledgements_and_telemetry(check):
    ack, telemetry, _ = check({"mqtt": {}, "guard": {}}).out.splitlines()
    assert ack.startswith("note: site.toml, mqtt.require_ack: ")
    assert "overload" in ack
    assert telemetry.startswith("note: site.toml, guard.require_telemetry: ")
    assert telemetry.endswith("this concerns CHP")


def test_no_server_is_asked(check, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("a connection was opened"))
    result = check({"prices": {"source": "http", "url": "http://127.0.0.1/prices.csv"}}, prices=None)
    assert result.code == 0
    assert 'prices.source: "http" was not asked' in result.out


@pytest.mark.parametrize(
    ("site", "place"),
    [
        ({"settings": {"step_minutes": 7}}, "site.toml, line 3, step_minutes: "),
        ({"ders": DERS.replace("PV", "PV/1")}, "ders.csv, row 2, id: "),
        ({"load": "time,load.9.p_mw\n00:00,1\n"}, "load.csv, row 1, load.9.p_mw: "),
    ],
)
def test_a_bad_setting_der_or_column_stops_plan_too(nonfirm, tmp_path, site, place):
    result = nonfirm("plan", write_site(tmp_path, **site), "--day", DAY)
    assert (result.code, result.out) == (2, "")
    assert place in result.err


def test_faults_in_the_points_and_the_outage_list_are_listed(check, tmp_path):
    (tmp_path / "points.csv").write_text("id,element,quantity\nhead,line.7,p_mw\n")
    (tmp_path / "outages.csv").write_text("start,end,element,state\n2026-07-25,,line.0,open\n")
    result = check({"live": {"points": "points.csv"}, "grid": {"outages": "outages.csv"}})
    assert [line.split(": ")[1] for line in result.out.splitlines() if line.startswith("error")] == [
        "points.csv, row 2, element",
        "outages.csv, row 2, state",
    ]


class TestPowerFlows:
    def test_loads_in_kw_are_an_error_and_the_plan_gives_the_same_cause(self, check, nonfirm):
        net = feeder()
        net.load["p_mw"] = 1000.0
        result, cause = check(net=net), 'likely cause: the loads would put 1,000 MVA through line 0 "Cable A"'
        assert result.code == 2
        assert f"error: network.json: no power flow converges at the series' load (at 00:00); {cause}" in result.out
        plan = nonfirm("plan", "site.toml", "--day", DAY)
        assert (plan.code, cause in plan.out + plan.err) == (3, True)

    @pytest.mark.soak
    def test_the_highest_load_of_the_series_is_tried_and_so_is_the_lowest(self, check):
        net = feeder()
        pp.create_sgen(net, 2, 0)
        rows = "00:00,1,0\n06:00,900,0\n12:00,,\n18:00,2,1\n"
        result = check(net=net, load=f"time,load.0.p_mw,sgen.0.p_mw\n{rows}")
        assert (result.code, "no power flow converges at the highest load (at 06:00);" in result.out) == (0, True)
        result = check(net=net, load=f"time,sgen.0.p_mw,load.0.p_mw\n{rows.replace('900', '9000')}")
        assert "at the lowest load (at 06:00); likely cause: the static generators" in result.out

    @pytest.mark.soak
    def test_a_line_between_two_voltage_levels_is_named_even_if_the_flow_converges(self, check):
        net = feeder()
        net.bus.loc[2, "vn_kv"] = 10
        assert 'warning: network.json: line 1 "Cable B" joins bus 1 at 20 kV to bus 2 at 10 kV' in check(net=net).out

    @pytest.mark.soak
    def test_a_breach_without_ders_is_a_note_and_an_absurd_one_a_warning(self, check):
        """The cable carries 5.02 MVA."""
        lines = check(load="time,load.scale\n00:00,5.9\n").out.splitlines()
        assert lines[0].startswith("note: network.json: at the series' load (at 00:00) and without any DER, line 0")
        assert ("is at 120%" in lines[0], lines[1].startswith("0 errors, 0 warnings")) == (True, True)
        assert "which is hardly real; likely cause: the loads" in check(load="time,load.0.p_mw\n00:00,20\n").out

    @pytest.mark.soak
    def test_each_state_of_the_outage_list_is_tried(self, check, tmp_path):
        net = feeder()
        pp.create_line_from_parameters(net, 0, 2, 1, 300, 100, 0, 0.145, name="Spare", in_service=False)
        (tmp_path / "works.csv").write_text(
            "start,end,element,state\n2026-07-25,2026-07-26,line.0,out\n2026-07-25,2026-07-26,line.2,in\n"
            "2126-01-01,2126-01-02,line.1,out\n2126-02-01,,bus.0,out\n"
        )
        out = check({"grid": {"outages": "works.csv"}}, net=net).out
        assert "works.csv: from 2026-07-24T22:00:00Z, with line 0 out, line 2 in, no power flow converges" in out
        assert 'across the impedance of line 2 "Spare"' in out
        assert "note: works.csv: from 2125-12-31T23:00:00Z, with line 1 out, there is no supply to PV, WIND" in out
        assert "with bus 0 out, no slack is in service" in out

    @pytest.mark.parametrize("command", [pytest.param("check", marks=pytest.mark.soak), "plan"])
    def test_a_slack_that_is_cut_off_is_an_error_that_names_the_switches(self, nonfirm, tmp_path, command):
        net = feeder()
        pp.create_switch(net, 2, 1, "l", closed=False)
        pp.create_switch(net, 0, 0, "l", closed=False, name="Incomer")
        result = nonfirm(command, write_site(tmp_path, net=net))
        assert result.code == 2
        assert '2 of 3 buses, are cut off from the slack by switch 1 "Incomer" (open)' in result.out + result.err

    @pytest.mark.soak
    def test_limits_to_reactive_power_that_are_not_kept_are_a_warning(self, check):
        net = feeder()
        pp.create_gen(net, 1, 1, min_q_mvar=-1, max_q_mvar=1)
        assert "warning: network.json, gen 0: holds its voltage with any reactive power" in check(net=net).out


def test_pandapowers_log_does_not_reach_the_user():
    program = "import logging, scheduler.grid; logging.getLogger('pandapower.auxiliary').error('recycle is set')"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr == b""
