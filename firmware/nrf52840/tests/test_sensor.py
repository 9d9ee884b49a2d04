import pytest

from .emulator.chip import Chip
from .kits import SENSOR_HEX, Kits
from .relay_host import RelayHost

LED_PIN = 13


@pytest.fixture
def kits(tmp_path):
    return Kits(tmp_path)


def joined(kits, every_slots, attempts=((0, 3, 0),)):
    """Returns the host once the sensor has delivered a packet, and so has its booking."""
    host = RelayHost(kits)
    host.book("s1", every_slots, attempts)
    host.run_until(lambda: host.updates, within_s=30)
    return host


def test_between_packets_the_radio_and_the_fast_crystal_are_off(kits):
    sensor = kits.add_sensor("s1")
    host = joined(kits, every_slots=5)
    host.run_for(5)
    before_us, delivered = sensor.on_us.copy(), len(host.updates)
    host.run_for(20)
    each_us = {part: on_us / 4 for part, on_us in (sensor.on_us - before_us).items()}
    print(f"\nOn for each delivery, in us: {each_us}")
    assert len(host.updates) == delivered + 4
    assert each_us["radio"] < 2500
    assert each_us["fast crystal"] < 3500
    assert each_us["cpu"] < 500


def test_a_sleep_of_half_an_hour_outlasts_the_watchdog_and_three_wraps_of_the_counter(kits):
    sensor = kits.add_sensor("s1")
    joined(kits, every_slots=1799)
    first = kits.air.frames_of(sensor)[-1]
    kits.sink.switch_off()  # it would take most of the test's time
    kits.air.frames.clear()
    kits.timeline.run_for(1800)
    second = kits.air.frames_of(sensor)[0]
    assert sensor.watchdog_resets == 0
    windows_later = second.channel - first.channel
    slots_later = (second.start_us - first.start_us - windows_later * 1e6 / 15) / 1e6
    assert 1790 < slots_later < 1800
    assert slots_later == pytest.approx(round(slots_later), abs=0.002)


def test_with_no_sink_it_searches_for_an_hour_with_the_radio_mostly_off(kits):
    kits.sink.switch_off()
    sensor = kits.add_sensor("s1")
    kits.timeline.run_for(3600)
    assert sensor.watchdog_resets == 0
    assert kits.air.frames_of(sensor)[-1].start_us > 3000e6
    assert sensor.on_us["fast crystal"] < 0.001 * kits.timeline.now_us


def test_the_watchdog_ends_a_hang_and_the_sensor_joins_again(kits):
    sensor = kits.add_sensor("s1")
    host = joined(kits, every_slots=2)
    sensor.fast_crystal_works = False
    host.run_for(5)
    sensor.fast_crystal_works = True
    host.updates.clear()
    host.run_for(12)
    assert sensor.watchdog_resets == 1
    assert host.updates


@pytest.mark.parametrize(("booked_dbm", "sent_dbm"), [(-128, -40), (-19, -16), (1, 2), (20, 8)])
def test_it_sends_at_the_next_level_that_the_chip_has(kits, booked_dbm, sent_dbm):
    sensor = kits.add_sensor("s1")
    kits.air.loss_db = 40
    host = joined(kits, every_slots=2, attempts=[(0, 3, booked_dbm)])
    host.run_for(3)
    assert kits.air.frames_of(sensor)[-1].dbm == sent_dbm
    assert host.updates[-1]["tx_dbm"] == sent_dbm


@pytest.mark.parametrize("celsius", [0.0, 0.25, -9.75, 10.0, 100.5, -40.0])
def test_a_temperature_arrives_as_a_number(kits, celsius):
    kits.add_sensor("s1", celsius=celsius)
    assert joined(kits, every_slots=2).updates[0]["value"] == celsius


def test_a_board_that_is_not_provisioned_flashes_its_led_and_sends_nothing(kits):
    kits.sink.switch_off()
    sensor, levels = Chip(kits.air, SENSOR_HEX), []
    for _ in range(2000):
        kits.timeline.run_for(0.01)
        levels.append(sensor.gpio.level(LED_PIN))
    assert levels.count(0) == 20 * 5
    assert kits.air.frames == []
    assert sensor.watchdog_resets == 0
