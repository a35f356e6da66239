import io
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from scheduler.domain.comparison import Comparison
from scheduler.domain.inputs import Fallback
from scheduler.domain.plan import Cause, Reading
from scheduler.domain.standing import CaseName
from scheduler.report.summary import print_comparison, print_summary
from tests.support.plans import FULL_LINE, der, extremes, plan_as_run, plan_of, verdict


def printed(subject, show=print_summary, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    show(Console(file=file, width=80), subject)
    file.seek(0)
    text = file.read()
    assert all(len(line) <= 80 and line == line.rstrip() for line in text.splitlines())
    return text


def squeezed(text):
    return " ".join(text.split())


def test_it_gives_the_verdict_who_is_curtailed_and_what_binds():
    available = np.full((24, 3), 4.0)
    allocated = available.copy()
    allocated[12:14, 1], allocated[12:15, 2] = 2, 0

    text = squeezed(printed(plan_of(available, allocated, element_names={"line 0": "Farm road"})))

    assert "PASSED The limits pass the AC check in all 24 steps." in text
    assert "Highest loading 100.0% on line 0 (Farm road) at 12:00" in text
    assert "2 of 3 DERs curtailed, by 16.0 MWh of 288.0 MWh available (6%). Curtailment cost 160 EUR" in text
    assert "C 3 12.0 12% 3 ············███········· B 2 4.00 4% 2 ············▄▄··········" in text
    assert "line 0 (Farm road), loading limit 16.0 3 12:00-15:00" in text


def test_a_thousand_ders_fit_one_screen():
    text = printed(plan_of(np.full((96, 1000), 2.0), np.ones((96, 1000)), step_minutes=15))
    assert len(text.splitlines()) <= 40
    assert "and 985 more, by 23,640 MWh together" in text


def test_with_room_for_all_there_are_no_tables():
    assert printed(plan_of([[1, 2]])).splitlines()[-2] == "Nobody is curtailed: all 3.00 MWh available are allocated."


def test_curtailment_by_priority_counts_towards_what_holds_the_senior_back():
    causes = {
        (0, "A"): Cause("limit", FULL_LINE),
        (0, "B"): Cause("priority", FULL_LINE, der="A"),
        (1, "A"): Cause("site-capacity"),
        (1, "B"): Cause("priority", der="A"),
    }
    text = squeezed(printed(plan_of([[4, 4], [4, 4]], [[3, 2], [1, 0]], causes=causes)))
    assert text.endswith("the site capacity 7.00 1 01:00-02:00 line 0, loading limit 3.00 1 00:00-01:00")


def test_a_degraded_plan_says_what_it_lacks():
    unchecked = verdict(passed=False, degraded=True, limit=None, secure=None, exposure=None)
    fallbacks = (Fallback("prices", (0, 1), "Down."), Fallback("load", (1,), "Down too."))
    text = squeezed(printed(plan_of([[1], [1]], verdicts=(verdict(), unchecked), fallbacks=fallbacks)))
    assert "DEGRADED There is no price for 2 steps and no fresh load forecast for 1 step." in text
    assert "pass the AC check in 1 of 2 steps" in text


@pytest.mark.parametrize(
    ("checked", "sentence"),
    [
        (verdict(90, exposure=extremes(140)), "If idle DERs ran past a limit in 1 step, up to 140.0% on line 0;"),
        (verdict(90, exposure=extremes(90, vm_min_pu=0.85)), "up to 0.850 p.u. on bus 0;"),
        (verdict(90, exposure=None), "If idle DERs ran no power flow solution in 1 step;"),
        (verdict(130, inherited=(Reading("line 0", "loading_pct", 130, 100),)), "Inherited 1 element past a limit"),
    ],
)
def test_what_the_limits_do_not_cover_is_named(checked, sentence):
    text = squeezed(printed(plan_of([[1]], verdicts=(checked,))))
    assert sentence in text
    assert ("If idle DERs ran" in text) != bool(checked.inherited)
    assert ("The grid has inherited breaches" in text) == bool(checked.inherited)


def test_names_are_neither_markup_nor_cut_off():
    long_id = "W" * 100
    text = printed(plan_of([[2]], [[1]], ders=[der(long_id)], element_names={"line 0": "[bold]x\x1b[31m"}))
    assert "[bold]x" in text
    assert "\x1b" not in text
    assert text.count("W") >= 100


def test_a_terminal_without_unicode_gets_ascii():
    assert "A 1 1.00 50% 1 +" in squeezed(printed(plan_of([[2]], [[1]]), encoding="ascii"))


def test_a_comparison_sets_both_extra_columns_beside_the_cost():
    plans = {
        "bilevel": plan_of([[4, 4]], [[3, 4]], verdicts=(verdict(exposure=extremes(150)),)),
        "opf-only": plan_of([[4, 4]], [[2, 4]]),
        "lifo-only": plan_of([[4, 4]], [[3, 0]]),
    }
    text = squeezed(printed(Comparison(plans, np.array([[False, True]])), print_comparison))

    assert "bilevel 1.00 1 10.0 3.00 150.0% opf-only 2.00 1 20.0 2.00 100.0% lifo-only 5.00 2 50.0 3.00 100.0%" in text
    assert "50% below opf-only's and 80% below lifo-only's" in text


def test_it_says_how_the_grid_stands_and_gives_both_directions():
    text = squeezed(printed(plan_as_run()))
    assert "Cases 3 to 6 a step, of which pandapower judged 1 to 2" in text
    assert "Works line 0 (Farm road) out 01:00-02:00 No flow without line 7 01:00-02:00" in text
    assert "Margins cost 0.750 MWh (7.50 EUR) for a risk of 2%; up to 4.5 points on trafo 1" in text
    assert "Without supply FARM 01:00-02:00" in text
    assert "trafo 1, loading limit if trafo 0 trips" in text
    assert "2 of 2 importers limited, by 4.00 MWh of 18.0 MWh" in text
    assert text.endswith("bus 0, lower voltage limit if trafo 0 trips 4.00 1 02:00-03:00")


def test_the_worst_reading_is_the_one_nearest_to_its_own_limit():
    def step(value, bound):
        flow = replace(extremes(), loading=Reading(f"line {bound}", "loading_pct", value, bound))
        return verdict(limit=flow, secure=flow, exposure=flow)

    text = squeezed(printed(plan_of([[1], [1]], verdicts=(step(110, 120), step(69, 70)))))
    assert "Tightest loading 69.0% on line 70 at 01:00 (limit 70%)" in text
    assert "If idle DERs ran" not in text


def test_a_comparison_with_imports_gains_a_column_and_still_fits():
    plans = dict.fromkeys(("bilevel", "opf-only", "lifo-only"), plan_as_run())
    text = squeezed(printed(Comparison(plans, plans["bilevel"].idle), print_comparison))
    assert "lifo-only 4.00 2 40.0 24.0 70.0% 4.00" in text


def test_a_limit_that_binds_in_several_states_is_given_once_with_the_works_they_share():
    states = ("line 4 out",), ("line 4 out", "line 5 out")
    causes = {
        (step, "A"): Cause("limit", replace(FULL_LINE, case=CaseName(works))) for step, works in enumerate(states)
    }
    text = squeezed(printed(plan_of([[4], [4]], [[3], [2]], causes=causes)))
    assert text.endswith("Within line 0, loading limit with line 4 out 3.00 2 00:00-02:00")
