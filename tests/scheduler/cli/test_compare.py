import json

from pytest import approx

from tests.support.sites import DAY, write_site

IDLE_SENIOR = "id,bus,kind,capacity_mw,priority,marginal_cost_eur_per_mwh\nCHP,2,chp,4,1,90\nWIND,2,wind,3,2,\n"


def test_owners_answer_to_prices_under_every_policy(nonfirm, tmp_path):
    """CHP is idle all day. The cable carries 5.04 MW: 145 A at 20 kV and 1.004 p.u."""
    site = write_site(tmp_path, ders=IDLE_SENIOR, generation=None, settings={"allocation": {"policy": "lifo-only"}})

    outcome = nonfirm("compare", site, "--day", DAY, "--out", tmp_path / "all.json")

    assert outcome.code == 0
    plans = json.loads((tmp_path / "all.json").read_text())
    assert [(name, plan["rules"]["allocation"]["policy"]) for name, plan in plans.items()] == [
        (name, name) for name in ("bilevel", "opf-only", "lifo-only")
    ]
    bilevel, lifo = (plans[name]["consequences"] for name in ("bilevel", "lifo-only"))
    assert (bilevel["exported_mwh"], bilevel["worst_loading_pct"]) == approx((24 * 3, 100 * 7 / 5.04), rel=0.01)
    assert (lifo["exported_mwh"], lifo["worst_loading_pct"]) == approx((24 * 1.04, 100), rel=0.01)
    assert ["bilevel", "0", "0", "0", "72.0"] in [line.split()[:5] for line in outcome.out.splitlines()]

    refusal = nonfirm("explain", tmp_path / "all.json", "WIND")
    assert refusal.code == 2
    assert "holds a comparison of policies" in refusal.err


def test_a_missing_input_exits_with_3_and_is_named_once(nonfirm, tmp_path):
    outcome = nonfirm("compare", write_site(tmp_path, generation="time,PV,WIND\n00:00,0,1\n"), "--day", DAY)

    assert outcome.code == 3
    assert "DEGRADED" in outcome.out
    assert outcome.err.count("Warning: ") == 1
