import os
import shutil
import time

import pytest

from scheduler.studies.replay import fingerprint
from scheduler.studies.replay.work_folder import default_folder
from tests.support.replays import FIRST, Refusing, figures, hourly, run, write_capped_site
from tests.support.sites import feeder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    site_file = write_capped_site(tmp_path_factory.mktemp("finished"))
    return site_file.parent / "work", figures(run(site_file, days=2))


@pytest.fixture
def work(finished, tmp_path):
    """The work folder after two days of the capped site."""
    return shutil.copytree(finished[0], tmp_path / "work")


def weaker_feeder():
    net = feeder()
    net.line.loc[1, "max_i_ka"] = 0.1
    return net


def test_an_equal_site_elsewhere_reuses_every_day_with_the_same_figures(finished, work, tmp_path):
    settings = {"grid": {"capacity_mw": 3}, "mqtt": {"port": 1884}}

    replay = run(write_capped_site(tmp_path, settings=settings), days=2, workers=Refusing)

    assert (replay.reused_days, figures(replay)) == (2, finished[1])


@pytest.mark.parametrize(
    "change",
    [
        {"ders": "id,bus,kind,capacity_mw,priority,marginal_cost_eur_per_mwh\nA,2,wind,2,2,\nB,2,chp,2,1,50\n"},
        {"ders": "id,bus,kind,capacity_mw,priority\nA,2,wind,2,1\nB,2,chp,2,2\nNEW,2,pv,1,3\n"},
        {"settings": {"grid": {"capacity_mw": 3}, "load": {"margin_pct": 5}}},
        {"settings": {"grid": {"capacity_mw": 3}, "allocation": {"priority": "pro-rata"}}},
        {"settings": {"grid": {"capacity_mw": 3, "vm_max_pu": 1.01}}},
        {"settings": {"grid": {"capacity_mw": 3.5}}},
        {"net": weaker_feeder},
        {"prices": "time,price_eur_per_mwh\n00:00,81\n"},
        {"load": "time,load.scale\n00:00,0.9\n"},
    ],
)
def test_no_day_is_reused_after_a_change(work, tmp_path, change):
    site_file = write_capped_site(tmp_path, **{key: new() if callable(new) else new for key, new in change.items()})

    assert run(site_file, days=2, workers=Refusing).reused_days == 0


def test_no_day_is_reused_with_new_actuals_or_new_code(work, tmp_path, monkeypatch):
    site_file = write_capped_site(tmp_path)
    assert run(site_file, days=2, workers=Refusing, load=tmp_path / "load.csv").reused_days == 0

    monkeypatch.setattr(fingerprint, "code_digest", lambda: "another")
    assert run(site_file, days=2, workers=Refusing).reused_days == 0


def test_only_the_day_whose_forecast_was_corrected_is_planned_again(work, tmp_path):
    site_file = write_capped_site(tmp_path, generation=hourly("A,B", "2,1.9", "2,2"))

    assert run(site_file, days=2, workers=Refusing).failed_days == {FIRST: "asked for"}


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-40], lambda data: data.replace(b"48.0", b"49.0"), lambda data: b"\x80\xff"],
)
def test_a_damaged_day_is_planned_again(work, tmp_path, damage):
    file = min(work.iterdir())
    file.write_bytes(damage(file.read_bytes()))

    assert run(write_capped_site(tmp_path), days=2, workers=Refusing).reused_days == 1


def test_days_unused_for_a_month_are_removed_and_nothing_else(work, tmp_path):
    (work / "notes.txt").write_text("mine")
    for file in work.iterdir():
        os.utime(file, (0, time.time() - 31 * 86_400))

    assert run(write_capped_site(tmp_path), days=1, workers=Refusing).reused_days == 1
    assert sorted(file.suffix for file in work.iterdir()) == [".nonfirm-day", ".txt"]


def test_a_work_folder_that_cannot_be_written_costs_only_the_resumption(tmp_path):
    site_file = write_capped_site(tmp_path)

    replay = run(site_file, work=site_file / "work")

    assert (len(replay.days), replay.degraded) == (1, False)
    assert "cannot be resumed" in replay.warnings[-1]


def test_the_default_folder_is_in_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert default_folder() == tmp_path / ".cache/nonfirm/replay"

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    assert default_folder() == tmp_path / "other/nonfirm/replay"
