"""A real Prometheus and Alertmanager on loopback, run on the shipped files."""

import contextlib
import json
import re
import urllib.parse

import yaml

from aoi_adapters.mqtt.embedded_broker import end, free_port, spawn
from tests.processes import DEPLOY, get, until

SHIPPED = DEPLOY / "prometheus"


def _shipped(name, hurried):
    """`hurried` cuts each wait that the file sets to a second."""
    text = (SHIPPED / name).read_text()
    waits = r"\b(for|scrape_interval|evaluation_interval|group_wait|group_interval): \w+$"
    return re.sub(waits, r"\1: 1s", text, flags=re.MULTILINE) if hurried else text


@contextlib.contextmanager
def _running(program, config, folder, *options):
    address, path = f"127.0.0.1:{free_port()}", folder / "config.yml"
    path.write_text(config)
    process = spawn([program, f"--config.file={path}", f"--web.listen-address={address}", *options], folder / "log")
    try:
        until(lambda: get(f"http://{address}/-/ready")[0] == 200)
        yield address
    finally:
        end(process)


def alertmanager(program, folder, webhook_address, hurried=False):
    """Yields its address."""
    folder.mkdir()
    config = _shipped("alertmanager.yml", hurried).replace("127.0.0.1:5001", webhook_address)
    return _running(program, config, folder, f"--storage.path={folder}", "--cluster.listen-address=")


def prometheus(program, folder, daemons, alertmanager_address=None, hurried=False):
    """Yields its address."""
    folder.mkdir()
    (folder / "alerts.yml").write_text(_shipped("alerts.yml", hurried))
    config = yaml.safe_load(_shipped("prometheus.yml", hurried))
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = list(filter(None, [alertmanager_address]))
    config["scrape_configs"][0]["static_configs"] = [
        {"targets": [daemon.address], "labels": {"cell": daemon.settings["cell"]}} for daemon in daemons
    ]
    return _running(program, yaml.safe_dump(config), folder, f"--storage.tsdb.path={folder}/data")


def ask(address, query, route="query", **parameters):
    """The series that Prometheus answers with."""
    status, body = get(f"http://{address}/api/v1/{route}?{urllib.parse.urlencode({'query': query, **parameters})}")
    assert status == 200, body
    return json.loads(body)["data"]["result"]
