import pandapower as pp
import pytest

from connectors.series.columns import capacity_column, der_columns, load_columns, price_column
from tests.support.sites import feeder
from tests.support.tables import refusal, series


def read(pick, *headings):
    """What a cell of 500 becomes under each heading."""
    result = series(f"time;{';'.join(headings)}\n00:00{';500' * len(headings)}\n", pick)
    return dict(zip(result.columns, result.values[0].tolist(), strict=True))


class TestPrices:
    @pytest.mark.parametrize(
        ("heading", "price"),
        [
            ("price_eur_per_mwh", 500),
            ("Price", 500),
            ("Price [€/MWh]", 500),
            ("price (ct/kWh)", 5000),
            ("price_eur_per_kwh", 500_000),
            ("Spot EUR/MWh", 500),
        ],
    )
    def test_headings_and_units(self, heading, price):
        assert read(price_column(), heading) == {"price_eur_per_mwh": price}

    def test_the_setting_picks_among_several(self):
        assert read(price_column("nl"), "BE [ct/kWh]", "NL") == {"price_eur_per_mwh": 500}
        assert "column under [prices]" in refusal(read, price_column(), "BE", "NL")

    @pytest.mark.parametrize("heading", ["price [PLN/t]", "price_per_kwh", "PV3", "PV3 [MW]"])
    def test_another_unit_or_another_file_is_refused(self, heading):
        assert f"row 1, {heading}: is not" in refusal(read, price_column(), heading)


def test_the_site_capacity_in_kilowatts():
    assert read(capacity_column, "Capacity (kW)") == {"capacity_mw": 0.5}


class TestGeneration:
    @pytest.mark.parametrize("heading", ["PV3 [kW]", "pv3 (KW)", "PV3_kw", "PV3 in kW", "PV3 / kW"])
    def test_kilowatts(self, heading):
        assert read(der_columns(["PV3"]), heading) == {"PV3": 0.5}

    def test_an_id_is_taken_as_it_stands_before_anything_is_read_into_it(self):
        ids = ["40001", "a", "A", "a_kw", "start"]
        assert read(der_columns(ids), *ids) == dict.fromkeys(ids, 500)

    def test_apparent_power_is_not_taken_for_active(self):
        assert 'PV3 [kVA]: is in "kVA"' in refusal(read, der_columns(["PV3"]), "PV3 [kVA]")

    def test_a_misspelt_id_is_an_error(self):
        assert 'WNID: is not a DER of the register; did you mean "WIND"?' in refusal(
            read, der_columns(["PV", "WIND"]), "PV", "WNID"
        )

    def test_the_column_of_a_der_that_has_left_is_a_warning(self):
        (warning,) = series("time,PV1,PV2\n00:00,1,2\n", der_columns(["PV1"])).warnings
        assert warning.endswith("not read: PV2")


class TestLoad:
    @pytest.fixture
    def pick(self):
        net = feeder()
        for index, name in {7: "LV1.101 Load (old)", 8: "Twin", 9: "Twin"}.items():
            pp.create_load(net, 1, 1, index=index, name=name)
        pp.create_storage(net, 1, 1, 1, name="Battery")
        return load_columns(net)

    def test_elements_by_index_or_name_in_any_unit(self, pick):
        headings = ["load.0.p_mw", "LOAD.HOUSES.Q_KVAR", "load.LV1.101 Load (old).p_mw [kW]", "storage.Battery.p (kW)"]
        assert read(pick, *headings, "Load.Scale [%]") == {
            "load.0.p_mw": 500,
            "load.0.q_mvar": 0.5,
            "load.7.p_mw": 0.5,
            "storage.0.p_mw": 0.5,
            "load.scale": 5,
        }

    @pytest.mark.parametrize(
        ("heading", "cause"),
        [
            ("load.3.p_mw", 'no load with the index or name "3"'),
            ("load.Huoses.p_mw", 'did you mean "Houses"?'),
            ("load.Twin.p_mw", "is the name of load 8 and 9"),
            ("laod.0.p_mw", 'did you mean "load"?'),
            ("load.0.p_mvar", "must end in p_mw or q_mvar"),
            ("load.scael", 'did you mean "load.scale"?'),
            ("load.Houses.p_kw", "is a second column"),
        ],
    )
    def test_a_bad_column_is_named_with_its_cause(self, pick, heading, cause):
        sentence = refusal(read, pick, "load.0.p_mw", heading)
        assert sentence.startswith(f"f.csv, row 1, {heading}: ")
        assert cause in sentence
