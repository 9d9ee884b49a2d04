"""A small read-only HTTP server, on threads of its own."""

import contextlib
import errno
import ipaddress
import socket
import socketserver
import threading
import urllib.request
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from http.server import BaseHTTPRequestHandler
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.monitoring.connection_limit import ConnectionLimit

_MAX_CONNECTIONS = 64  # each takes a thread; this is well above ten open pages and a few scrapers
# A browser may load and run our own files and nothing else, and no script may turn a string into markup.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Connection": "close",
}


class Response(NamedTuple):
    """What a route answers."""

    body: bytes | Iterator[bytes]  # a large one is sent piece by piece as it is made, so it is never all in memory
    status: int = 200
    content_type: str = "text/plain; version=0.0.4; charset=utf-8"


class Request(NamedTuple):
    """What a route may know of a request."""

    query: dict[str, str]
    host_allowed: bool = True  # whether it may be given the sensors' readings


class Queried(NamedTuple):
    """A route that reads its request."""

    answer: Callable[[Request], Response]


Routes = Mapping[str, Callable[[], Response] | Queried]


def url_of(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def get(url: str) -> bytes:
    """The body of a daemon's answer. It goes through no proxy, which could not reach our loopback."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
        return bytes(response.read())


@contextlib.contextmanager
def serve(
    listen: tuple[str, int], routes: Routes, allowed_hosts: Callable[[], Collection[str]] = tuple
) -> Iterator[str]:
    """Serves while the context lasts, and yields the base URL. `allowed_hosts` is a function, as reloads change it."""
    try:
        server = _Server(listen, routes, allowed_hosts)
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

    def __init__(self, listen: tuple[str, int], routes: Routes, allowed_hosts: Callable[[], Collection[str]]) -> None:
        self.routes, self._allowed_hosts = routes, allowed_hosts
        self.connections = ConnectionLimit(_MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in listen[0] else socket.AF_INET
        super().__init__(listen, _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self.connections.admit(request, client_address[0])

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.exception("a request failed")

    def shutdown_request(self, request: Any) -> None:
        self.connections.release(request)
        super().shutdown_request(request)

    def allows(self, host_header: str) -> bool:
        """Any web site can point its own name at 127.0.0.1, and so read a loopback listener through a browser.

        The Host header then holds that site's name. A listener on another address is open to its network anyway.
        """
        if not _is_loopback(str(self.server_address[0])):
            return True
        host = _host_name(host_header)
        allowed = (_host_name(entry.rpartition("://")[2]) for entry in self._allowed_hosts())  # a URL will do
        return bool(host) and (_is_loopback(host) or host in allowed)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5
    protocol_version = "HTTP/1.1"

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the client went away
            super().handle()

    def do_GET(self) -> None:
        with self.server.connections.answering(self.request):
            response = self._answer()
        framing, pieces = _framed(response.body, may_chunk=self.request_version == "HTTP/1.1")
        self.send_response(response.status)
        for name, value in ({"Content-Type": response.content_type} | framing | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.writelines(pieces)

    do_HEAD = do_GET  # noqa: N815

    def log_message(self, format: str, *args: Any) -> None:
        """No line for each scrape."""

    def _answer(self) -> Response:
        try:
            return self._route()
        except TimeoutError:
            return Response(b"the control loop is stuck\n", 503)
        except Exception:
            log.exception("a request failed")
            return Response(b"internal error\n", 500)

    def _route(self) -> Response:
        path, _, query = self.path.partition("?")
        if (route := self.server.routes.get(path)) is None:
            public = (known for known in self.server.routes if known.count("/") == 1)
            return Response(f"try {', '.join(public)}\n".encode(), 404)
        if isinstance(route, Queried):
            return route.answer(Request(dict(parse_qsl(query)), self.server.allows(self.headers.get("Host", ""))))
        return route()


def _framed(body: bytes | Iterator[bytes], may_chunk: bool) -> tuple[dict[str, str], Iterable[bytes]]:
    """A header and the bytes to send, from which a client can tell a whole body from one that was cut short."""
    if isinstance(body, Iterator) and may_chunk:
        pieces = chain(filter(None, body), [b""])  # an empty chunk ends the body
        return {"Transfer-Encoding": "chunked"}, (b"%x\r\n%b\r\n" % (len(piece), piece) for piece in pieces)
    whole = body if isinstance(body, bytes) else b"".join(body)
    return {"Content-Length": str(len(whole))}, [whole]


def _host_name(host_and_port: str) -> str:
    """In lower case, with no port, brackets or final dot. It is empty if the text is no host."""
    try:
        return (urlsplit(f"//{host_and_port}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
