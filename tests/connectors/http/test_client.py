import gzip
import logging
import socket
import ssl
import time
import traceback
import tracemalloc
import zlib

import pytest
import trustme
from pydantic import SecretStr

from config.errors import FeedError, InputError, Problem
from config.sources import LoadSettings
from connectors.http import HttpClient, Request, RetryLater, endpoint, excerpt
from tests.support.feed_server import Answer, FeedServer
from tests.support.replies import utc

NOW = utc("2026-07-24T12:00")
TOKEN = "s3cr3t/t0k3n+value"


def body_or_refusal(reply):
    if reply.status != 200:
        raise reply.refusal(reply.body.decode())
    return reply.body


def fetch(url, *, pauses=None, read=body_or_refusal, max_bytes=1_000_000, timeout_seconds=30):
    settings = LoadSettings(source="http", url=url, token=TOKEN, timeout_seconds=timeout_seconds)
    request = Request(url, settings, max_bytes, credentials={"X-Token": TOKEN})
    return HttpClient(10, sleep=([] if pauses is None else pauses).append).fetch(request, read, NOW)


def failure(url, **options):
    with pytest.raises(FeedError) as caught:
        fetch(url, **options)
    return caught.value


@pytest.mark.parametrize("status", [429, 500, 502, 503, 504])
def test_a_passing_failure_is_tried_again(status):
    with FeedServer(Answer(status=status), "data") as server:
        assert fetch(server.url) == b"data"


def test_retries_are_bounded_and_back_off():
    pauses = []
    with FeedServer(Answer(status=503)) as server:
        assert str(failure(server.url, pauses=pauses)) == f"{server.address}: HTTP 503 Service Unavailable"
    assert (len(server.asked), pauses) == (3, [0.5, 1.5])


@pytest.mark.parametrize("status", [400, 401, 403, 404, 422])
def test_a_refusal_is_not_repeated(status):
    with FeedServer(Answer(status=status)) as server:
        assert f"HTTP {status}" in str(failure(server.url))
    assert len(server.asked) == 1


@pytest.mark.parametrize(
    ("retry_after", "pause"),
    [("7", 7), ("Fri, 24 Jul 2026 12:00:04 GMT", 4), ("Fri, 24 Jul 2026 11:00:00 GMT", 0.5), ("soon", 0.5)],
)
def test_retry_after_sets_the_pause(retry_after, pause):
    pauses = []
    with FeedServer(Answer(status=429, headers={"Retry-After": retry_after}), "data") as server:
        assert fetch(server.url, pauses=pauses) == b"data"
    assert pauses == [pause]


@pytest.mark.parametrize(("retry_after", "waited", "left"), [(600, [], 600), (6, [6], 12), (10**9, [], 3600)])
def test_a_pause_beyond_our_patience_is_handed_to_the_caller(retry_after, waited, left):
    pauses = []
    with FeedServer(Answer(status=429, headers={"Retry-After": retry_after})) as server:
        error = failure(server.url, pauses=pauses)
    assert isinstance(error, RetryLater)
    assert (pauses, error.seconds) == (waited, left)


def test_a_refused_connection_names_the_server():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        assert str(failure(f"http://{address}/path")).startswith(f"{address}: the connection failed")


@pytest.mark.parametrize(
    "answer",
    [
        Answer("half", headers={"Content-Length": 100}),
        Answer(gzip.compress(b"data" * 100)[:-12], headers={"Content-Encoding": "gzip"}),
    ],
)
def test_a_reply_that_breaks_off_is_never_taken_for_whole(answer):
    with FeedServer(answer, "whole") as server:
        assert fetch(server.url) == b"whole"


def drip(beginning):
    def answer(handler):
        handler.wfile.write(beginning)
        for _ in range(6000):
            handler.wfile.write(b"x")
            time.sleep(0.02)

    return answer


