"""Alerts on their whole way: real daemons, Prometheus and Alertmanager, to a webhook. Run it with `make alerts`.

Only the addresses in the shipped files are changed, so it waits about four minutes, as an operator would.
"""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import yaml

from aoi_adapters.mqtt.embedded_broker import end, free_port, spawn
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.players import playing
from tests.processes import DEPLOY, Daemon, until

SHIPPED = DEPLOY / "prometheus"
NAME = 'Cold "store" {{ 2 }} <b>\\ 温'
SLOT = {"duration_s": 0.5, "offline_after_slots": 10}
LONGEST_WAIT_S = 400
# Two evaluations, by which any sensor's alert that was not inhibited would have followed the first.
QUIET_S = 30


@contextlib.contextmanager
def webhook():
    """Yields its address, and the messages that it has had."""
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", messages
        finally:
            server.shutdown()


@contextlib.contextmanager
def running(program, config, folder, *options):
    """Yields its address."""
    address, path = f"127.0.0.1:{free_port()}", folder / "config.yml"
    folder.mkdir()
    path.write_text(config)
    process = spawn([program, f"--config.file={path}", f"--web.listen-address={address}", *options], folder / "log")
    try:
        yield address
    finally:
        end(process)


def alertmanager(program, folder, webhook_address):
    config = (SHIPPED / "alertmanager.yml").read_text().replace("127.0.0.1:5001", webhook_address)
    return running(program, config, folder, f"--storage.path={folder}", "--cluster.listen-address=")


def prometheus(program, folder, alertmanager_address, daemons):
    config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text().replace("127.0.0.1:9093", alertmanager_address))
    config["rule_files"] = [str(SHIPPED / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [
        {"targets": [daemon.address], "labels": {"cell": daemon.settings["cell"]}} for daemon in daemons
    ]
    return running(program, yaml.safe_dump(config), folder, f"--storage.tsdb.path={folder}/data")


def test_a_silent_sensor_arrives_by_name_and_a_dead_gateway_is_one_message(need, mosquitto, tmp_path):
    sensors = [{"id": f"s{number}", "max_mean_age_slots": 4} for number in range(5)]
    sensors[0]["name"] = NAME
    # On the timer, as on LoRaWAN, the controller has no word from the gateway itself.
    clocks = {"one-dead": "timer", "radio-down": "gateway", "all-stop": "timer"}
    one_dead, radio_down, all_stop = daemons = [
        Daemon(tmp_path / cell, mosquitto.url, sensors, cell=cell, slot=SLOT | {"clock": clock})
        for cell, clock in clocks.items()
    ]
    with contextlib.ExitStack() as stack:
        hook, messages = stack.enter_context(webhook())
        router = stack.enter_context(alertmanager(need("prometheus-alertmanager"), tmp_path / "alertmanager", hook))
        stack.enter_context(prometheus(need("prometheus"), tmp_path / "prometheus", router, daemons))
        for daemon in daemons:
            stack.enter_context(daemon)
        stack.enter_context(playing(one_dead, Scenario(faults=Faults(dead=(("s0", 20, 10**6),)))))
        with playing(radio_down), playing(all_stop):
            until(lambda: all(one["updates"] for cell in daemons[1:] for one in cell.status()["sensors"].values()))
        until(lambda: [message for message in messages if message["groupLabels"]["cell"] == "one-dead"], LONGEST_WAIT_S)
        time.sleep(QUIET_S)

    sent = [(message["groupLabels"]["cell"], message["groupLabels"]["alertname"]) for message in messages]
    assert sorted(sent) == [
        ("all-stop", "AoiNothingHeard"),
        ("one-dead", "AoiSensorSilent"),
        ("radio-down", "AoiSlotsStopped"),
    ]
    [alert] = messages[sent.index(("one-dead", "AoiSensorSilent"))]["alerts"]
    assert alert["labels"]["sensor"] == "s0"
    assert alert["annotations"]["summary"] == f"{NAME} in one-dead is offline"
