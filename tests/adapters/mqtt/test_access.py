import socket
import ssl
import threading

import pytest

from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.client import Client


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("mqtt://a", Broker("a", 1883)),
        ("tcp://a", Broker("a", 1883)),
        ("tcp://a:8883", Broker("a", 8883)),
        ("mqtts://a", Broker("a", 8883, tls=True)),
        ("ssl://a:8883", Broker("a", 8883, tls=True)),
        (" TLS://a:1 ", Broker("a", 1, tls=True)),
    ],
)
def test_the_scheme_decides_on_tls(url, broker):
    assert Broker.parse(url) == broker


@pytest.mark.parametrize("scheme", ["ws", "wss", "https", "mqtt+ssl", "mqttss"])
def test_any_other_scheme_is_refused_by_name(scheme):
    with pytest.raises(ValueError, match="is not supported") as refusal:
        Broker.parse(f"{scheme}://a:8883")
    assert f"the scheme {scheme}://" in str(refusal.value)


@pytest.mark.parametrize("url", ["//a:8883", "a:8883", "ssl:a:8883"])
def test_a_url_with_no_scheme_is_not_taken_for_plain_mqtt(url):
    with pytest.raises(ValueError, match="expected mqtt://"):
        Broker.parse(url)


def test_an_ssl_url_opens_with_a_handshake_and_not_with_the_password():
    heard = []

    def listen():
        with server.accept()[0] as connection:
            heard.append(connection.recv(4096))

    with socket.create_server(("127.0.0.1", 0)) as server:
        listener = threading.Thread(target=listen)
        listener.start()
        broker = Broker.parse(f"ssl://127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises((ssl.SSLError, ConnectionError)):
            Client(Access((broker,), 10, "user", "hunter2", ssl.create_default_context()), broker, "test", None)
        listener.join()
    assert heard[0][:2] == b"\x16\x03"
    assert b"hunter2" not in heard[0]
