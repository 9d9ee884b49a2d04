"""The real daemon on a real broker, behind a network server."""

import json
import signal

from chirpstack_api import integration
from google.protobuf import json_format

from aoi_adapters.config import load_config
from tests.forks import Fork
from tests.lorawan import APPLICATION, EUI, OTHER_EUI, chirpstack_uplink, things_stack_uplink
from tests.players import Tap
from tests.processes import PATIENCE_S, Daemon, until

SENSORS = [{"id": EUI, "max_mean_age_s": 900, "model": "milesight-em300"}, {"id": OTHER_EUI, "max_mean_age_s": 900}]


def daemon_for(folder, broker, **lorawan):
    lorawan = {"server": "chirpstack", "application": APPLICATION} | lorawan
    return Daemon(folder, broker.url, SENSORS, radio=None, slot=None, lorawan=lorawan)


def say(tap, events):
    for topic, event in events:
        tap.client.publish(topic, json.dumps(event), qos=1).wait_for_publish(PATIENCE_S)


def hear(daemon, tap, uplinks):
    until(daemon.ready)
    received = daemon.metrics()["aoi_messages_received_total"] + len(uplinks)
    say(tap, uplinks)
    until(lambda: daemon.metrics()["aoi_messages_received_total"] == received)


def ours(tap):
    """All that anyone but the server has published."""
    say(tap, [("end/up", marker := len(tap.messages))])
    until(lambda: ("end/up", b"%d" % marker) in tap.messages)
    return [(topic, payload) for topic, payload in tap.messages if not topic.endswith("/up")]


def test_watching_counts_uplinks_and_publishes_nothing_not_even_a_will(mosquitto, tmp_path):
    daemon = daemon_for(tmp_path, mosquitto, server="things-stack", application="farm")
    with Tap(mosquitto.port, "#") as tap, daemon:
        hear(daemon, tap, [things_stack_uplink(n, n, OTHER_EUI) for n in [0, 1, 1, 4, 3, *range(5, 30)]])
        hear(daemon, tap, [things_stack_uplink(n, n) for n in range(30)])
        hear(daemon, tap, [things_stack_uplink(0, eui="ab" * 8)])
        assert "ab" * 8 in daemon.status()["unlisted"]
        daemon.send(signal.SIGHUP)
        until(lambda: "config reloaded" in daemon.log())
        device = daemon.status()["sensors"][OTHER_EUI]
        assert [device[name] for name in ("updates", "losses", "rssi_dbm", "downlinks")] == [29, 1, -101, 0]
        assert daemon.metrics()[f'aoi_sensor_losses_total{{sensor="{OTHER_EUI}"}}'] == 1
        daemon.kill()
        assert ours(tap) == []


def test_chirpstacks_types_pass_both_ways_and_no_crash_renews_the_budget(mosquitto, tmp_path):
    def uplinks(first):
        events = [chirpstack_uplink(counter, counter) for counter in range(first, first + 20)]
        typed = [(topic, json_format.ParseDict(event, integration.UplinkEvent())) for topic, event in events]
        return [(topic, json_format.MessageToDict(event)) for topic, event in typed]

    daemon = daemon_for(tmp_path, mosquitto, downlinks_per_day=1)
    with Tap(mosquitto.port, "#") as tap, daemon:
        hear(daemon, tap, uplinks(0))
        ((topic, payload),) = until(lambda: ours(tap))
        command = json_format.Parse(payload, integration.DownlinkCommand())
        assert topic == f"application/{APPLICATION}/device/{EUI}/command/down"
        assert (command.dev_eui, command.f_port, command.data[:2]) == (EUI, 85, b"\xff\x03")
        assert 1500 < int.from_bytes(command.data[2:], "little") < 1800
        until(lambda: "first_interval_s" in daemon.log())
        daemon.configure(lorawan={"downlinks_per_day": 0})
        daemon.send(signal.SIGHUP)
        until(lambda: "devices keep the interval that they were steered to" in daemon.log())
        daemon.configure(lorawan={"downlinks_per_day": 1})
        for first, downlinks in [(20, 1), (40, 0)]:  # the second time, the checkpoint is lost too
            daemon.kill()
            if not downlinks:
                (tmp_path / "state/state.json").write_text("{")
            daemon.start()
            hear(daemon, tap, uplinks(first))
            assert daemon.status()["sensors"][EUI]["downlinks"] == downlinks
        assert len(ours(tap)) == 1


