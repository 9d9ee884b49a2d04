import socket

from aoi_adapters.mqtt.embedded_broker import free_port


def test_a_free_port_is_not_handed_out_again_and_can_still_be_served():
    ports = [free_port() for _ in range(400)]  # enough that unreserved ones would repeat
    assert len(set(ports)) == len(ports)
    with socket.create_server(("127.0.0.1", ports[0])) as server:
        assert server.getsockname()[1] == ports[0]
