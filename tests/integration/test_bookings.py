"""Sleeping sensors' messages between the real daemon and real brokers, with the gateway played by hand."""

import json
import signal

from tests.players import Tap
from tests.processes import Daemon, Mosquitto, until

REAL = {"tx_current_ma": {-8: 4.9, 8: 16.4}, "sensitivity_dbm": -94, "report_energy_j": 1e-4, "battery_mah": 230}


def sensors(**wakes):
    return [{"id": one, "max_mean_age_slots": 10, "wakes": way} for one, way in wakes.items()]


def daemon_with(tmp_path, url, **wakes):
    return Daemon(tmp_path, url, sensors(**wakes), slot={"clock": "gateway"}, radio=REAL)


def play(tap, slot, reports=None):
    """Start a slot, and wait for its schedule."""
    tap.say("csi", {"slot": slot, "sensors": reports or {}})
    return until(lambda: [one for one in tap.heard("schedule") if one["slot"] == slot])[0]


def retained_bookings(port):
    with Tap(port) as tap:
        tap.say("csi/end", b"")  # comes back after all that is retained
        until(lambda: tap.raw("csi/end"))
        return {
            topic.rpartition("/")[2]: json.loads(body) for topic, body in tap.messages if "/booking/" in topic and body
        }


def test_a_booking_precedes_its_schedule_and_is_cleared_when_its_sensor_goes(broker, tmp_path):
    daemon = daemon_with(tmp_path, broker.url, **dict.fromkeys(["a", "b", "c", "d.1", "e"], "to_send"))
    with Tap(broker.port) as tap:
        with daemon:
            until(daemon.ready)
            play(tap, 100)
            tap.say("update/a", {"slot": 100})
            for slot in range(101, 130):
                play(tap, slot)
            heard = [topic.split("/")[2] for topic, _ in tap.messages]
            assert heard[heard.index("booking", heard.index("update")) + 1] == "schedule"
            assert set(retained_bookings(broker.port)) == {"a", "b", "c", "d.1", "e"}
            daemon.configure(sensors=sensors(**{"a": "to_send", "c": "every_slot", "d.1": "to_send", "e": "to_send"}))
            daemon.send(signal.SIGHUP)
            until(lambda: b"" in tap.raw("booking/b") and b"" in tap.raw("booking/c"))
        daemon.configure(sensors=sensors(a="to_send", e="to_report"))
        with daemon:
            until(lambda: b"" in tap.raw("booking/d.1") and b"" in tap.raw("booking/e"))
    assert set(retained_bookings(broker.port)) == {"a"}


def test_bookings_return_to_a_broker_that_has_forgotten_them(mosquitto, tmp_path):
    with daemon_with(tmp_path, mosquitto.url, a="to_send") as daemon:
        with Tap(mosquitto.port) as tap:
            until(daemon.ready)
            play(tap, 0)
            booking = tap.heard("booking/a")[-1]
        mosquitto.kill()
        mosquitto.start()
        with Tap(mosquitto.port) as tap:
            assert until(lambda: tap.heard("booking/a"))[0] == booking


def test_printf_firmware_is_understood_and_shown_with_its_battery(mosquitto, tmp_path):
    with daemon_with(tmp_path, mosquitto.url, a="to_send", r="to_report") as daemon, Tap(mosquitto.port) as tap:
        until(daemon.ready)
        play(tap, 0)
        tap.say("update/a", b'{"slot":0.0,"value":nan,"subchannel":"two","tx_dbm":8.000000,"rssi_dbm":127}\0')
        slot = next(n for n in range(1, 99) if play(tap, n, {"r": {"gain_db": [-70] * 4}})["grants"])
        (command,) = tap.heard("cmd/r")
        assert command["wake_slot"] == tap.heard("schedule")[-1]["grants"]["r"]["wake_slot"] > slot
        a, series = daemon.status()["sensors"]["a"], daemon.metrics()
    assert a["wakes"] == "to_send"
    assert a["updates"] == 1
    assert a["battery_days"] > 0
    assert series['aoi_sensor_battery_life_seconds{sensor="a"}'] == a["battery_days"] * 86400
    rejected = {name.split('"')[1]: count for name, count in series.items() if "rejected" in name and count}
    assert rejected == {"bad_field": 1, "no_reading": 1}


def test_an_acl_that_hides_bookings_still_lets_a_reload_clear_them(need, tmp_path):
    need("mosquitto")
    reads = "".join(f"topic read aoi/+/{topic}\n" for topic in ("csi", "csi/+", "update/+"))
    (tmp_path / "acl").write_text(f"topic aoi/#\nuser controller\ntopic write aoi/#\n{reads}")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker, Tap(broker.port) as tap:
        daemon = daemon_with(tmp_path, broker.url, a="to_send")
        daemon.configure(mqtt={"username": "controller"})
        with daemon:
            until(daemon.ready)
            assert until(lambda: tap.heard("booking/a"))[0]["attempts"]
            daemon.configure(sensors=sensors(b="every_slot"))
            daemon.send(signal.SIGHUP)
            until(lambda: tap.raw("booking/a")[-1] == b"")
