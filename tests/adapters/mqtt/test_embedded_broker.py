import socket

import pytest
from structlog.testing import capture_logs

from aoi_adapters.mqtt import embedded_broker
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker, free_port
from tests.processes import listening, until


def test_a_free_port_is_not_handed_out_again_and_can_still_be_served():
    ports = [free_port() for _ in range(400)]  # enough that unreserved ones would repeat
    assert len(set(ports)) == len(ports)
    with socket.create_server(("127.0.0.1", ports[0])) as server:
        assert server.getsockname()[1] == ports[0]


@pytest.fixture
def dead():
    with EmbeddedBroker() as broker:
        broker.process.kill()
        broker.process.wait()
        yield broker


def causes(lines):
    return [line["cause"] for line in lines if "cause" in line]


def test_a_restart_on_a_port_that_is_taken_is_named_and_tried_again(dead):
    with capture_logs() as lines:
        with socket.create_server(("127.0.0.1", dead.address.port)):
            until(lambda: dead.keep_running(0) or causes(lines))
        until(lambda: dead.keep_running(60) or "running again" in lines[-1]["event"])
    assert "address already in use" in causes(lines)[0]
    assert listening(dead.address.port)


@pytest.mark.parametrize(
    ("program", "cause"), [("#!/bin/sh\nexec sleep 100", "not ready within 15 s"), ("no program", "Exec format error")]
)
def test_a_restart_that_hangs_or_cannot_begin_is_not_waited_for(dead, tmp_path, monkeypatch, program, cause):
    (tmp_path / "nats-server").write_text(program)
    (tmp_path / "nats-server").chmod(0o700)
    with capture_logs() as lines:
        with monkeypatch.context() as patch:
            patch.setattr(embedded_broker, "nats_server", lambda: str(tmp_path / "nats-server"))
            patch.setattr(embedded_broker.time, "sleep", lambda _: pytest.fail("it waited"))
            for now in (0, 1, 16):
                dead.keep_running(now)
        until(lambda: dead.keep_running(60) or "running again" in lines[-1]["event"])
    assert cause in causes(lines)[0]
