"""The daemon's read-only HTTP server."""

import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Self
from urllib.parse import parse_qsl

from config.errors import NonfirmError
from config.service import HttpSettings
from scheduler.daemon.logs import log_event
from scheduler.daemon.monitoring.routes import Reply, Routes
from scheduler.daemon.monitoring.snapshot import Snapshot

MAX_CONNECTIONS = 64
IDLE_SECONDS = 20
_CHUNK_BYTES = 65_536
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class WebServer:
    """Serves what `snapshot` returns. That is called from the server's threads, so it must not wait for a solve."""

    def __init__(self, settings: HttpSettings, snapshot: Callable[[], Snapshot]) -> None:
        self._settings = settings
        self._routes = Routes(snapshot)
        self._server: _Server | None = None
        self.port = settings.port
        """Once started, the port that was bound; the setting may be 0."""

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the status page."""
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._settings.host, self._settings.host)
        return f"http://[{host}]:{self.port}/" if ":" in host else f"http://{host}:{self.port}/"

    def start(self) -> None:
        host, port = self._settings.host, self._settings.port
        try:
            self._server = _Server(host, port, self._routes)
        except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
            cause = getattr(error, "strerror", None) or error
            raise NonfirmError(f"Cannot serve HTTP on {host}, port {port}: {cause}. See [http] in site.toml.") from None
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def stop(self) -> None:
        server, self._server = self._server, None
        if server:
            server.shutdown()
            server.server_close()
            server.hang_up(keep=0)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class _Server(socketserver.ThreadingTCPServer):
    """A thread per connection. When all are taken the oldest gives way, so silent clients never lock others out."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes = routes
        self._connections: list[socket.socket] = []
        self._lock = threading.Lock()
        super().__init__((host, port), _Handler)

    def hang_up(self, keep: int) -> None:
        with self._lock:
            while len(self._connections) > keep:
                with suppress(OSError):
                    self._connections.pop(0).shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock:
            self._connections.append(request)
        self.hang_up(keep=MAX_CONNECTIONS)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # a client that left is no event
            log_event("http_request_failed", logging.ERROR, exc_info=error)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = IDLE_SECONDS
    error_content_type = Reply.content_type
    error_message_format = "%(explain)s\n"

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        try:
            reply = self.server.routes.get(path, dict(parse_qsl(query)))
        except Exception as error:
            log_event("http_request_failed", logging.ERROR, exc_info=error, path=path)
            reply = Reply.text(HTTPStatus.INTERNAL_SERVER_ERROR, "The request failed; the daemon's log says why.")
        self._send(reply, reply.headers)

    def _refuse(self) -> None:
        self._send(Reply.text(HTTPStatus.METHOD_NOT_ALLOWED, "This server is read-only."), {"Allow": "GET, HEAD"})

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def _send(self, reply: Reply, extra: Mapping[str, str]) -> None:
        body, headers = reply.body, {**_HEADERS, "Content-Type": reply.content_type, **extra}
        if len(body) > _CHUNK_BYTES and "gzip" in self.headers.get("Accept-Encoding", "").replace(" ", "").split(","):
            body, headers["Content-Encoding"] = reply.gzipped, "gzip"
        self.send_response(reply.status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            # The timeout holds for one write, so a slow link still gets all of a large plan.
            for start in range(0, len(body), _CHUNK_BYTES):
                self.wfile.write(body[start : start + _CHUNK_BYTES])

    def version_string(self) -> str:
        return "nonfirm"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would drown the log."""
