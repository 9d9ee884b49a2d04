"""A small read-only HTTP server, on threads of its own."""

import contextlib
import errno
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log

_MAX_CONNECTIONS = 64
# A browser may load and run our own files and nothing else, and no script may turn a string into markup.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Response(NamedTuple):
    """What a route answers."""

    body: bytes
    status: int = 200
    content_type: str = "text/plain; version=0.0.4; charset=utf-8"


class Queried(NamedTuple):
    """A route that reads the URL's query."""

    answer: Callable[[dict[str, str]], Response]


Routes = Mapping[str, Callable[[], Response] | Queried]


def url_of(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.contextmanager
def serve(listen: tuple[str, int], routes: Routes) -> Iterator[str]:
    """Serves while the context lasts, and yields the base URL."""
    try:
        server = _Server(listen, routes)
    except (OSError, TypeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        # An address or a name may come late at boot. A port that is taken, or forbidden, stays so.
        kind = InputError if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES) else UserError
        raise kind(f"http.listen: cannot listen on {listen[0]}:{listen[1]}: {cause}") from None
    threading.Thread(target=server.serve_forever, args=[0.1], name="http", daemon=True).start()
    with server:
        try:
            yield url_of(listen[0], server.server_address[1])
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, listen: tuple[str, int], routes: Routes) -> None:
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in listen[0] else socket.AF_INET
        super().__init__(listen, _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < _MAX_CONNECTIONS


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the client went away
            super().handle()

    def do_GET(self) -> None:
        try:
            response = self._answer()
        except TimeoutError:
            response = Response(b"the control loop is stuck\n", 503)
        except Exception:
            log.exception("a request failed")
            response = Response(b"internal error\n", 500)
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    do_HEAD = do_GET  # noqa: N815

    def log_message(self, format: str, *args: Any) -> None:
        """No line for each scrape."""

    def _answer(self) -> Response:
        path, _, query = self.path.partition("?")
        if (route := self.server.routes.get(path)) is None:
            public = (known for known in self.server.routes if known.count("/") == 1)
            return Response(f"try {', '.join(public)}\n".encode(), 404)
        return route.answer(dict(parse_qsl(query))) if isinstance(route, Queried) else route()
