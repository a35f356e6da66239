import pytest

from scheduler.domain import words
from tests.support.plans import plan_of


@pytest.mark.parametrize(
    ("mw", "text"),
    [(0, "0 MW"), (0.0042, "4.20 kW"), (0.5, "0.500 MW"), (3.456, "3.46 MW"), (9.999, "10.0 MW"), (1234.6, "1,235 MW")],
)
def test_a_rooftop_and_a_wind_farm_both_keep_their_digits(mw, text):
    assert words.power(mw) == text


@pytest.mark.parametrize(("value", "text"), [(0, "0%"), (0.2, "<1%"), (41.6, "42%"), (99.7, ">99%"), (100, "100%")])
def test_a_little_is_not_rounded_to_nothing_nor_most_to_all(value, text):
    assert words.percent(value) == text


def test_a_range_names_a_shared_unit_once():
    assert words.between([2, 1], words.power) == "1.00 to 2.00 MW"
    assert words.between([2, 0.05], words.power) == "50.0 kW to 2.00 MW"
    assert words.between([2, 2.001], words.power) == "2.00 MW"


def test_all_powers_of_one_der_share_a_unit():
    assert words.powers([0, 0.25], capacity_mw=0.5) == "0 to 250.0 kW"
    assert words.powers([0.05, 2], capacity_mw=2) == "0.0500 to 2.00 MW"


def test_a_long_list_is_cut_short():
    assert [words.listed("abcde"[:size]) for size in (0, 1, 2, 4, 5)] == [
        "",
        "a",
        "a and b",
        "a, b, c and d",
        "a, b, c and 2 more",
    ]


def test_an_element_keeps_its_index_beside_a_harmless_form_of_its_name():
    plan = plan_of([[1]], element_names={"line 0": "Farm\x1b[2J\nroad", "line 1": "Line 1"})
    assert [words.element(plan, f"line {index}") for index in range(3)] == [
        "line 0 (Farm [2J road)",
        "line 1",
        "line 2",
    ]
