from dataclasses import replace
from typing import get_args

import pytest

from config.errors import InputError
from scheduler.domain.inputs import Fallback
from scheduler.domain.plan import BrokenPromise, Cause, CauseKind, Reading
from scheduler.domain.standing import CaseName
from scheduler.report.explanation import explanation
from tests.support.plans import FULL_LINE, der, extremes, plan_as_run, plan_of, verdict

WARM_LINE = Reading("line 0", "loading_pct", 91.0, 80.0)
HIGH_BUS = Reading("bus 1", "vm_max_pu", 1.1, 1.1)


def told(plan, der_id, at=None):
    return " ".join(explanation(plan, der_id, at).split())


def because(cause, **fields):
    """What B is told when A gets 3 of 4 MW and B 1 of 4."""
    return told(plan_of([[4, 4]], [[3, 1]], causes={(0, "B"): cause}, **fields), "B")


SENTENCES = [
    (
        Cause("limit", FULL_LINE, 12.5),
        "Line 0 is at its loading limit of 100%. Each extra MW from B would add 12.5 points to that loading.",
    ),
    (
        Cause("limit", HIGH_BUS, 0.0123),
        "Bus 1 is at its upper voltage limit of 1.100 p.u. "
        "Each extra MW from B would raise that voltage by 0.0123 p.u.",
    ),
    (
        Cause("limit", Reading("bus 0", "vm_min_pu", 0.9, 0.9), -0.002),
        "lower voltage limit of 0.900 p.u. Each extra MW from B would lower that voltage by 0.0020 p.u.",
    ),
    (Cause("limit", FULL_LINE, 3, partial_use=True), "would reach its loading limit of 100% if other DERs"),
    (Cause("limit"), "The AC power flow allows no more"),
    (
        Cause("penalty", WARM_LINE, 9, penalty_eur_per_mwh=11.5),
        "Line 0 is 91.0% loaded, and a penalty applies above the safe loading of 80%. Each extra MW from B would "
        "add 9.00 points to that loading. One more MWh would add 11.50 EUR to the grid-usage penalty "
        "and save 10.00 EUR",
    ),
    (Cause("site-capacity"), "The site capacity of 4.00 MW is used up."),
    (
        Cause("priority", FULL_LINE, 0.0, der="A"),
        "A is senior (rank 1) and gets only 75% of what it asks; no junior may get a larger share. A is held back "
        "because line 0 is at its loading limit of 100%. Each extra MW from B would hardly change that.",
    ),
    (Cause("priority", WARM_LINE, der="A"), "A is held back because line 0 is 91.0% loaded, and a penalty"),
    (Cause("smoothing"), "at 3.00 EUR for a change from nothing to all"),
    (Cause("promise"), "limits that other DERs had already been promised"),
    (Cause("held", der="A"), "The gateway of A is silent"),
    (Cause("fallback"), "its limit is safe, but may be lower than the grid allows"),
]


@pytest.mark.parametrize(("cause", "sentence"), SENTENCES, ids=[cause.kind for cause, _ in SENTENCES])
def test_a_cause_is_told_in_sentences(cause, sentence):
    text = because(cause, verdicts=(verdict(site_capacity_mw=4),), allocation={"smoothing_eur": 3})
    assert "00:00-01:00 Gets 1.00 MW of 4.00 MW; 3.00 MWh curtailed." in text
    assert sentence in text


def test_those_are_all_the_kinds():
    assert {cause.kind for cause, _ in SENTENCES} == set(get_args(CauseKind))


@pytest.mark.parametrize(
    ("fields", "sentence"),
    [
        ({"allocation": {"priority": "lifo-strict"}}, "seniors are served in full first"),
        ({"allocation": {"priority": "pro-rata"}}, "Under pro-rata it gets the same share as A"),
        ({"allocation": {"priority": "pro-rata", "policy": "lifo-only"}}, "A is senior"),
        ({"ders": [der("A"), der("B")]}, "It has the same rank as A"),
        ({"ders": [der("A", firm_mw=2), der("B", priority=2)]}, "gets only 50% of what it asks above its floor"),
    ],
)
def test_priority_is_told_by_the_rule_in_force(fields, sentence):
    assert sentence in because(Cause("priority", der="A"), **fields)


