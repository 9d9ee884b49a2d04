"""The HTTP server, on real sockets."""

import contextlib
import http.client
import socket
import threading
from urllib.parse import urlsplit

import pytest
from structlog.testing import capture_logs

from aoi_adapters.monitoring import web
from tests.processes import PATIENCE_S, get, until

LOOPBACK = ("127.0.0.1", 0)
HEALTH = {"/healthz": lambda: web.Response(b"ok\n")}


def connect(url, sent):
    client = socket.create_connection(("127.0.0.1", urlsplit(url).port), PATIENCE_S)
    client.sendall(sent)
    return client


def test_an_answer_in_pieces_arrives_whole_under_either_version_of_http():
    with web.serve(LOOPBACK, {"/": lambda: web.Response(iter([b"one\n", b"", b"two\n"]))}) as url:
        assert get(f"{url}/") == (200, "one\ntwo\n")
        with connect(url, b"GET / HTTP/1.0\r\n\r\n") as client:
            head, _, body = client.makefile("rb").read().partition(b"\r\n\r\n")
    assert b"Content-Length: 8" in head
    assert body == b"one\ntwo\n"


def test_an_answer_that_fails_halfway_is_logged_and_cannot_pass_for_a_whole_one():
    def pieces():
        yield b"one\n"
        raise ValueError

    with (
        capture_logs() as lines,
        web.serve(LOOPBACK, {"/": lambda: web.Response(pieces())}) as url,
        pytest.raises(http.client.IncompleteRead),
    ):
        get(f"{url}/")
    assert [line["event"] for line in lines] == ["a request failed"]


def test_slow_clients_keep_nobody_out_and_are_logged_once():
    with capture_logs() as lines, web.serve(LOOPBACK, HEALTH) as url, contextlib.ExitStack() as clients:
        slow = [clients.enter_context(connect(url, b"GET /healthz HTTP/1.0\r\n")) for _ in range(70)]
        assert get(f"{url}/healthz") == (200, "ok\n")
        assert slow[0].recv(1) == b""
    assert [line["event"] for line in lines] == ["too many HTTP connections; closing the slowest"]
    assert lines[0]["client"] == "127.0.0.1"


def test_a_request_that_is_being_answered_is_never_closed_to_make_room():
    asked, finish = [], threading.Event()

    def long_answer():
        asked.append(True)
        finish.wait(PATIENCE_S)
        return web.Response(b"done")

    routes = HEALTH | {"/long": long_answer}
    with capture_logs() as lines, web.serve(LOOPBACK, routes) as url, contextlib.ExitStack() as clients:
        clients.callback(finish.set)
        waiting = [clients.enter_context(connect(url, b"GET /long HTTP/1.0\r\n\r\n")) for _ in range(64)]
        until(lambda: len(asked) == 64)
        assert get(f"{url}/healthz") == (0, "")
        finish.set()
        assert {client.makefile("rb").read()[-4:] for client in waiting} == {b"done"}
        assert get(f"{url}/healthz") == (200, "ok\n")
    assert [line["event"] for line in lines] == ["too many HTTP requests at once; refusing one"]


@pytest.fixture(scope="module")
def port():
    routes = {"/": web.Queried(lambda request: web.Response(b"yes" if request.host_allowed else b"no"))}
    with web.serve(LOOPBACK, routes, lambda: ["Gateway.example", "https://proxy.example/aoi"]) as url:
        yield urlsplit(url).port


@pytest.mark.parametrize(
    ("host", "allowed"),
    [
        ("127.0.0.1:9650", b"yes"),
        ("LOCALHOST:8080", b"yes"),
        ("[::1]:9650", b"yes"),
        ("gateway.example.:443", b"yes"),
        ("proxy.example", b"yes"),
        ("other.example", b"no"),
        ("127.0.0.1.other.example", b"no"),
        ("localhost.other.example", b"no"),
        ("[", b"no"),
        ("", b"no"),
    ],
)
def test_a_loopback_listener_allows_loopback_and_listed_hosts(port, host, allowed):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as client:
        client.request("GET", "/", headers={"Host": host})
        assert client.getresponse().read() == allowed
