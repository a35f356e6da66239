import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np
import pytest

from config.errors import NonfirmError
from config.service import HttpSettings
from scheduler.daemon.monitoring import routes
from scheduler.daemon.monitoring import server as web
from scheduler.daemon.monitoring.server import WebServer
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.domain.plan_file import to_json
from tests.support.plans import plan_of
from tests.support.snapshots import NOW, START, day_plan, healthy, settings_of, troubles


@contextmanager
def served(snapshot):
    source = snapshot if callable(snapshot) else lambda: snapshot
    with (
        WebServer(HttpSettings(port=0), source) as server,
        httpx.Client(base_url=server.url, timeout=60, trust_env=False) as client,
    ):
        yield client


def connect(client):
    return socket.create_connection(("127.0.0.1", client.base_url.port), timeout=60)


def test_a_healthy_daemon_answers_on_every_route_and_only_there():
    with served(healthy()) as client:
        replies = [client.get(path) for path in ("/", "/metrics?a=b", "/healthz", "/readyz", "/plan.json", "/metric")]
    assert [reply.status_code for reply in replies] == [200] * 5 + [404]
    assert replies[4].headers["Content-Type"] == "application/json"
    assert replies[4].json()["ders"]["B"]["limit_mw"][:3] == [6, 6, 8]
    assert all(reply.headers["Content-Security-Policy"].startswith("default-src 'none'") for reply in replies)


def test_before_the_first_plan_the_daemon_is_alive_but_not_ready():
    with served(Snapshot(NOW, NOW, settings_of())) as client:
        codes = {path: client.get(path).status_code for path in ("/", "/metrics", "/healthz", "/readyz", "/plan.json")}
    assert codes == {"/": 200, "/metrics": 200, "/healthz": 200, "/readyz": 503, "/plan.json": 503}


@pytest.mark.parametrize(
    ("trouble", "path", "reason"),
    [("NonfirmStalled", "/healthz", "The scheduler has stalled.\n"), ("NonfirmBrokerDown", "/readyz", "It broke.\n")],
)
def test_a_failing_probe_says_why(trouble, path, reason):
    with served(troubles()[trouble]) as client:
        reply = client.get(path)
    assert (reply.status_code, reply.text) == (503, reason)


def test_head_has_no_body_and_nothing_can_be_written():
    with served(healthy()) as client, connect(client) as raw:
        raw.sendall(b"HEAD /healthz HTTP/1.0\r\n\r\n")
        assert raw.makefile("rb").read().endswith(b"Content-Length: 3\r\n\r\n")
        assert {client.request(method, "/").status_code for method in ("POST", "PUT", "PATCH", "DELETE")} == {405}


def test_a_plan_is_serialised_once_however_many_ask(monkeypatch):
    serialised, state = [], [healthy()]
    monkeypatch.setattr(routes, "to_json", lambda plan: serialised.append(plan.id) or to_json(plan))
    with served(lambda: state[0]) as client, ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: client.get("/plan.json").json()["id"], range(16))) == {"plan-1"}
        state[0] = healthy(day_plan(id="plan-2"))
        assert client.get("/plan.json").json()["id"] == "plan-2"
    assert serialised == ["plan-1", "plan-2"]


def test_a_large_reply_is_compressed_only_for_those_who_ask():
    with served(healthy(plan_of(np.ones((96, 100)), start=START))) as client:
        plain, packed = (client.get("/plan.json", headers={"Accept-Encoding": how}) for how in ("gzip;q=0", "br, gzip"))
    assert plain.content == packed.content
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 5


def test_silent_clients_lock_nobody_out_and_the_oldest_gives_way(monkeypatch):
    monkeypatch.setattr(web._Handler, "timeout", None)
    with served(healthy()) as client, ExitStack() as stack:
        silent = [stack.enter_context(connect(client)) for _ in range(web.MAX_CONNECTIONS + 5)]
        silent[-1].sendall(b"GET /healthz HT")
        assert client.get("/healthz").status_code == 200
        assert silent[0].recv(1) == b""


def test_a_silent_client_is_hung_up_on(monkeypatch):
    monkeypatch.setattr(web._Handler, "timeout", 0.05)
    with served(healthy()) as client, connect(client) as silent:
        assert silent.recv(1) == b""


def test_a_client_that_stops_reading_a_large_plan_delays_neither_others_nor_the_stop(monkeypatch, capsys):
    monkeypatch.setattr(web._Handler, "timeout", None)
    monkeypatch.setattr(routes, "to_json", lambda _: " " * 30_000_000)  # more than the kernel buffers
    with ExitStack() as stack, served(healthy()) as client:
        stalled = stack.enter_context(connect(client))
        stalled.sendall(b"GET /plan.json HTTP/1.0\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.0 200"
        assert len(client.get("/plan.json").content) == 30_000_000
    assert capsys.readouterr().err == ""


def test_the_probes_answer_while_a_plan_is_being_serialised(monkeypatch):
    begun, release = threading.Event(), threading.Event()
    monkeypatch.setattr(routes, "to_json", lambda _: (begun.set(), release.wait(120), "{}")[-1])
    with served(healthy()) as client, ThreadPoolExecutor(1) as pool:
        slow = pool.submit(client.get, "/plan.json")
        assert begun.wait(60)
        assert [client.get(path).status_code for path in ("/healthz", "/metrics", "/")] == [200] * 3
        release.set()
        assert slow.result().json() == {}


def test_a_failure_inside_a_request_is_logged_and_not_shown(caplog):
    with served(lambda: {}["internal"]) as client:
        reply = client.get("/healthz")
    assert reply.status_code == 500
    assert "internal" not in reply.text
    assert "KeyError: 'internal'" in caplog.text


def test_a_busy_port_is_refused_by_name_and_is_free_again_after_a_stop():
    with served(healthy()) as client:
        second = WebServer(HttpSettings(port=client.base_url.port), healthy)
        client.get("/healthz")
        with pytest.raises(NonfirmError, match=f"127.0.0.1, port {second.port}: Address already in use"):
            second.start()
    with second:
        assert httpx.get(f"{second.url}healthz", timeout=60, trust_env=False).text == "ok\n"
