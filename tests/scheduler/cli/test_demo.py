import re
import signal
import socket
import subprocess
import sys
import venv
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.commands import Command
from tests.support.programs import eventually, program

ROOT = Path(__file__).parents[3]
DERS = ["PV3", "PV4", "PV5", "PV6", "PV8", "PV9", "PV10", "PV11", "WKA7", "CHP", "FC", "RFC1", "RFC2"]


def table(out):
    """The limit and the secure limit by DER."""
    rows = re.findall(r"^  (\w+) +[a-z-]+ +[\d.]+ +([\d.]+) +([\d.]+) +\S{24} +[\d.]+ *$", out, re.MULTILINE)
    return {der: (float(limit_mw), float(secure_mw)) for der, limit_mw, secure_mw in rows}


def assert_complete(out, folder):
    assert list(table(out)) == DERS
    assert "13 gateways hold" in out
    assert "PASSED" in out
    assert str(folder / "nonfirm-demo.html") in out
    assert "WKA7" in (folder / "nonfirm-demo.html").read_text()


def test_once_ends_with_13_gateways_holding_checked_limits_whatever_the_environment(nonfirm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as real_broker:
        monkeypatch.setenv("NONFIRM_MQTT__PORT", str(real_broker.getsockname()[1]))
        monkeypatch.setenv("NONFIRM_HTTP__PORT", str(real_broker.getsockname()[1]))
        monkeypatch.setenv("NONFIRM_STORE__PATH", str(tmp_path / "real.db"))
        monkeypatch.setenv("NONFIRM_PRICES__SOURCE", "none of the choices")
        outcome = nonfirm("demo", "--once")
        real_broker.setblocking(False)
        with pytest.raises(BlockingIOError):
            real_broker.accept()
    assert (outcome.code, outcome.err) == (0, "")
    assert_complete(outcome.out, tmp_path)
    assert max(map(len, outcome.out.partition("Report")[0].splitlines())) <= 80
    assert [path.name for path in tmp_path.iterdir()] == ["nonfirm-demo.html"]


@pytest.mark.soak
def test_live_shows_a_breach_its_trim_and_a_release_as_the_gateways_follow_them(nonfirm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = nonfirm("demo", "--live", "--once")
    assert (outcome.code, outcome.err) == (0, "")
    assert_complete(outcome.out, tmp_path)
    story = outcome.out.partition("Live control")[2]
    assert re.search(r"below the forecast.*Breach: .*Trim: .*above the forecast.*Release", story, re.DOTALL), story
    assert max(map(len, story.splitlines())) <= 80


@pytest.mark.soak
def test_once_fails_and_names_a_gateway_that_cannot_store_its_limits(nonfirm, tmp_path, monkeypatch):
    from scheduler.daemon import demo

    class Blocked(demo.Demo):
        def __init__(self, settings, daemon):
            super().__init__(settings, daemon)
            (settings.store.path.parent / "FC.json").mkdir()
            eventually(lambda: sum(bool(der.revision) for der in daemon.snapshot().ders.values()) == 13, 300)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "Demo", Blocked)
    monkeypatch.setattr(demo, "PATIENCE_SECONDS", 2)
    outcome = nonfirm("demo", "--once")
    assert (outcome.code, outcome.out) == (1, "")
    assert re.search(r"\bFC\b.* no checked limits", outcome.err)


def test_it_serves_its_plan_although_the_usual_port_is_taken_and_stops_quietly(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    with ExitStack() as stack:
        with suppress(OSError):  # then it is taken already
            stack.enter_context(socket.create_server(("127.0.0.1", 9464)))
        demo = stack.enter_context(Command(tmp_path, "demo"))
        eventually(lambda: demo.err or demo.process.poll() is not None, 300)
        out = "\n".join(demo.lines)
        url = re.search(r"Status page +(http://127.0.0.1:\d+/)", out)[1]
        assert ":9464" not in url
        assert eventually(lambda: httpx.get(f"{url}readyz", trust_env=False).is_success)
        plan = httpx.get(f"{url}plan.json", trust_env=False).json()
        assert demo.stop(signal.SIGINT) == 0
    for der, shown in table(out).items():
        planned = zip(plan["ders"][der]["limit_mw"][:2], plan["ders"][der]["secure_mw"], strict=False)
        assert any(shown == pytest.approx(tiers, abs=0.0051) for tiers in planned)  # an hour may have turned
    assert_complete(out, tmp_path)
    assert (demo.err.strip(), list(scratch.iterdir())) == ("Running until Ctrl-C.", [])


@pytest.mark.soak
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_from_another_folder_once_installed(tmp_path, source):
    """The dependencies are borrowed from this environment; pip fetches only the build backend."""
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    else:
        program("git")
    target = next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}")
    subprocess.run([*pip, "--python", python, "install", "--no-deps", target], check=True)
    [packages] = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parents[1]))

    (elsewhere := tmp_path / "elsewhere").mkdir()
    line = [python.with_name("nonfirm"), "demo", "--once"]
    outcome = subprocess.run(line, cwd=elsewhere, capture_output=True, text=True, check=False)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert_complete(outcome.stdout, elsewhere)
