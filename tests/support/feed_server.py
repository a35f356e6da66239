"""A web server on loopback that stands in for a feed."""

import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit


@dataclass
class Answer:
    body: str | bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


class Asked(NamedTuple):
    path: str
    query: dict
    headers: object


class FeedServer:
    """`with FeedServer(first, second) as server`. Requests get the answers in turn, and the last one from then on.

    An answer is a body, an `Answer`, or a function that is given the request's handler and writes the reply itself.
    """

    def __init__(self, *answers, tls=None):
        self.asked = []
        self.serve(*answers)
        feed = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with suppress(OSError):  # the client may hang up
                    feed._answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.address}"

    def serve(self, *answers):
        self._answers = list(answers)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, handler):
        parts = urlsplit(handler.path)
        self.asked.append(Asked(parts.path, dict(parse_qsl(parts.query)), handler.headers))
        answers = self._answers
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if callable(answer):
            return answer(handler)
        answer = answer if isinstance(answer, Answer) else Answer(answer)
        body = answer.body.encode() if isinstance(answer.body, str) else answer.body
        handler.send_response(answer.status)
        for name, value in ({"Content-Length": len(body)} | answer.headers).items():
            handler.send_header(name, str(value))
        handler.end_headers()
        return handler.wfile.write(body)
