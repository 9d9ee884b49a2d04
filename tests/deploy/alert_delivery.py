"""Alerts on their whole way: real daemons, Prometheus and Alertmanager, to a webhook. Run it with `make alerts`."""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.deploy.servers import alertmanager, ask, prometheus
from tests.players import Tap, playing
from tests.processes import Daemon, until

NAME = 'Cold "store" {{ 2 }} <b>\\ 温'
SLOT = {"duration_s": 0.5, "offline_after_slots": 10}
MAX_WAIT_S = 400
# Two evaluations, by which any sensor's alert that was not inhibited would have followed the first.
QUIET_S = 30
# Of a hurried Prometheus and Alertmanager, which would tell of any change within three.
EVALUATIONS = 6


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


def test_a_silent_sensor_arrives_by_name_and_a_dead_gateway_is_one_message(need, mosquitto, tmp_path):
    """Only the addresses in the shipped files are changed, so it waits about four minutes, as an operator would."""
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
        stack.enter_context(prometheus(need("prometheus"), tmp_path / "prometheus", daemons, router))
        for daemon in daemons:
            stack.enter_context(daemon)
        stack.enter_context(playing(one_dead, Scenario(faults=Faults(dead=(("s0", 20, 10**6),)))))
        with playing(radio_down), playing(all_stop):
            until(lambda: all(one["updates"] for cell in daemons[1:] for one in cell.status()["sensors"].values()))
        until(lambda: [message for message in messages if message["groupLabels"]["cell"] == "one-dead"], MAX_WAIT_S)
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


def test_no_alert_ends_in_a_broker_break_or_a_restart_but_only_when_its_sensor_is_back(need, mosquitto, tmp_path):
    sensors = [{"id": sensor, "max_mean_age_slots": 4, "max_age_slots": 40} for sensor in ("live", "dead1", "dead2")]
    # This one sends nothing either, but is past its deadline long before it could be called silent.
    sensors.append({"id": "late", "max_mean_age_slots": 10_000, "max_age_slots": 40})
    daemon = Daemon(tmp_path, mosquitto.url, sensors, slot={"duration_s": 0.1, "offline_after_slots": 10})
    stopping = {"dead1": "AoiSensorSilent", "dead2": "AoiSensorSilent", "late": "AoiSensorStale"}

    def told(status):
        alerts = [alert for message in list(messages) for alert in message["alerts"] if alert["status"] == status]
        return {(alert["labels"].get("sensor"), alert["labels"]["alertname"]) for alert in alerts}

    def goes_on_while(query):
        until(lambda: ask(server, f"count_over_time(({query})[{EVALUATIONS}s:1s]) >= {EVALUATIONS}"))
        assert not told("resolved") & set(stopping.items())

    with (
        webhook() as (hook, messages),
        alertmanager(need("prometheus-alertmanager"), tmp_path / "alertmanager", hook, hurried=True) as router,
        prometheus(need("prometheus"), tmp_path / "prometheus", [daemon], router, hurried=True) as server,
        daemon,
        playing(daemon, only=["live"]),
    ):
        until(lambda: told("firing"), holds=set(stopping.items()).issubset)
        began = ask(server, 'ALERTS_FOR_STATE{sensor=~"dead.|late"}')

        mosquitto.stop()
        goes_on_while("aoi_broker_connected == 0")
        mosquitto.start()
        goes_on_while('aoi_sensor_state{sensor="live",state="fresh"}')
        for stop in (daemon.stop, daemon.kill):
            stop()
            goes_on_while("up == 0")
            daemon.start()
            goes_on_while('aoi_sensor_state{sensor="live",state="fresh"}')
        # The alerts were not merely held back from the webhook: in Prometheus too they never ended.
        still = ask(server, 'ALERTS_FOR_STATE{sensor=~"dead.|late"}')
        assert [(one["metric"], one["value"][1]) for one in still] == [
            (one["metric"], one["value"][1]) for one in began
        ]
        assert {(None, "AoiBrokerDown"), (None, "AoiControllerDown")} <= told("resolved")

        with playing(daemon, only=["dead1", "dead2"]), Tap(mosquitto.port) as tap:
            until(
                lambda: tap.say("update/late", {"slot": daemon.status()["slot"]}) or told("resolved"),
                holds=set(stopping.items()).issubset,
            )
