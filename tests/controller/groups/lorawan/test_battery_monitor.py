"""What is shown of a LoRaWAN device's battery, from the server's events to /status."""

import json

import pytest

from aoi_adapters.config.lorawan import server_of
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.status_json import status_json
from aoi_controller.events import BatteryLevel, Join
from tests.lorawan import EUI, Lone, chirpstack_uplink, config, stamp, things_stack_uplink

CHIRPSTACK = server_of(config().settings.lorawan)
THINGS_STACK = server_of(config(server="things-stack", application="farm").settings.lorawan)


def shown_after(device, decoded, server=CHIRPSTACK, **fields):
    """The battery's keys in /status, after an uplink ten minutes later."""
    device.wait(600)
    device.counter += 1
    uplink, key = (chirpstack_uplink, "object") if server is CHIRPSTACK else (things_stack_uplink, "decoded_payload")
    topic, event = uplink(device.counter, device.now, **{key: decoded}, **fields)
    device.tell(server.read(topic, json.dumps(event).encode()).news)
    sensor = json.loads(status_json("farm", Snapshot.of(device.cell, device.now)))["sensors"][EUI]
    return {name.removeprefix("battery_"): value for name, value in sensor.items() if name.startswith("battery_")}


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([92, 40, 13, 3, 2.5], {"percent": 2.5}),
        ([92, 13, 3, 0], {"percent": 0, "days_left": 0}),
        ([9, 4, 1], {"percent": 1}),
        ([3.6, 3.1, 3], {"v": 3}),
        ([12, 12.6, 12], {"v": 12}),
        ([3, 3], {}),
    ],
)
def test_a_number_with_no_unit_keeps_the_unit_of_earlier_ones_across_restarts(values, shown):
    device = Lone()
    for value in values:
        device.restart(1)
        last = shown_after(device, {"battery": value})
    assert last == shown


def test_a_percentage_from_the_server_does_not_make_one_of_volts():
    device = Lone()
    device.tell(BatteryLevel(80))
    assert [shown_after(device, {"battery": value}) for value in (3, 2.9)][-1] == {"percent": 80, "v": 2.9}


def test_a_low_flag_stands_until_the_device_takes_it_back_or_joins_again():
    device = Lone()
    assert shown_after(device, {"BatV": 2.41, "batteryLow": True}) == {"v": 2.41, "low": True}
    assert shown_after(device, {"temperature": 4})["low"] is True
    assert shown_after(device, {"batteryLow": False})["low"] is False
    shown_after(device, {"batteryLow": True})
    device.tell(Join())
    device.counter = -1
    assert shown_after(device, {"battery_mv": 3600}) == {"v": 3.6}


def test_a_voltage_that_wanders_about_its_threshold_stays_low_until_it_clearly_recovers():
    device = Lone(sensor={"battery_low_v": 2.6})
    lows = [shown_after(device, {"battery_mv": mv})["low"] for mv in (2700, 2600, 2590, 2640, 2580, 2650, 3000)]
    assert lows == [False, False, True, True, True, True, False]


def test_of_the_payload_and_the_servers_figure_the_newer_is_shown():
    device = Lone()
    device.wait(80_000)

    def percent(decoded, servers, at_s):
        status = {"value": servers, "received_at": stamp(at_s)}
        return shown_after(device, decoded, THINGS_STACK, last_battery_percentage=status)["percent"]

    assert [percent(decoded, 91, 0) for decoded in ({"t": 4}, {"battery": 6}, {"t": 4}, {"t": 5})] == [91, 6, 6, 6]
    assert percent({"t": 4}, 5, device.now) == 5
