"""One request and its redirects, within a deadline and a size, and without a trace in any log."""

import logging
import socket
import ssl
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import httpx

from config.errors import FeedError
from config.text import MEGABYTE
from connectors.http.messages import Interrupted, Reply, Request

MAX_REDIRECTS = 5
_CONNECT_SECONDS = 10.0
_HEADERS = {"User-Agent": "nonfirm", "Accept-Encoding": "gzip"}
_NO_PROXY = {"all://127.0.0.1": None, "all://localhost": None, "all://[::1]": None}

# httpx logs each address and httpcore each header. Other users of them in this process keep their logs.
_muted = ContextVar("muted", default=False)
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(lambda _: not _muted.get())


def exchange(request: Request, tls: ssl.SSLContext) -> tuple[Reply, str | None]:
    """The reply and its `Retry-After`."""
    seconds = request.settings.timeout_seconds
    deadline = _Deadline(seconds)
    try:
        with _unlogged(), deadline, _client(tls, seconds) as client:
            answer = _follow(client, request, deadline)
        if not deadline.passed:  # else a body that ends with its connection would look whole
            return answer
    except (httpx.InvalidURL, UnicodeError):
        raise FeedError("the address, or one it redirects to, is not valid") from None
    except (httpx.HTTPError, OSError) as error:
        if not deadline.passed and not isinstance(error, httpx.ReadTimeout):
            raise Interrupted(f"the connection failed ({error or type(error).__name__})") from None
    raise FeedError(f"no complete answer within {seconds:g} s")


def _client(tls: ssl.SSLContext, seconds: float) -> httpx.Client:
    timeout = httpx.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))
    try:
        return httpx.Client(verify=tls, timeout=timeout, mounts=_NO_PROXY)
    except (ValueError, ImportError):  # an unknown scheme, or SOCKS
        raise FeedError("the proxy named in the environment cannot be used") from None


def _follow(client: httpx.Client, request: Request, deadline: "_Deadline") -> tuple[Reply, str | None]:
    first = url = httpx.URL(request.url)
    if request.parameters:
        url = url.copy_merge_params(request.parameters)
    for _ in range(MAX_REDIRECTS + 1):
        headers = _HEADERS | (dict(request.credentials) if _same_server(first, url) else {})
        sent = client.build_request("GET", url, headers=headers, extensions={"trace": deadline.watch})
        with closing(client.send(sent, stream=True)) as response:
            if response.next_request is None:
                body = request.without_echo(_body(response, request.max_bytes))
                return Reply(response.status_code, body), response.headers.get("Retry-After")
            target = url.join(response.headers["Location"])
        if url.scheme == "https" and target.scheme != "https":
            raise FeedError("the server redirects to an address without TLS")
        url = target
    raise FeedError(f"the server redirects more than {MAX_REDIRECTS} times")


def _same_server(first: httpx.URL, url: httpx.URL) -> bool:
    """Default ports are None, so the move from http to https stays on the same server."""
    return (url.host, url.port) == (first.host, first.port)


def _body(response: httpx.Response, max_bytes: int) -> bytes:
    """Unpacked here, since httpx would inflate each chunk in full before its size could be seen."""
    encoding = response.headers.get("Content-Encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        raise FeedError("the reply is compressed with something other than gzip")
    unpacker = None if encoding == "identity" else zlib.decompressobj(zlib.MAX_WBITS | 32)
    body = bytearray()
    for chunk in response.iter_raw():
        try:
            body += unpacker.decompress(chunk, max_bytes + 1 - len(body)) if unpacker else chunk
        except zlib.error:
            raise FeedError("the compressed reply is damaged") from None
        if max(len(body), response.num_bytes_downloaded) > max_bytes:
            raise FeedError(f"the reply is larger than {max_bytes / MEGABYTE:g} MB")
    if unpacker and response.num_bytes_downloaded and (not unpacker.eof or unpacker.unused_data):
        raise Interrupted("the compressed reply is cut off or damaged")
    return bytes(body)


@contextmanager
def _unlogged() -> Iterator[None]:
    before = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(before)


class _Deadline:
    """Cuts the connections when time is up. Socket timeouts never fire on a server that drips its answer."""

    def __init__(self, seconds: float) -> None:
        self.passed = False
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(seconds, self._cut)
        self._timer.daemon = True

    def __enter__(self) -> None:
        self._timer.start()

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self._timer.join()
        for connection in self._sockets:
            connection.close()

    def watch(self, event: str, facts: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            # A copy, because TLS detaches the socket that it wraps.
            self._sockets.append(facts["return_value"].get_extra_info("socket").dup())
            if self.passed:
                self._cut()

    def _cut(self) -> None:
        self.passed = True
        for connection in self._sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
