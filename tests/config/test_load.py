from contextlib import suppress
from datetime import time

import pytest
from hypothesis import given, settings

from config.errors import InputError
from config.load import load_settings
from tests.support.tables import damaged, refusal

SITE = """name = "north"
timezone = "Europe/Amsterdam"

[grid]
network = "network.json"
ders = "data/ders.csv"

[load]
source = "network"
"""
SECRET = "hunter2"


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(content=SITE, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"NONFIRM_{name}", value)
        (tmp_path / "site.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(tmp_path / "site.toml")

    return load


def test_paths_are_relative_to_the_file_even_those_left_at_their_default(load, tmp_path):
    read = load(SITE.replace("[load]", 'capacity_mw = "cap.csv"\n[load]'))
    assert read.grid.ders == tmp_path / "data/ders.csv"
    assert read.grid.capacity_mw == tmp_path / "cap.csv"
    assert read.store.path == tmp_path / "nonfirm.db"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_by_a_windows_editor(load, encoding):
    assert load(f"# Süd\n{SITE}".replace("\n", "\r\n").encode(encoding)) == load()


def test_spellings_that_can_mean_one_thing_only(load):
    read = load(f'step_minutes = "15"\n{SITE}[mqtt]\nprotocol = 5\n[schedule]\nday_ahead = "9:30"\n')
    assert (read.step_minutes, read.mqtt.protocol, read.schedule.day_ahead) == (15, "5", time(9, 30))


class TestEnvironment:
    def test_a_variable_overrides_one_key_and_keeps_the_rest_of_its_table(self, load):
        read = load(STEP_MINUTES="15", GRID__CAPACITY_MW="30", MQTT__REQUIRE_ACK="true", NAME="007")
        assert (read.step_minutes, read.grid.capacity_mw, read.mqtt.require_ack, read.name) == (15, 30, True, "007")
        assert read.grid.network.name == "network.json"

    @pytest.mark.parametrize("name", ["MQTT__PROT", "MQTT_PORT", "MQT__PORT"])
    def test_a_misspelt_variable_is_refused_with_the_nearest(self, load, name):
        sentence = refusal(load, **{name: "1884"})
        assert sentence == f'environment, NONFIRM_{name}: is not a setting; did you mean "NONFIRM_MQTT__PORT"?'

    def test_what_kubernetes_sets_for_services_is_no_misspelling(self, load):
        tcp = "tcp://127.0.0.1:1883"
        assert load(PORT=tcp, MQTT_PORT=tcp, SERVICE_HOST="127.0.0.1", MQTT_SERVICE_PORT="1").mqtt.port == 1883

    def test_a_bad_value_is_blamed_on_its_variable(self, load):
        assert refusal(load, MQTT__PORT="x") == 'environment, NONFIRM_MQTT__PORT: must be a valid integer, not "x"'

    def test_a_variable_cannot_set_a_whole_table(self, load):
        assert "names a whole table" in refusal(load, MQTT="broker")


class TestSecrets:
    MQTT = f'{SITE}[mqtt]\nusername = "daemon"\n'

    def test_from_a_file_named_in_the_settings_or_the_environment(self, load, tmp_path):
        (tmp_path / "secret").write_bytes(f"{SECRET}\r\n".encode())
        assert load(f'{self.MQTT}password_file = "secret"').mqtt.password.get_secret_value() == SECRET
        assert load(PRICES__TOKEN_FILE=str(tmp_path / "secret")).prices.token.get_secret_value() == SECRET

    @pytest.mark.parametrize("value", ["12345", '{"a": 1}', "null"])
    def test_the_environments_secret_replaces_the_files_and_stays_text(self, load, value):
        read = load(f'{self.MQTT}password_file = "gone"', MQTT__PASSWORD=value)
        assert read.mqtt.password.get_secret_value() == value

    @pytest.mark.parametrize(
        "line",
        [
            f"password = {SECRET}",
            f'password = "{SECRET}',
            f'password = "{SECRET}\\q"',
            f'password = ["{SECRET}"]',
            f'pasword = "{SECRET}"',
            f'password_file = "{SECRET}"',
            f'password = "{SECRET}"\npassword_file = "secret"',
            f'[prices]\nsource = "http"\nurl = "ftp://me:{SECRET}@host"',
        ],
    )
    def test_no_error_shows_one(self, load, line):
        sentence = refusal(load, self.MQTT + line)
        assert "site.toml, line 1" in sentence
        assert SECRET not in sentence


@pytest.mark.parametrize(
    ("old", "new", "sentence"),
    [
        ('"north"', '"a/b"', 'line 1, name: "a/b" would break an MQTT topic'),
        ('"north"', '".."', 'line 1, name: ".." is only dots'),
        ('"north"', "north", "line 1: is not valid TOML: invalid value; text and times need double quotes"),
        ('"north"', "\u201cnorth\u201d", "use straight quotes"),
        (
            "Europe/Amsterdam",
            "Amsterdam",
            'line 2, timezone: "Amsterdam" is not an IANA time zone; did you mean "Europe/A',
        ),
        ("Europe/Amsterdam", "../x", "is not an IANA time zone"),
        ("[grid]", "step_minutes = 20\n[grid]", "line 4, step_minutes: must be 5, 15, 30 or 60, not 20"),
        ("[grid]", "mqtt = 1\n[grid]", "line 4, mqtt: must be a table"),
        ("[load]", "vm_max = 1.05\n[load]", 'line 8, grid.vm_max: is not a setting; did you mean "vm_max_pu"?'),
        ("[load]", "step_minutes = 15\n[load]", "it belongs above the first table"),
        ("[load]", "vm_max_pu = 1,05\n[load]", "write numbers with a decimal point"),
        ("[load]", "vm_min_pu = 1.2\n[load]", "line 4, grid: vm_min_pu (1.2) must be below vm_max_pu"),
        ("[load]", "vm_max_pu = true\n[load]", "grid.vm_max_pu: cannot be true or false"),
        ("[load]", "capacity_mw = -1\n[load]", "grid.capacity_mw: must be greater than or equal to 0, not -1"),
        ("[load]", "[mqqt]\nport = 1\n[load]", 'line 8, mqqt: is not a setting; did you mean "mqtt"?'),
        ("[load]", "[schedule]\nday_ahead = 1330\n[load]", "schedule.day_ahead: must be a local time of day"),
        ("[load]", '[files]\nencoding = "hex"\n[load]', '"hex" is not a code page'),
        ('source = "network"', 'source = "netwrok"', 'did you mean "network"?'),
        ('source = "network"', "", "line 8, load.source: is required: one of file, http, network"),
        (
            "data/ders.csv",
            "data\\new.csv",
            "grid.ders: holds a control character; put a path with backslashes in single",
        ),
    ],
)
def test_a_bad_setting_gets_one_sentence_with_its_line_and_cause(load, old, new, sentence):
    (said,) = refusal(load, SITE.replace(old, new)).splitlines()
    assert sentence in said


def test_all_bad_settings_are_listed_at_once(load):
    sentences = refusal(load, f'{SITE}[mqtt]\nport = 0\nhots = "a"\n'.replace("north", "a b")).splitlines()
    assert [sentence.split(", ")[1] for sentence in sentences] == ["line 1", "line 11", "line 12"]


@settings(max_examples=300)
@given(damaged(f'{SITE}[mqtt]\nport = 1\nusername = "u"\npassword = "{SECRET}"\n'.encode()))
def test_a_damaged_file_raises_only_the_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(content)
    with suppress(InputError):
        assert load_settings(path).grid.ders.is_absolute()


class TestLists:
    REGULATOR = "[[grid.regulators]]\ntrafos = [0]\nvm_lower_pu = 1.0\nvm_upper_pu = 1.02\n"

    @staticmethod
    def with_grid(line):
        return SITE.replace("\n\n[load]", f"\n{line}\n[load]")

    def test_each_fault_in_a_list_of_tables_has_its_entry_and_line(self, load):
        second = self.REGULATOR.replace("[0]", "0").replace("vm_upper_pu", "vm_uper_pu")
        third = self.REGULATOR.replace("[0]", "[true]")
        fourth = self.REGULATOR.replace("1.02", "0.98")
        lines = refusal(load, SITE + self.REGULATOR + second + third + fourth).splitlines()
        assert [line.split("site.toml, ")[1].replace(", grid.regulators", "") for line in lines] == [
            "line 14: in entry 2, vm_upper_pu is required",
            "line 15: in entry 2, trafos must be a list, in square brackets",
            'line 17: in entry 2, vm_uper_pu is not a setting; did you mean "vm_upper_pu"?',
            "line 19: in entry 3, trafos must name each element by its index, or by its name in quotes",
            "line 22: in entry 4, vm_lower_pu (1.0) must not be above vm_upper_pu (0.98)",
        ]

    def test_one_bracket_is_not_enough(self, load):
        content = SITE + self.REGULATOR.replace("[[grid.regulators]]", "[grid.regulators]")
        assert "headed [[grid.regulators]] with two brackets" in refusal(load, content)

    @pytest.mark.parametrize(
        ("text", "expected"),
        [("ALL", "all"), ('["all"]', "all"), ("[]", ()), ("line.1, trafo.0", ("line.1", "trafo.0"))],
    )
    def test_a_variable_holds_a_list_as_json_or_with_commas(self, load, text, expected):
        regulators = '[{"trafos": [0, "T2"], "vm_lower_pu": 1, "vm_upper_pu": 1.02}]'
        grid = load(GRID__CONTINGENCIES=text, GRID__REGULATORS=regulators).grid
        assert (grid.contingencies, grid.regulators[0].trafos) == (expected, (0, "T2"))

    @pytest.mark.parametrize("value", ["[0, 1]", "true"])
    def test_contingencies_are_texts(self, load, value):
        assert 'must be "all" or a list of texts' in refusal(load, self.with_grid(f"contingencies = {value}"))

    def test_outages_are_a_path_or_a_secret_address(self, load, tmp_path):
        assert load(self.with_grid('outages = "works.csv"')).grid.outages == tmp_path / "works.csv"
        address = f"https://grid.example/works?key={SECRET}"
        assert load(self.with_grid(f'outages = "{address}"')).grid.outages.get_secret_value() == address
        assert SECRET not in refusal(load, self.with_grid(f'outages = "ftp://{SECRET}@grid.example"'))
        (tmp_path / "works.csv").write_text("start,end,element,state\n")
        assert "name the list itself in outages" in refusal(load, self.with_grid('outages_file = "works.csv"'))