@pytest.fixture
def tls(tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    return context


@pytest.mark.timeout(60)
@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("beginning", [b"HTTP/1.0 200 OK\r\nX-Slow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_dripping_server_meets_the_deadline(beginning, secure, tls):
    with FeedServer(drip(beginning), tls=tls if secure else None) as server:
        assert "no complete answer within 0.3 s" in str(failure(server.url, timeout_seconds=0.3))


def test_a_certificate_must_be_trusted(tls, monkeypatch):
    with FeedServer("data", tls=tls) as server:
        assert fetch(server.url) == b"data"
        monkeypatch.delenv("SSL_CERT_FILE")
        assert "CERTIFICATE_VERIFY_FAILED" in str(failure(server.url))


@pytest.mark.parametrize(("encoding", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_a_compressed_reply_is_unpacked(encoding, pack):
    with FeedServer(Answer(pack(b"data" * 100_000), headers={"Content-Encoding": encoding})) as server:
        assert fetch(server.url) == b"data" * 100_000


def test_size_is_capped():
    with FeedServer(b"x" * 1_000_000, b"x" * 1_000_001) as server:
        assert len(fetch(server.url)) == 1_000_000
        assert "larger than 1 MB" in str(failure(server.url))


def test_a_reply_that_unpacks_to_too_much_is_refused_before_it_fills_memory():
    with FeedServer(Answer(gzip.compress(bytes(60_000_000)), headers={"Content-Encoding": "gzip"})) as server:
        tracemalloc.start()
        message = str(failure(server.url))
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert "larger than 1 MB" in message
    assert peak_bytes < 30_000_000


def moved_to(url):
    return Answer(status=302, headers={"Location": url})


def test_credentials_follow_a_redirect_only_on_their_own_server():
    with FeedServer("data") as other, FeedServer(moved_to("/new"), moved_to(other.url)) as own:
        assert fetch(f"http://user:password@{own.address}/old?key=k") == b"data"
    assert [(asked.path, asked.headers["X-Token"]) for asked in own.asked] == [("/old", TOKEN), ("/new", TOKEN)]
    assert own.asked[1].headers["Authorization"] == "Basic dXNlcjpwYXNzd29yZA=="
    (asked,) = other.asked
    assert (asked.query, asked.headers["X-Token"], asked.headers["Authorization"]) == ({}, None, None)


def test_a_proxy_setting_that_cannot_work_is_an_outage(monkeypatch):
    with FeedServer("data") as server:
        monkeypatch.setenv("https_proxy", f"gopher://user:hunter2@{server.address}")
        assert str(failure(server.url)) == f"{server.address}: the proxy named in the environment cannot be used"


def test_redirects_end():
    with FeedServer(moved_to("/again")) as server:
        assert "redirects more than 5 times" in str(failure(server.url))


def test_a_redirect_may_not_drop_tls(tls):
    with FeedServer("data") as plain, FeedServer(moved_to(plain.url), tls=tls) as server:
        assert "without TLS" in str(failure(server.url))
    assert not plain.asked


def quote_a_part(reply):
    raise InputError(Problem("load.url", f"begins {reply.body[:12].decode()}"))


@pytest.mark.parametrize(
    ("answer", "read"),
    [
        (Answer(f"bad {TOKEN} s3cr3t%2Ft0k3n%2Bvalue hunter2 k3y-in-url", 401, {"X-Seen": TOKEN}), body_or_refusal),
        (Answer(TOKEN), quote_a_part),
        (lambda handler: handler.wfile.write(f"{TOKEN}\r\n\r\n".encode()), body_or_refusal),
        (moved_to(f"/loop?token={TOKEN}"), body_or_refusal),
    ],
)
def test_no_secret_reaches_an_error_or_a_log(answer, read, caplog):
    caplog.set_level(logging.DEBUG)
    with FeedServer(answer) as server:
        error = failure(f"http://user:hunter2@{server.address}/p4th-key/load.csv?apikey=k3y-in-url", read=read)
    assert error.__context__ is None
    shown = "".join(traceback.format_exception(error, limit=0)) + caplog.text
    assert server.address in shown
    assert not [secret for secret in ("s3cr3t", "hunter2", "p4th-key", "k3y-in-url") if secret in shown]


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        (None, "https://service.example/v1/forecast"),
        ("http://own:81", "http://own:81/v1/forecast"),
        ("http://own/", "http://own/v1/forecast"),
        ("http://own/v1", "http://own/v1/forecast"),
        ("http://own/v1/forecast/", "http://own/v1/forecast"),
        ("http://own/mirror/", "http://own/mirror/v1/forecast"),
        ("http://own/v1/dwd-icon?models=x", "http://own/v1/dwd-icon?models=x"),
    ],
)
def test_a_url_is_a_base_or_the_whole_endpoint(url, expected):
    assert endpoint(url and SecretStr(url), "https://service.example/v1/forecast") == expected


def test_a_servers_words_become_one_short_harmless_line():
    assert excerpt("a\x1b[2J\nb") == r"a\x1b[2J b"
    assert excerpt("x" * 500) == "x" * 200 + "…"
