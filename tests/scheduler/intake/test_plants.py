import pytest

from config.errors import InputError
from scheduler.intake.site_files import load_site
from tests.support.sites import write_site

DERS = "id,bus,kind,capacity_mw,priority,import_capacity_mw\nPV,2,pv,4,1,\nBAT,2,battery,2,2,2\n"
PV = {"der": "PV", "setpoint_ioa": 1, "mirror_ioa": 2}


def site_with(folder, *plants, **iec104):
    settings = {"iec104": {"host": "scada", "plants": list(plants)} | iec104}
    return load_site(write_site(folder, ders=DERS, generation=None, settings=settings))


def test_a_plant_is_reached_through_the_front_end_unless_it_has_an_address_of_its_own(tmp_path):
    battery = PV | {"der": "BAT", "host": "rtu", "import_setpoint_ioa": 3, "import_mirror_ioa": 4}
    iec104 = site_with(tmp_path, PV | {"common_address": 7}, battery | {"watchdog_seconds": 60}, port=9).settings.iec104
    assert [str(iec104.address_of(plant)) for plant in iec104.plants] == ["scada:9/7", "rtu:2404/1"]
    assert iec104.secure_only == {"PV"}


def test_a_plant_that_is_not_in_the_register_is_warned_of(tmp_path):
    assert 'Pv is not in the register; did you mean "PV"?' in str(site_with(tmp_path, PV | {"der": "Pv"}).warnings)


@pytest.mark.parametrize(
    ("plants", "iec104", "cause"),
    [
        ([PV | {"der": "BAT"}], {}, "BAT has a non-firm import, so it needs import_setpoint_ioa"),
        ([PV], {"host": None}, "the plant PV needs a host"),
        ([PV, PV | {"host": "rtu"}], {}, "the plant PV is listed 2 times"),
        ([PV, PV | {"der": "BAT"}], {}, "address 1 of station scada:2404/1 is used 2 times"),
        ([PV | {"export_ioa": 2}], {}, "address 2 of station scada:2404/1 is used 2 times"),
        ([{"der": "PV", "setpoint_ioa": 1}], {}, "in entry 1, mirror_ioa is required"),
        ([PV | {"import_setpoint_ioa": 3}], {}, "need each other"),
        ([PV | {"setpoint_scale": 0}], {}, "setpoint_scale cannot be 0"),
        ([PV | {"watchdog_seconds": 600}], {}, "watchdog_seconds must be less than or equal to 120"),
        ([], {"host": "scada:2404"}, "without a scheme, account or port"),
        ([], {"timezone": "Berlin"}, "Europe/Berlin"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(tmp_path, plants, iec104, cause):
    with pytest.raises(InputError) as refusal:
        site_with(tmp_path, *plants, **iec104)
    assert cause in str(refusal.value)
