import re
import struct
import zipfile
from contextlib import suppress

import pandapower as pp
import pytest
from hypothesis import given, settings

from config.errors import InputError
from config.findings import Findings
from connectors.network.cgmes import files as limits
from connectors.network.cgmes import rdf
from connectors.network.cgmes.model import read_model
from connectors.network.controllers import tap_controls
from connectors.network.elements import Elements
from connectors.network.importing import import_network
from tests.support.cgmes import FARM, Set, solution_kv, write, zipped
from tests.support.tables import damaged, refusal

FILES = Set().files()


@pytest.fixture
def convert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def convert(files):
        findings = Findings("set")
        paths = [path.relative_to(tmp_path) for path in write(tmp_path, files)]
        return import_network(paths, findings).net, "\n".join(findings.short_warnings())

    return convert


def assert_solved(net):
    pp.runpp(net, numba=False)
    kv = dict(zip(net.bus.name, net.res_bus.vm_pu * net.bus.vn_kv, strict=True))
    assert {name: kv[name] for name in solution_kv()} == pytest.approx(solution_kv(), abs=1e-6)


@pytest.mark.parametrize(("version", "breakers"), [("2.4.15", False), ("3.0", True)])
def test_a_set_keeps_its_voltages_ratings_names_and_mrids(convert, version, breakers):
    net, warnings = convert(Set(version, breakers).files())
    assert_solved(net)
    assert warnings == ""
    assert net.line[["name", "length_km", "max_i_ka"]].to_numpy().tolist() == [["Cable", 4, 0.145]]
    assert net.sgen[["name", "type", "p_mw", "max_p_mw"]].to_numpy().tolist() == [["Roof", "PV", 3, 9]]
    buses = Elements(net, "bus")
    assert buses.find(FARM) == buses.find(f"_{FARM.upper()}") == buses.find("Farm") == net.load.bus[0]


def test_what_pandapowers_converter_alone_would_get_wrong(convert):
    grid = Set()
    grid.change("EQ", "end1", endNumber=2)
    grid.change("EQ", "end2", endNumber=1)
    grid.change("SSH", "Upstream", referencePriority=0)
    grid.change("SSH", "tap", controlEnabled="true")
    grid.equipment("ACLineSegment", "Tie", ["Busbar", "Farm"], r=1, x=-1)
    grid.change("SSH", "Tie.2", connected="false")
    grid.equipment("ACLineSegment", "Old", ["Busbar", "Farm"], r=1, x=1)
    grid.add("SSH", "Equipment", "Old", inService="false")
    grid.node("Stub", 20)
    grid.equipment("ACLineSegment", "Link", ["Farm", "Stub"], r=0, x=0)
    grid.equipment("FrequencyConverter", "Railway", ["Farm"])
    grid.equipment("LinearShuntCompensator", "Bank", ["Farm"], nomU=20, bPerSection=0.01, RegulatingControl="#hold")
    grid.add("SSH", "LinearShuntCompensator", "Bank", sections=0, controlEnabled="true")
    grid.limit("ApparentPowerLimit", "T1.2", 20)
    grid.limit("VoltageLimit", "Dairy.1", 21, "high")
    net, warnings = convert(grid.files())
    assert_solved(net)
    lines = net.line.set_index("name")
    assert (lines.in_service.to_dict(), lines.x_ohm_per_km["Tie"]) == ({"Cable": True, "Old": False, "Tie": True}, -1)
    assert sorted(zip(net.switch.et, net.switch.closed, strict=True)) == [("b", True), ("b", True), ("l", False)]
    assert (net.trafo.max_loading_percent[0], net.bus.max_vm_pu[net.load.bus[0]]) == (80, 1.05)
    assert tap_controls(net) == [(0, "trafo", 0, net.trafo.lv_bus[0], 1.01, 1.03)]
    assert 'the conversion drops 1 FrequencyConverter: "Railway"' in warnings
    assert 'drops the control of LinearShuntCompensator "Bank"' in warnings
    assert '"Upstream": is made the slack, at 1.02 p.u.' in warnings


@pytest.mark.soak
def test_a_solution_that_does_not_match_is_a_warning(convert):
    grid = Set()
    grid.change("SV", f"v-{FARM}", v=21)
    assert re.search(r'"Farm": is at 0\.99\d+ p\.u\. after conversion, but at 1\.0500', convert(grid.files())[1])


@pytest.mark.soak
def test_a_line_between_two_names_for_one_voltage_level(convert):
    grid = Set(breakers=False)
    grid.add("BD", "BaseVoltage", "kv21", nominalVoltage=21)
    grid.change("TP", FARM, BaseVoltage="#kv21")
    net, warnings = convert(grid.files())
    assert_solved(net)
    assert "unequal base voltage" in warnings


@pytest.mark.parametrize("packing", ["zip", "zips in a zip", "folder", "no topology", "other ids"])
def test_the_files_may_come_in_any_packing(tmp_path, packing):
    each = {name.replace("xml", "zip"): zipped({name: text}) for name, text in FILES.items()}
    files = {
        "zip": {"set.zip": zipped({f"a/{name}": text for name, text in FILES.items()} | {"notes.txt": "x"})},
        "zips in a zip": {"set.zip": zipped(each)},
        "folder": FILES | each | {"notes.pdf": "x"},
        "no topology": {name: text for name, text in FILES.items() if name not in ("TP.xml", "SV.xml")},
        "other ids": {name: re.sub(r'(ID="|about="#)_', 'about="urn:uuid:', text) for name, text in FILES.items()},
    }[packing]
    paths = write(tmp_path, files)
    model = read_model([tmp_path] if packing == "folder" else paths, Findings("set"))
    (load,) = model.of("EnergyConsumer")
    assert (model.version, load.get("name"), load.get("p")) == ("3.0", "Dairy", "2")


