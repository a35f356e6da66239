import re
import shutil
import subprocess
import sys

from pytest import approx

from scheduler.domain.plan_file import to_json
from tests.support.plans import plan_of
from tests.support.sites import DAY, write_site


def test_it_explains_a_real_plan_after_the_site_is_gone(nonfirm, tmp_path):
    site = write_site(tmp_path / "site", settings={"allocation": {"priority": "lifo-strict", "penalty_eur_per_h": 0}})
    nonfirm("plan", site, "--day", DAY, "--out", tmp_path / "plan.json")
    shutil.rmtree(site.parent)

    wind, chp = (
        " ".join(nonfirm("explain", tmp_path / "plan.json", der, "--at", "9:00").out.split()) for der in ("WIND", "CHP")
    )

    assert "Line 1 (Cable B) is at its loading limit of 100%." in wind
    assert float(re.search(r"would add (\S+) points", wind)[1]) == approx(100 / 5.04, abs=0.2)  # it carries 5.04 MW
    assert "09:00-10:00 Gets nothing of 2.00 MW" in chp
    assert "WIND is senior (rank 2)" in chp


def test_an_unknown_der_exits_with_2(nonfirm, tmp_path):
    (tmp_path / "plan.json").write_text(to_json(plan_of([[1]])))

    outcome = nonfirm("explain", tmp_path / "plan.json", "a")

    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err == f"{tmp_path / 'plan.json'}: has no DER 'a'; did you mean A?\n"


def test_it_loads_no_heavy_library(tmp_path):
    (tmp_path / "plan.json").write_text(to_json(plan_of([[2]], [[1]])))
    command = [sys.executable, "-X", "importtime", "-m", "scheduler.cli", "explain", tmp_path / "plan.json", "A"]

    run = subprocess.run(command, capture_output=True, text=True, check=True)

    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pandapower", "pandas", "pyomo", "matplotlib"}
