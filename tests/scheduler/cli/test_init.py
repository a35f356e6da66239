import csv
import json
import re

import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench

from config.load import load_settings
from tests.support import cgmes, matpower
from tests.support.sites import DAY, feeder, write_site


@pytest.fixture
def init(nonfirm, tmp_path):
    def init(net, *options):
        pp.to_json(net, str(tmp_path / "grid.json"))
        return nonfirm("init", tmp_path / "My site", "--network", tmp_path / "grid.json", *options)

    return init


@pytest.fixture
def site(tmp_path):
    return tmp_path / "My site" / "site.toml"


def register(site):
    return list(csv.DictReader(site.with_name("ders.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    ("network", "groups", "kinds"),
    [
        (pn.mv_oberrhein, 4, {"pv"}),
        (lambda: pn.create_cigre_network_mv(with_der="all"), 1, {"pv", "wind", "chp", "fuel-cell"}),
        pytest.param(lambda: simbench.get_simbench_net("1-LV-rural1--2-sw"), 4, {"pv"}, marks=pytest.mark.soak),
    ],
    ids=["mv_oberrhein", "CIGRE MV", "SimBench LV"],
)
def test_a_new_site_plans_with_no_editing(init, nonfirm, site, tmp_path, network, groups, kinds):
    net = network()
    assert init(net).code == 0
    ders = register(site)
    assert [float(der["capacity_mw"]) for der in ders] == pytest.approx(net.sgen.p_mw.tolist())
    assert (len({der["group"] for der in ders}), {der["kind"] for der in ders}) == (groups, kinds)
    assert nonfirm("check", site).code == 0
    assert nonfirm("plan", site, "--day", DAY, "--out", tmp_path / "plan.json").code == 0
    assert len(json.loads((tmp_path / "plan.json").read_text())["ders"]) == len(net.sgen)


def test_each_feeder_is_a_group_named_after_its_first_line(init, site):
    net = feeder()
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 0.2, 0.1, 0, 0.145, index=7)
    tie = pp.create_line_from_parameters(net, 2, 3, 1, 0.2, 0.1, 0, 0.145)
    pp.create_switch(net, 2, tie, "l", closed=False)
    pp.create_sgens(net, [0, 1, 2, 3], 1)
    init(net)
    assert [der["group"] for der in register(site)] == ["substation-0", "feeder-0", "feeder-0", "feeder-7"]


def test_names_become_ids_that_are_sound_and_distinct(init, site):
    net = feeder()
    pp.create_sgens(net, [2] * 6, 1, name=["Süd/PV #1", "Roof", "roof", None, "time", "=1+1"])
    init(net)
    assert [der["id"] for der in register(site)] == ["Sud_PV_1", "Roof-1", "roof-2", "sgen-3", "time-4", "1_1"]


def test_generators_that_cannot_export_are_left_out_and_named(init, site):
    net = feeder()
    pp.create_sgen(net, 2, 0, sn_mva=2)
    pp.create_sgen(net, 2, 0)
    pp.create_sgen(net, 2, 1, in_service=False)
    result = init(net)
    assert [(der["sgen"], der["capacity_mw"]) for der in register(site)] == [("0", "2.0")]
    assert "sgen 1: has no power to export" in result.err
    assert "sgen 2: is out of service" in result.err


def test_a_network_without_generators_gets_an_example_and_says_so(init, nonfirm, site):
    assert "made-up" in init(feeder()).err
    assert [(der["id"], der["bus"]) for der in register(site)] == [("example", "2")]
    assert nonfirm("plan", site, "--day", DAY).code == 0


def test_every_commented_key_is_a_setting(init, site):
    init(feeder(), "--timezone", "Europe/Berlin")
    site.with_name("mqtt-password.txt").write_text("secret")
    site.write_text(re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", site.read_text()))
    settings = load_settings(site)
    assert (settings.name, settings.timezone, settings.prices.zone) == ("My-site", "Europe/Berlin", "DE-LU")
    assert (settings.grid.limits, settings.allocation.order_scope) == ("network", "constraint")


def test_nothing_is_overwritten_or_half_written(init, site):
    site.parent.mkdir()
    site.with_name("ders.csv").write_text("mine")
    result = init(feeder())
    assert (result.code, "ders.csv: already exists" in result.err) == (2, True)
    assert {path.name: path.read_text() for path in site.parent.iterdir()} == {"ders.csv": "mine"}


def test_a_network_that_is_already_in_the_folder_is_not_copied(nonfirm, tmp_path):
    pp.to_json(feeder(), str(tmp_path / "network.json"))
    assert nonfirm("init", tmp_path, "--network", tmp_path / "network.json").code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"network.json", "ders.csv", "site.toml"}


def test_a_bad_network_or_zone_leaves_no_folder(init, site):
    net = feeder()
    assert init(net, "--timezone", "Berlin").code == 2
    net.ext_grid["in_service"] = False
    assert init(net).code == 2
    assert not site.parent.exists()


@pytest.mark.soak
@pytest.mark.parametrize("form", ["CGMES", "MATPOWER"])
def test_a_converted_model_plans_with_no_editing(nonfirm, site, tmp_path, form):
    if form == "CGMES":
        first, second, *others = cgmes.write(tmp_path, cgmes.Set().files())
        models, der, most_mw = [first, "--network", second, *others], "Roof", 2 + 3**0.5 * 20 * 0.145
    else:
        models, der, most_mw = cgmes.write(tmp_path, {"case.m": matpower.as_text(matpower.case())}), "sgen-0", 1 + 4
    result = nonfirm("init", site.parent, "--network", *models)
    assert result.code == 0
    assert float(re.search(r"within (\S+) p.u. of the model's own", result.out)[1]) < 1e-7
    assert {path.name for path in site.parent.iterdir()} == {"network.json", "ders.csv", "site.toml"}
    assert nonfirm("plan", site, "--day", DAY, "--out", tmp_path / "plan.json").code == 0
    limit_mw = json.loads((tmp_path / "plan.json").read_text())["ders"][der]["limit_mw"]
    assert limit_mw == pytest.approx([most_mw] * 24, rel=0.15)  # the load beside it, and what its line can carry


def test_a_site_that_names_a_model_of_another_kind_is_told_to_convert_it(nonfirm, tmp_path):
    cgmes.write(tmp_path, {"grid.zip": cgmes.zipped(cgmes.Set().files())})
    result = nonfirm("plan", write_site(tmp_path, settings={"grid": {"network": "grid.zip"}}))
    assert (result.code, "looks like a CGMES file" in result.err, "nonfirm init" in result.err) == (2, True, True)
