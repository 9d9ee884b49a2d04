"""TLS, logins and the shipped Mosquitto config, on a real Mosquitto."""

import shutil
import signal
import subprocess
from dataclasses import replace

import pytest

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_adapters.config import load_config
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker, free_port
from tests.adapters.cli.test_aoictl import invoke
from tests.players import Tap, playing
from tests.processes import DEPLOY, Daemon, Mosquitto, until

PASSWORD = "correct horse"


@pytest.fixture
def certificates(need, tmp_path):
    """Self-signed, so each is its own authority."""
    for name in ("aoi", "client", "stranger"):
        options = (
            f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.crt -subj /CN={name}"
        )
        command = [need("openssl"), "req", "-x509", *options.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


@pytest.fixture
def shipped(need, tmp_path, certificates):
    """deploy/mosquitto as it is, but for paths and ports."""
    (tmp_path / "aoi.passwd").write_text(
        "".join(f"{user}:{PASSWORD}\n" for user in ("controller", "gateway", "observer", "s1"))
    )
    subprocess.run([need("mosquitto_passwd"), "-U", tmp_path / "aoi.passwd"], check=True, capture_output=True)
    (tmp_path / "password").write_text(PASSWORD + "\n")
    shutil.copy(DEPLOY / "mosquitto/aoi.acl", tmp_path)
    broker = Mosquitto(tmp_path)
    broker.tls_port = free_port()
    settings = (DEPLOY / "mosquitto/aoi.conf").read_text().replace("/etc/mosquitto/certs", "/etc/mosquitto")
    settings = settings.replace("listener 1883", f"listener {broker.port}").replace(
        "listener 8883", f"listener {broker.tls_port}"
    )
    broker.settings = settings.replace("/etc/mosquitto", str(tmp_path))
    with broker:
        yield broker


def controller(tmp_path, broker, **mqtt):
    login = {"username": "controller", "password_file": "password", "tls": {"ca_file": "aoi.crt"}}
    slot = {"duration_s": 0.1, "report_reuse_s": 60}  # a report that misses its slot still serves
    url = f"mqtts://127.0.0.1:{broker.tls_port}"
    return Daemon(tmp_path, url, 50, limit=4, mqtt=login | mqtt, slot=slot, radio={"subchannels": 16})


def test_under_the_acl_the_fleet_works_and_a_sensor_speaks_only_for_itself(shipped, tmp_path):
    daemon = controller(tmp_path, shipped)
    gateway = replace(load_config(daemon.config).access(), username="gateway")
    with (
        daemon,
        playing(daemon, access=gateway, only=[f"s{number}" for number in range(3, 51)]),
        Tap(shipped.port, login=("observer", PASSWORD)) as observer,
        Tap(shipped.tls_port, login=("s1", PASSWORD), ca_file=tmp_path / "aoi.crt") as s1,
    ):
        until(lambda: all(one["updates"] for one in list(daemon.status()["sensors"].values())[2:]))
        slot = daemon.status()["slot"]
        forbidden = ("update/s2", "csi/s2", "csi", "cmd/s2", "cmd/s1", "schedule", "slot", "status", "config")
        for topic in (*forbidden, "update/s1"):
            s1.say(topic, {"slot": slot, "from": "s1"})
        until(
            lambda: (
                observer.raw("update/s1")
                and (now := daemon.status())["sensors"]["s1"]["age_slots"] <= now["slot"] - slot
            )
        )
        until(lambda: all(map(s1.raw, ("slot", "schedule", "status", "config"))))
        status = daemon.status()
    assert status["sensors"]["s2"]["age_slots"] == status["slot"]
    assert [topic for topic, payload in observer.messages if b'"from"' in payload] == ["aoi/test/update/s1"]
    assert {topic.split("/", 2)[2] for topic, _ in s1.messages} == {"slot", "schedule", "status", "config"}


def test_under_the_acl_a_sensor_gets_its_booking_and_loses_it_when_it_is_removed(shipped, tmp_path):
    daemon = controller(tmp_path, shipped)
    daemon.settings["radio"] = {"profile": "nrf52840", "packet_bytes": 20}
    sensors = [{"id": one, "max_mean_age_slots": 4, "wakes": "to_send"} for one in ("s1", "s2")]
    daemon.configure(sensors=sensors)
    with Tap(shipped.port, login=("s1", PASSWORD)) as s1:
        with daemon:
            until(lambda: s1.raw("booking/s1"))
        daemon.configure(sensors=sensors[1:])
        with daemon:  # which can know of the old booking only from the broker
            until(lambda: s1.raw("booking/s1")[-1] == b"")
    assert s1.raw("booking/s2") == []


def test_a_wrong_password_is_named_never_logged_and_cured_by_a_reload(shipped, tmp_path):
    (tmp_path / "password").write_text("hunter2")
    with controller(tmp_path, shipped) as daemon:
        until(lambda: "refused the login" in daemon.log())
        assert not daemon.ready()
        (tmp_path / "password").write_text(PASSWORD)
        daemon.send(signal.SIGHUP)
        until(daemon.ready)
    assert "hunter2" not in daemon.log()
    assert PASSWORD not in daemon.log()


def test_an_untrusted_broker_is_named_and_a_reload_rereads_the_certificate(shipped, tmp_path):
    shutil.copy(tmp_path / "stranger.crt", tmp_path / "ca.crt")
    with controller(tmp_path, shipped, tls={"ca_file": "ca.crt"}) as daemon:
        until(lambda: "certificate is not trusted" in daemon.log())
        shutil.copy(tmp_path / "aoi.crt", tmp_path / "ca.crt")
        daemon.send(signal.SIGHUP)
        until(daemon.ready)


def test_a_refused_client_certificate_is_named_and_a_reload_takes_another(need, tmp_path, certificates):
    need("mosquitto")
    settings = f"allow_anonymous true\nrequire_certificate true\ncafile {tmp_path}/client.crt\n"
    with Mosquitto(tmp_path, f"{settings}certfile {tmp_path}/aoi.crt\nkeyfile {tmp_path}/aoi.key") as broker:
        tls = {"ca_file": "aoi.crt", "cert_file": "stranger.crt", "key_file": "stranger.key"}
        with Daemon(tmp_path, broker.url.replace("mqtt", "mqtts"), mqtt={"tls": tls}) as daemon:
            until(lambda: "client certificate" in daemon.log())
            daemon.configure(mqtt={"tls": tls | {"cert_file": "client.crt", "key_file": "client.key"}})
            daemon.send(signal.SIGHUP)
            until(daemon.ready)


@pytest.mark.parametrize(
    ("tls", "cause"),
    [
        ({"ca_file": "absent.crt"}, "No such file"),
        ({"ca_file": "aoi.key"}, "holds no PEM certificate"),
        ({"cert_file": "client.crt", "key_file": "stranger.key"}, "does not match the key"),
    ],
)
def test_check_names_a_bad_certificate_file(tmp_path, certificates, tls, cause):
    result = invoke(aoictl, "check", Daemon(tmp_path, "mqtts://127.0.0.1", mqtt={"tls": tls}).config)
    assert result.exit_code == 2
    assert cause in result.output
    assert "mqtt.tls." in result.output


def test_a_refused_subscription_is_named(tmp_path):
    """On NATS, because Mosquitto's ACL grants any subscription and then stays silent."""
    users = (
        'no_auth_user: u\nauthorization {users: [{user: u, password: p, permissions: {subscribe: {deny: "aoi.>"}}}]}'
    )
    with EmbeddedBroker(extra_config=users) as broker, Daemon(tmp_path, str(broker.address)) as daemon:
        until(lambda: "refused the subscription to aoi/test/csi" in daemon.log())
        assert not daemon.ready()
