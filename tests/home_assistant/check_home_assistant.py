"""The real daemon, Mosquitto and Home Assistant. `make home-assistant` runs this file, and `make test` does not."""

import json
import re
import signal
import time
from datetime import datetime
from pathlib import Path

from aoi_adapters.mqtt.embedded_broker import spawn
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.integration.test_lorawan import daemon_for, hear
from tests.lorawan import EUI, chirpstack_uplink
from tests.players import Tap, playing
from tests.processes import Daemon, Mosquitto, Process, until

HERE = Path(__file__).parent
PYTHON = HERE / ".venv/bin/python"
GUIDE = HERE.parents[1] / "docs/guides/home-assistant.md"

FREEZER = """Joe's "big" {{ 6 * 7 }} {% if %} <b>freezer</b> é"""
MAC = "a4:cf:12.05"
TWIN = "a4.cf.12:05"  # differs from it only in characters that a discovery topic cannot hold
BATTERY = {"tx_current_ma": {-8: 4.9, 8: 16.4}, "sensitivity_dbm": -94, "sleep_current_ua": 3, "battery_mah": 230}
SENSORS = [
    {"id": MAC, "name": FREEZER, "max_mean_age": "0.5s", **BATTERY},
    {"id": TWIN, "max_mean_age": "0.5s"},
    {"id": "{{'x'}}", "name": "Never heard", "max_mean_age": "15m"},
]
EXPECTED_COMPLAINTS = (
    "Disconnected from MQTT server",
    # MQTT loads all its platforms, and those for pictures need more of Home Assistant than is installed.
    "Setup failed for 'camera'|setup of component image",
    # This release warns of any timestamp that is unknown, although it shows it rightly.
    """Invalid state message (''|.*"last_seen":null)""",
)