def test_a_senior_held_back_by_the_site_capacity_is_said_to_be():
    causes = {(0, "A"): Cause("site-capacity"), (0, "B"): Cause("priority", der="A")}
    assert "A is held back by the site capacity." in told(plan_of([[4, 4]], [[3, 1]], causes=causes), "B")


def test_an_inherited_breach_is_not_passed_off_as_the_limit():
    breach = Reading("line 0", "loading_pct", 130.0, 100.0)
    text = because(
        Cause("limit", Reading("line 0", "loading_pct", 130.2, 130.2)), verdicts=(verdict(inherited=(breach,)),)
    )
    assert "Line 0 is past its loading limit with DERs at zero or their floors, and may get no worse (130.2%)." in text


def test_neighbouring_steps_with_one_cause_merge():
    line, bus = (lambda slope: Cause("limit", FULL_LINE, slope)), Cause("limit", HIGH_BUS, 0.01)
    causes = {(1, "A"): line(10), (2, "A"): line(12), (3, "A"): bus, (5, "A"): bus}
    plan = plan_of([[4], [4], [5], [4], [4], [4]], [[4], [3], [2], [0], [4], [1]], causes=causes, step_minutes=30)

    text = explanation(plan, "A")

    assert "A is curtailed in 4 of 6 steps, by 5.50 MWh of 12.5 MWh available (44%)." in text
    assert [line for line in text.splitlines() if line[:1].isdigit()] == [
        "00:30-01:30  Gets 2.00 to 3.00 MW of 4.00 to 5.00 MW; 2.00 MWh curtailed.",
        "01:30-02:00  Gets nothing of 4.00 MW; 2.00 MWh curtailed.",
        "02:30-03:00  Gets 1.00 MW of 4.00 MW; 1.50 MWh curtailed.",
    ]
    assert "would add 10.0 to 12.0 points" in told(plan, "A")
    assert max(map(len, text.splitlines())) <= 80


def test_at_picks_one_step():
    plan = plan_of([[4], [4], [4]], [[4], [3], [2]])
    assert "01:00-02:00 Gets 3.00 MW of 4.00 MW" in told(plan, "A", "01:59")
    assert "00:00-01:00 Not curtailed. It gets all 4.00 MW available." in told(plan, "A", "2026-07-24T22:00:00Z")


def test_a_der_that_is_not_curtailed_learns_what_its_limit_is():
    plan = plan_of([[4, 4, 0]], limit_mw=[[10, 6, 0]], unsupplied=("C",))
    assert "A is not curtailed: it gets all 4.00 MWh that it has available." in told(plan, "A")
    assert "Its limit is its whole capacity of 10.0 MW." in told(plan, "A")
    assert "Its limit is 6.00 MW: its forecast or its floor, plus what spare capacity" in told(plan, "B")
    assert "C is not curtailed: it asks for nothing. Its bus has no supply, so its limit is its floor." in told(
        plan, "C"
    )


def test_idleness_and_a_lower_secure_limit_are_told_apart_from_curtailment():
    plan = plan_of(
        [[4, 3]],
        ders=[der("PV"), der("CHP", marginal_cost_eur_per_mwh=60)],
        idle=[[0, 1]],
        secure_mw=[[4, 1]],
        verdicts=(verdict(exposure=extremes(140)),),
    )
    text = told(plan, "CHP")
    assert "The price of 50.00 EUR/MWh is below its marginal cost of 60 EUR/MWh" in text
    assert "It is 1.00 MW, against 3.00 MW. The higher limit counts on CHP staying idle" in text
    assert "line 0 would reach 140.0%." in text
    assert "secure limit is below" not in told(plan, "PV")


def test_fallbacks_and_broken_promises_are_named():
    text = because(
        Cause("fallback"),
        ders=[der("A"), der("B", firm_mw=1)],
        fallbacks=(Fallback("load", (0,), "The load feed is down."),),
        broken_promises=(BrokenPromise(0, "B", "limit", 2, 1, "line 0 would be overloaded"),),
    )
    assert "it has only its floor of 1.00 MW." in text
    assert "The plan is degraded: 00:00-01:00. The load feed is down." in text
    assert "From 2.00 MW, it is now 1.00 MW. Line 0 would be overloaded." in text