def test_no_command_goes_out_while_the_state_cannot_be_saved(mosquitto, tmp_path):
    (tmp_path / "state/state.tmp").mkdir(parents=True)
    daemon = daemon_for(tmp_path, mosquitto, downlinks_per_day=2)
    with Tap(mosquitto.port, "#") as tap, daemon:
        hear(daemon, tap, [chirpstack_uplink(counter, counter) for counter in range(20)])
        until(lambda: "a command was dropped" in daemon.log())
        assert ours(tap) == []
        assert "asked_interval_s" not in daemon.status()["sensors"][EUI]


def test_init_lists_the_devices_that_the_simulated_server_plays(mosquitto, tmp_path):
    played = daemon_for(tmp_path, mosquitto)
    played.configure(sensors=[sensor | {"max_mean_age_s": 0.1} for sensor in SENSORS])
    path, log = tmp_path / "heard.yaml", tmp_path / "init.log"
    server = Fork("aoi_simulator", ["fleet", str(played.config), "--json"], tmp_path / "fleet.log")
    init = Fork("aoi_adapters", ["init", str(path), "--server", "chirpstack", "--url", mosquitto.url], log)
    try:
        until(lambda: log.exists() and log.read_text().count("device heard") == 2)
    finally:
        for process in (init, server):
            process.send_signal(signal.SIGINT)
    assert [process.wait(PATIENCE_S) for process in (init, server)] == [0, 0]
    loaded = load_config(path)
    assert (loaded.plan.ids, loaded.settings.lorawan.application) == ([EUI, OTHER_EUI.lower()], APPLICATION)


def names_in(daemon):
    return {sensor_id: sensor.get("name") for sensor_id, sensor in daemon.status()["sensors"].items()}


def test_a_network_with_no_list_is_watched_by_name_remembered_and_forgotten(mosquitto, tmp_path):
    watch_all = {"max_mean_age": "15m"}
    applications = [APPLICATION, APPLICATION.replace("0f", "1f")]
    daemon = daemon_for(tmp_path, mosquitto, application=applications, topic_prefix="site/", watch_all=watch_all)
    daemon.configure(sensors=[])
    with daemon:
        until(daemon.ready)
        server = Fork("aoi_simulator", ["fleet", str(daemon.config)], tmp_path / "fleet.log")
        try:
            until(lambda: [one["updates"] for one in daemon.status()["sensors"].values()][:2] == [1, 1])
        finally:
            server.send_signal(signal.SIGINT)
        assert server.wait(PATIENCE_S) == 0
        (first, sensor), (second, _), *_ = daemon.status()["sensors"].items()
        assert (sensor["name"], sensor["state"], sensor["limit_slots"]) == ("Cold store 1", "fresh", 9000)
        assert 0 < sensor["battery_percent"] <= 100

        daemon.stop()
        daemon.start()
        assert names_in(daemon)[second] == "Cold store 2"
        assert daemon.status()["sensors"][first]["updates"] == 1

        daemon.configure(lorawan={"watch_all": watch_all | {"ignore": [first]}})
        daemon.send(signal.SIGHUP)
        until(lambda: first not in (tmp_path / "state/devices.json").read_text())
        until(lambda: names_in(daemon), holds=lambda names: first not in names)
        assert names_in(daemon)[second] == "Cold store 2"


def test_a_device_keeps_its_id_and_history_when_it_moves_and_when_it_is_listed_in_capitals(mosquitto, tmp_path):
    second, eui = APPLICATION.replace("0f", "1f"), OTHER_EUI.lower()
    uplinks = [chirpstack_uplink(counter, counter, eui) for counter in range(8)]
    uplinks[4:] = json.loads(json.dumps(uplinks[4:]).replace(APPLICATION, second))
    daemon = daemon_for(tmp_path, mosquitto, application=[APPLICATION, second], watch_all={"max_mean_age": "15m"})
    daemon.configure(sensors=[])

    def updates():
        return {sensor_id: sensor["updates"] for sensor_id, sensor in daemon.status()["sensors"].items()}

    with Tap(mosquitto.port, "#") as tap, daemon:
        hear(daemon, tap, [(uplinks[0][0].replace("/up", "/join"), uplinks[0][1]), *uplinks[:7]])
        daemon.stop()
        daemon.configure(lorawan={"application": second})
        daemon.start()
        assert updates() == {eui: 7}
        assert "joined again" not in daemon.log()

        daemon.configure(sensors=[{"id": OTHER_EUI, "max_mean_age": "1h"}])
        daemon.send(signal.SIGHUP)
        until(lambda: "config reloaded" in daemon.log())
        hear(daemon, tap, uplinks[7:])
        assert (updates(), daemon.status()["sensors"][eui]["limit_slots"]) == ({eui: 8}, 36_000)
