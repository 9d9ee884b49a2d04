"""The Mosquitto steps of docs/deployment.md, as written but for the folder, the owner and the ports."""

import contextlib
import grp
import os
import pwd
import re
import subprocess

from aoi_adapters.mqtt.embedded_broker import free_port
from tests.players import Tap
from tests.processes import DEPLOY, PATIENCE_S, Mosquitto, until

MAC = "a4:cf:12:05:77:01"
FOR_ALL = {"slot", "schedule", "status", "config"}


def up(*ids):
    return {f"{kind}/{one}" for kind in ("csi", "update") for one in ids}


def down(*ids):
    return {f"{kind}/{one}" for kind in ("cmd", "booking") for one in ids}


IDS = ("s1", "s2", MAC)
STATES = {f"state/{one}" for one in IDS} | {"availability"}
CELL = FOR_ALL | up(*IDS) | down(*IDS) | STATES | {"csi"}
DISCOVERY, BIRTH = "homeassistant/sensor/aoi-test/s1-state/config", "homeassistant/status"
TOPICS = CELL | {DISCOVERY, BIRTH}
RIGHTS = {  # what each may write, and read
    "controller": (FOR_ALL | down(*IDS) | STATES | {DISCOVERY}, TOPICS - {f"cmd/{one}" for one in IDS}),
    "homeassistant": ({DISCOVERY, BIRTH}, FOR_ALL | STATES | {DISCOVERY, BIRTH}),
    "gateway": (up(*IDS) | {"csi"}, FOR_ALL | down(*IDS)),
    "observer": (set(), CELL),
    "s1": (up("s1"), FOR_ALL | down("s1")),
    "a4-cf-12-05-77-01": (up(MAC), FOR_ALL | down(MAC)),
}


def follow_the_steps(etc):
    section = (DEPLOY.parent / "docs/deployment.md").read_text().partition("\n## Mosquitto")[2].partition("\n## ")[0]
    steps = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    assert re.search(r"-o mosquitto -g mosquitto \S+aoi.acl", steps)
    assert re.search(r"chown mosquitto:mosquitto \S+aoi.passwd", steps)
    user, group = pwd.getpwuid(os.getuid()).pw_name, grp.getgrgid(os.getgid()).gr_name
    steps = steps.replace("-o mosquitto -g mosquitto", "").replace("mosquitto:mosquitto", f"{user}:{group}")
    for folder in ("conf.d", "certs"):
        (etc / "mosquitto" / folder).mkdir(parents=True)
    steps = steps.replace("/etc/", f"{etc}/").replace("s1 s2 s3", " ".join(IDS))
    subprocess.run(["sh", "-ec", steps], cwd=DEPLOY.parent, check=True)


def test_each_login_has_its_own_topics_and_no_others(need, tmp_path):
    for tool in ("mosquitto", "mosquitto_passwd", "openssl"):
        need(tool)
    follow_the_steps(tmp_path)
    for name in ("aoi.acl", "aoi.passwd"):
        assert (tmp_path / "mosquitto" / name).stat().st_mode & 0o777 == 0o600, name
    broker, tls_port = Mosquitto(tmp_path), free_port()
    settings = (tmp_path / "mosquitto/conf.d/aoi.conf").read_text().replace("/etc/", f"{tmp_path}/")
    broker.settings = settings.replace("r 1883", f"r {broker.port}").replace("r 8883", f"r {tls_port}")
    with broker, contextlib.ExitStack() as stack:
        taps = {}
        for user in RIGHTS:
            login = user, (tmp_path / "aoictl/logins" / user).read_text().strip()
            taps[user] = stack.enter_context(Tap(tls_port, "#", login, tmp_path / "mosquitto/certs/aoi.crt"))
        for user, tap in taps.items():
            for topic in TOPICS:
                name = f"aoi/test/{topic}" if topic in CELL else topic
                tap.client.publish(name, user, qos=1).wait_for_publish(PATIENCE_S)
        taps["controller"].say("status", b"the end")
        until(lambda: all(("aoi/test/status", b"the end") in tap.messages for tap in taps.values()))
    passed_on = [message for tap in taps.values() for message in tap.messages]
    for user, (writes, reads) in RIGHTS.items():
        assert {topic.removeprefix("aoi/test/") for topic, sender in passed_on if sender == user.encode()} == writes, (
            user
        )
        assert {topic.removeprefix("aoi/test/") for topic, _ in taps[user].messages} == reads, user


def test_the_compose_files_broker_takes_anyone_on_loopback(need, tmp_path):
    need("mosquitto")
    broker = Mosquitto(tmp_path)
    broker.settings = (
        (DEPLOY / "compose/mosquitto.conf").read_text().replace("1883 127.0.0.1", f"{broker.port} 127.0.0.1")
    )
    with broker, Tap(broker.port) as tap:
        tap.say("status", b"online")
        assert until(lambda: tap.raw("status")) == [b"online"]