@pytest.mark.parametrize(
    ("der_id", "at", "message"),
    [
        ("wnid7", None, "has no DER 'wnid7'; did you mean WIND7?"),
        ("zzz", None, "has no DER 'zzz'; it has PV and WIND7"),
        ("PV", "noon", "--at: 'noon' is not a time; give one like 14:30 or 2026-07-25T14:30"),
        ("PV", "0001-01-01T00:00", "is not a time"),
        ("PV", "05:00", "has no step at '05:00'; it runs from 2026-07-25 00:00 CEST to 2026-07-25 01:00 CEST"),
    ],
)
def test_an_unknown_der_or_time_is_refused_with_a_hint(der_id, at, message):
    with pytest.raises(InputError) as refusal:
        explanation(plan_of([[1, 1]], ders=[der("PV"), der("WIND7")]), der_id, at)
    assert message in str(refusal.value)


def test_a_cut_is_told_with_its_case_its_margin_and_how_the_grid_stands():
    text = told(plan_as_run(), "PV")
    assert "Trafo 1 is at its loading limit of 120%, less a margin, if trafo 0 trips, with line 0 out, at the" in text
    assert "The margin for forecast error is 4.5 points." in text
    assert "Margins for forecast error cost all DERs together 0.750 MWh." in text
    assert "in force on the site: Line 0 (Farm road) out, 01:00-02:00." in text
    assert "promise nothing then: Line 7, 01:00-02:00." in text
    assert not {"Works", "Margins", "Bottleneck,"} & set(told(plan_as_run(), "PV", "00:00").split())


def test_a_change_of_case_ends_a_spell_and_a_breach_is_inherited_in_its_own_case_only():
    after_loss = replace(FULL_LINE, case=CaseName(lost="line 4"))
    causes = {(0, "A"): Cause("limit", FULL_LINE), (1, "A"): Cause("limit", after_loss)}
    verdicts = (verdict(inherited=(after_loss,)),) * 2
    text = told(plan_of([[4], [4]], [[3], [3]], causes=causes, verdicts=verdicts), "A")
    assert "curtailed. Line 0 is at its loading limit of 100%. 01:00-02:00" in text
    assert "Line 0 is past its loading limit with DERs at zero or their floors, if line 4 trips, and may" in text


def test_an_element_s_own_limit_is_not_taken_for_the_penalty():
    for own_pct in (70, 80):
        cause = Cause("priority", Reading("line 0", "loading_pct", own_pct, own_pct), der="A")
        assert f"because line 0 is at its loading limit of {own_pct}%." in because(cause)


def test_time_without_supply_is_told_apart_from_curtailment():
    text = told(plan_as_run(), "FARM")
    assert "FARM is not curtailed" in text
    assert "It has no supply: 01:00-02:00." in text


def test_each_direction_of_the_contract_is_told():
    battery, pump = told(plan_as_run(), "BAT"), told(plan_as_run(), "PUMP")
    assert "BAT is curtailed in 1 of 3 steps, by 3.00 MWh" in battery
    assert "The import of BAT is limited in 1 of 3 steps, by 2.50 MWh of 12.0 MWh" in battery
    assert "02:00-03:00 May import 1.50 MW of 4.00 MW" in battery
    assert "Each extra MW imported by BAT would lower that voltage by 0.0040 p.u." in battery
    assert "BAT is senior (rank 2) and gets only 17% of what it asks above its floor" in pump  # 0.5 of 3 MW
    assert "not curtailed" not in pump
    assert "import" not in told(plan_as_run(), "PV")
    assert "It may import all 2.00 MW." in told(plan_as_run(), "PUMP", "00:00")


def test_a_bottleneck_is_named_with_its_stack_as_it_is_at_the_deepest_cut():
    stacks = [("A", "C"), ("A", "B", "C"), ("B", "C")]
    causes = {(step, "C"): Cause("limit", HIGH_BUS, stack=stack) for step, stack in enumerate(stacks)}
    plan = plan_of([[4, 4, 4]] * 3, [[4, 4, 3], [4, 4, 1], [4, 4, 2]], causes=causes)
    assert (
        "Bottleneck, 00:00-03:00: bus 1, upper voltage limit. Its stack at 01:00, seniors first: A, B, C. "
        "C is number 3 of 3."
    ) in told(plan, "C")
    assert "Its stack, seniors first: B, C." in told(plan, "C", "02:00")
