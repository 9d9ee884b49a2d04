import re
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from aoi_adapters.bridge.diagnosis import NRF52840_ANSWER_US
from aoi_adapters.bridge.relay import Relay
from tests.adapters.bridge.sinks import SECTIONS, booking, config_of, heard, held, radio_report, status

PROBE = heard(0, head=0x60)


def logs_of(each_slot, slots=10, **radio):
    """What the bridge logs of a sink that says this in every slot, after its first line. Sensor s1 has a booking."""
    relay = Relay("test", config_of(radio=SECTIONS["radio"] | radio).plan)
    relay.from_broker("aoi/test/booking/s1", booking())
    with capture_logs() as logs:
        for slot in range(slots):
            relay.from_sink(status(slot) + held(0, 0) + each_slot, slot)
    return logs[1:]


@pytest.mark.parametrize(
    ("report", "frame", "radio", "cause"),
    [
        (radio_report(8, 900), PROBE, {}, "the answer is late:"),
        (radio_report(8, 900), heard(0), {}, "the answer is late:"),
        (radio_report(8, 500), PROBE, {}, "the signal is weak"),
        (radio_report(8, 500), PROBE, {"sensitivity_dbm": -100}, "fewer than the config's 16 subchannels"),
        (b"", PROBE, {"sensitivity_dbm": -100}, "has not reported"),
    ],
    ids=["late for probes", "late for packets", "weak", "another band", "an older sink"],
)
def test_a_sensor_that_never_gets_past_joining_is_logged_once_with_the_likely_cause(report, frame, radio, cause):
    (warning,) = [log for log in logs_of(report + frame, **radio) if log["log_level"] == "warning"]
    assert (warning["sensor"], warning["rssi_dbm"]) == ("s1", -88)
    assert cause in warning["cause"]


def test_a_link_that_works_is_logged_once_with_its_time_to_answer():
    (log,) = logs_of(radio_report(8, 480) + PROBE + heard(0) + heard(0, tag=7), slots=100)
    assert (log["event"], log["answer_us"], log["power_dbm"]) == ("the sink is answering", 480, 8)


def test_a_joiner_with_no_booking_to_take_is_not_blamed():
    assert logs_of(heard(0, "test/kühlraum")) == []


def test_a_sink_that_hears_nothing_is_logged_once_after_half_a_minute():
    assert logs_of(radio_report(), slots=30) == []
    (log,) = logs_of(radio_report(), slots=300)
    assert "out of range" in log["event"]


@pytest.mark.parametrize(
    ("said", "event"),
    [
        (b"", "the sink ignores max_power_dbm"),
        (radio_report(2), "the sink has no level as low"),
        (radio_report(0) + heard(0, tag=7), "a sensor sends above max_power_dbm"),
    ],
)
def test_a_board_that_passes_the_limit_on_power_is_warned_of(said, event):
    (log,) = logs_of(said, max_power_dbm=0)
    assert event in log["event"]


def test_an_older_sink_is_not_warned_of_if_there_is_no_limit():
    assert logs_of(b"") == []


def test_the_time_that_a_kit_waits_is_the_images():
    source = (Path(__file__).parents[3] / "firmware/nrf52840/src/sensor.c").read_text()
    assert int(re.search(r"#define ANSWER_US (\d+)", source)[1]) == NRF52840_ANSWER_US