def without(*names, files=FILES):
    return {name: text for name, text in files.items() if name not in names}


def edited(name, old, new):
    assert old in FILES[name]
    return FILES | {name: FILES[name].replace(old, new, 1)}


def lacking(profile, *keys):
    grid = Set()
    for key in keys:
        for objects in grid.objects.values() if profile is None else [grid.objects[profile]]:
            objects.pop(key, None)
    return grid.files()


def overstated():
    """A zip that says its file unpacks to 4 GB."""
    content = bytearray(zipped({"EQ.xml": FILES["EQ.xml"]}))
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 4_000_000_000)
    return bytes(content)


ENTITY = '<!DOCTYPE r [<!ENTITY secret SYSTEM "BD.xml">]>\n<rdf:RDF'
REFUSALS = {
    "its EQ file is missing": lambda: without("EQ.xml"),
    "its SSH file is missing": lambda: without("SSH.xml"),
    "its TP file is missing": lambda: without("TP.xml", files=Set(breakers=False).files()),
    "refers to the BaseVoltage kv110, which no file has; the boundary set": lambda: without("BD.xml"),
    r'EQ.xml, line \d+: EnergyConsumer "Dairy" has no p; the SSH file': lambda: lacking("SSH", "Dairy"),
    r'SSH.xml, line \d+: Terminal "_Cable.2" is in no equipment file': lambda: lacking("EQ", "Cable.2"),
    'ACLineSegment "Cable" needs two terminals, but has 1': lambda: lacking(None, "Cable.2"),
    'PowerTransformer "T1" needs two or three windings': lambda: lacking("EQ", "end2"),
    r'EQ.xml, line \d+: ACLineSegment "Cable" has "1,2" as its r': lambda: edited("EQ.xml", ">1.2<", ">1,2<"),
    r"EQ.xml, line \d+: is cut off": lambda: FILES | {"EQ.xml": FILES["EQ.xml"][:3000]},
    r"TP.xml, line \d+: is not valid XML: mismatched tag": lambda: edited("TP.xml", "</md:FullModel>", "</md:Full>"),
    "EQ.xml, line 2: has a DOCTYPE": lambda: edited("EQ.xml", "<rdf:RDF", ENTITY),
    "EQ.xml, line 2: is CIM14": lambda: edited("EQ.xml", "CIM100#", "2009/CIM-schema-cim14#"),
    "is a difference model": lambda: edited("SV.xml", "<md:FullModel", "<md:DifferenceModel/><md:FullModel"),
    "is nested deeper": lambda: edited("SV.xml", "<md:FullModel", "<a>" * 100),
    "without an object": lambda: edited("SV.xml", "<md:FullModel", "<!--" + "x" * 5_000_000),
    "page.xml, line 1: is XML, but not CGMES": lambda: {"page.xml": "<html/>"},
    "but SSH.xml is 2.4.15": lambda: FILES | {"SSH.xml": Set("2.4.15").files()["SSH.xml"]},
    "give the SSH files of one moment only": lambda: FILES | {"noon.xml": FILES["SSH.xml"].replace(">0.5<", ">1<")},
    "set.zip: is damaged or cut off": lambda: {"set.zip": zipped(FILES)[:-100]},
    "set.zip/BD.xml: is damaged": lambda: {"set.zip": zipped(FILES, zipfile.ZIP_STORED).replace(b">110<", b">111<", 1)},
    "set.zip/EQ.xml: unpacks to 4,000 MB": lambda: {"set.zip": overstated()},
    "set.zip/EQ.xml: unpacks to 20 MB, past the limit": lambda: {"set.zip": zipped({"EQ.xml": " " * 20_000_000})},
    "is packed by a method other than deflate": lambda: {"set.zip": zipped(FILES, zipfile.ZIP_BZIP2)},
    "is a zip in a zip in a zip": lambda: {"a.zip": zipped({"b.zip": zipped({"c.zip": zipped(FILES)})})},
    "set.zip: is a zip archive with no CGMES files": lambda: {"set.zip": zipped({"grid.json": "{}"})},
    "grid.json: is not a CGMES file": lambda: FILES | {"grid.json": "{}"},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_damaged_huge_or_incomplete_set_is_refused_with_its_file_and_cause(convert, message):
    assert re.search(message, refusal(convert, REFUSALS[message]()))


def test_the_limits_on_size_are_for_the_whole_set(convert, monkeypatch):
    monkeypatch.setattr(rdf, "MAX_OBJECTS", FILES["EQ.xml"].count("rdf:ID") + 5)
    assert re.search(r"TP.xml, line \d+: takes the set past the limit of \d+ objects", refusal(convert, FILES))
    monkeypatch.setattr(limits, "MAX_BYTES", len(FILES["EQ.xml"]) + 1000)
    assert "takes the set past the limit" in refusal(convert, FILES)


@pytest.mark.soak
@settings(max_examples=40)
@given(content=damaged(FILES["EQ.xml"].encode()))
def test_a_damaged_file_raises_only_the_input_error(tmp_path, content):
    with suppress(InputError):
        assert len(import_network(write(tmp_path, FILES | {"EQ.xml": content}), Findings("set")).net.bus)