class HomeAssistant(Process):
    """instance.py, in its own environment."""

    def __init__(self, folder, port):
        folder.mkdir()
        (folder / "configuration.yaml").write_text("")
        automations = re.findall(r"```yaml\n(- alias.*?)```", GUIDE.read_text(), re.DOTALL)
        (folder / "automations.yaml").write_text("".join(automations))
        self.folder, self.port = folder, port
        self.disable()

    def disable(self, *unique_ids):
        (self.folder / "disabled.txt").write_text(" ".join(unique_ids))

    def notifications(self):
        return json.loads((self.folder / "notifications.json").read_text())

    def wait_to_be_told(self, *messages):
        until(self.notifications, holds=lambda told: set(told["standing"].values()) == set(messages))

    def start(self):
        assert PYTHON.exists(), "run `make home-assistant`, which installs it"
        (self.folder / "shown.json").unlink(missing_ok=True)
        command = [str(PYTHON), str(HERE / "instance.py"), str(self.folder), str(self.port)]
        self.process = spawn(command, self.folder / "log")
        until(lambda: (self.folder / "shown.json").exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def log(self):
        return (self.folder / "log").read_text()

    def complaints(self):
        lines = re.findall(r"^(?:WARNING|ERROR).*", self.log(), re.MULTILINE)
        return [line for line in lines if not re.search("|".join(EXPECTED_COMPLAINTS), line)]

    def devices(self):
        return json.loads((self.folder / "shown.json").read_text())

    def wait_for(self, device, **states):
        """Until these entities of the device have these states. Returns all of its entities."""
        return until(lambda: self.devices().get(device, {}), holds=lambda shown: states.items() <= shown.items())

    def wait_until_unavailable(self):
        def states():
            return {state for entities in self.devices().values() for state in entities.values()}

        until(states, holds=lambda shown: shown == {"unavailable"})

    def wait_for_devices(self, *names):
        until(self.devices, holds=lambda shown: set(shown) == set(names))


def test_home_assistant_follows_the_sensors_through_silence_restarts_and_removals(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, SENSORS, slot={"duration_s": 0.05}, publish_state={"home_assistant": True})
    with HomeAssistant(tmp_path / "ha", mosquitto.port) as ha, daemon, playing(daemon, only=[TWIN]):
        with playing(daemon, only=[MAC]):
            ha.wait_for_devices(FREEZER, TWIN, "Never heard")
            freezer = ha.wait_for(FREEZER, State="fresh", Problem="off")
        assert abs(datetime.fromisoformat(freezer["Last seen"]).timestamp() - time.time()) < 70
        assert 0 < float(freezer["Mean age"]) < 1
        assert float(freezer["Battery time left"]) > 0
        ha.wait_for(TWIN, State="fresh", Problem="off", Battery="unknown")
        ha.wait_for("Never heard", **{"Last seen": "unknown", "Mean age": "unknown"})

        ha.wait_for(FREEZER, State="silent", Problem="on")
        ha.wait_for(TWIN, Problem="off")

        ha.stop()
        ha.start()
        ha.wait_for(FREEZER, State="silent", Problem="on")

        for number in (signal.SIGTERM, signal.SIGKILL):
            daemon.send(number)
            daemon.process.wait()
            ha.wait_until_unavailable()
            until(ha.notifications, holds=lambda told: "The controller of test stopped" in told["standing"].values())
            daemon.start()
            ha.wait_for(TWIN, State="fresh", Problem="off")
        ha.wait_for(FREEZER, State="silent", Problem="on")

        mosquitto.kill()  # it forgets all that was retained
        ha.wait_until_unavailable()
        mosquitto.start()
        ha.wait_for(FREEZER, State="silent", Problem="on")

        daemon.configure(sensors=[SENSORS[0] | {"name": "Renamed"}, SENSORS[1]])
        daemon.send(signal.SIGHUP)
        ha.wait_for_devices("Renamed", TWIN)

        daemon.stop()
        daemon.configure(sensors=[SENSORS[1]])
        daemon.start()
        ha.wait_for_devices(TWIN)
    assert ha.complaints() == []


def test_the_guides_automation_follows_a_problem_through_a_change_a_break_and_a_repair(mosquitto, tmp_path):
    with Mosquitto(tmp_path) as cells_broker, HomeAssistant(tmp_path / "ha", mosquitto.port) as ha:
        sensors = [{"id": "s1", "name": FREEZER, "max_mean_age_slots": 2, "max_age": "3s"}]
        slot = {"duration_s": 0.05, "offline_after_slots": 100}
        publish_state = {"home_assistant": True, "mqtt": {"url": mosquitto.url}}
        with Daemon(tmp_path, cells_broker.url, sensors, slot=slot, publish_state=publish_state) as daemon:
            with playing(daemon, Scenario(faults=Faults(update_loss=0.7))):
                ha.wait_for(FREEZER, State="over_limit", Problem="on", Stale="off", Offline="off", Deadline="3.0")
                ha.wait_to_be_told(f"{FREEZER}: over_limit")
            ha.wait_for(FREEZER, State="silent", Problem="on", Stale="on", Offline="on")
            ha.wait_to_be_told(f"{FREEZER}: silent")

            changes = ha.notifications()["changes"]
            cells_broker.kill()
            ha.wait_for(FREEZER, State="unknown", Problem="on", Stale="on", Offline="on")
            cells_broker.start()
            ha.wait_for(FREEZER, State="silent")
            assert ha.notifications()["changes"] == changes

            ha.disable("aoi/test/s1/problem")
            ha.wait_to_be_told()
            assert "Problem" not in ha.wait_for(FREEZER, State="silent")
            ha.disable()
            ha.wait_to_be_told(f"{FREEZER}: silent")

            changes = ha.notifications()["changes"]
            mosquitto.kill()
            ha.wait_until_unavailable()
            mosquitto.start()
            ha.wait_for(FREEZER, Problem="on")
            assert "removed" not in {kind for kind, _ in ha.notifications()["changes"][len(changes) :]}

            with playing(daemon):
                ha.wait_for(FREEZER, State="fresh", Problem="off", Stale="off", Offline="off")
                ha.wait_to_be_told()
    assert ha.complaints() == []


def test_a_lorawan_device_at_a_15_minute_limit_appears_with_its_servers_name_and_its_battery(mosquitto, tmp_path):
    with Mosquitto(tmp_path) as servers_broker, Tap(servers_broker.port, "#") as server:
        daemon = daemon_for(tmp_path, servers_broker)
        daemon.configure(publish_state={"home_assistant": True, "mqtt": {"url": mosquitto.url}})
        with daemon, HomeAssistant(tmp_path / "ha", mosquitto.port) as ha:
            ha.wait_for(EUI, State="not_heard", Problem="unknown", Battery="unknown")
            topic, uplink = chirpstack_uplink(0, 0)
            status = topic.replace("/up", "/status"), {"deviceInfo": uplink["deviceInfo"], "batteryLevel": 87.5}
            hear(daemon, server, [status, (topic, uplink)])
            ha.wait_for(uplink["deviceInfo"]["deviceName"], State="fresh", Problem="off", Battery="87.5")
            hear(daemon, server, [chirpstack_uplink(1, 1, object={"battery_low": True})])
            daemon.send(signal.SIGHUP)  # a reload publishes new figures without the minute's wait
            ha.wait_for(uplink["deviceInfo"]["deviceName"], **{"Battery low": "on"})
    assert ha.complaints() == []
