import random
import struct

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from aoi_adapters.bridge import frames, line
from aoi_adapters.bridge.diagnosis import NRF52840_ANSWER_US

from .emulator.air import BYTE_US, SYNC_US
from .kits import Kits
from .relay_host import RelayHost

FRAME_CONTROL = b"\x01\x21"
CHANNEL = 11
PACKET = 0
PROBE = 2
MAX_SENSORS = 200
LONGEST_VALUE = 97
LONGEST_BOOKING = [(5000 * attempt, 0, attempt + 1) for attempt in range(1, 9)]


class ScriptedSensor:
    """Sends secured frames as docs/reference/security.md lays them out, on the first subchannel."""

    def __init__(self, host, sensor_id):
        self._host, self._air = host, host.kits.air
        self._address = struct.pack("<I", frames.address_of("plant-a", sensor_id))
        self._ccm = AESCCM(host.key.sensor_key("plant-a", sensor_id).secret, tag_length=4)
        self._challenge = 0

    def wait_for_slot(self):
        """Until the next one has begun."""
        seen = len(self._host.line)
        while not any(isinstance(one, line.Status) for one in line.Reader().read(self._host.line[seen:])):
            self._host.run_for(0.01)

    def probe(self):
        self._challenge += 1
        sent, answer = self._exchange(PROBE, struct.pack("<Q", self._challenge), self._challenge, 0, b"")
        self._session, self._slot = struct.unpack_from("<QI", answer.data, len(FRAME_CONTROL) + 1)
        return sent, answer

    def send(self, value):
        """In the slot of the last probe."""
        text = struct.pack("<HbB", 0, 8, 0) + value
        return self._exchange(PACKET, struct.pack("<Q", self._session)[:4], self._session, self._slot, text)

    def _exchange(self, kind, more_in_clear, number, slot, text):
        clear = bytes([2 << 6 | kind << 4]) + self._address + more_in_clear
        sealed = self._ccm.encrypt(struct.pack("<QIB", number, slot, kind << 4), text, clear)
        sent = self._air.send(self, CHANNEL, 8, FRAME_CONTROL + clear + sealed)
        self._host.run_for(0.01)
        answer = self._air.frames[-1]
        return sent, None if answer is sent else answer


def started_cell(tmp_path, sensors=MAX_SENSORS, secured=True, slot_s=0.25, subchannels=1):
    kits = Kits(
        tmp_path,
        slot={"clock": "gateway", "duration_s": slot_s},
        radio={"profile": "nrf52840", "packet_bytes": 22, "wakes": "to_send", "subchannels": subchannels},
        sensors=[{"id": f"s{number + 1}", "max_mean_age_slots": 30_000} for number in range(sensors)],
    )
    if secured:
        kits.provision("s1")
    host = RelayHost(kits)
    host.run_for(0.55 + sensors * 0.01)
    return host


def answer_us(sent, answer):
    """From the end of a frame until the sensor can tell that an answer has begun."""
    return answer.start_us + SYNC_US + BYTE_US - sent.end_us


@pytest.mark.parametrize("value_size", [5, LONGEST_VALUE])
def test_the_last_of_200_sensors_is_answered_in_time_with_the_longest_booking(tmp_path, value_size):
    host = started_cell(tmp_path, slot_s=1.5, subchannels=15)
    sensor = ScriptedSensor(host, f"s{MAX_SENSORS}")
    host.book(f"s{MAX_SENSORS}", 50_000, LONGEST_BOOKING)
    host.run_for(0.1)
    times_us = []
    for _ in range(3):
        sensor.wait_for_slot()
        host.kits.sink.uart.from_host(bytes(1000))  # so that the line's interrupts take their time too
        for _ in range(4):
            times_us += [answer_us(*sensor.probe()), answer_us(*sensor.send(bytes(value_size)))]
    host.run_for(2)
    measured_us = max(one.answer_us for one in line.Reader().read(host.line) if isinstance(one, line.RadioReport))
    print(
        f"\nAnswers to a value of {value_size} bytes begin within {max(times_us):.0f} us; the sink says {measured_us}"
    )
    assert len(host.updates) == 12
    assert measured_us == pytest.approx(max(times_us), abs=50)
    assert (
        max(times_us) < NRF52840_ANSWER_US - 100
    )  # a sensor's clock has steps of 31 us, and its receiver a delay of 22


@pytest.mark.parametrize(
    ("data", "damaged"),
    [
        (b"\x41\x88" + bytes(40), False),
        (FRAME_CONTROL + bytes(20), True),
        (FRAME_CONTROL, False),
        (b"\x01", False),
        (FRAME_CONTROL + bytes(123), False),
        (FRAME_CONTROL + bytes(250), False),
    ],
    ids=["zigbee", "damaged", "empty", "shorter than a header", "too long for the library", "too long for the radio"],
)
def test_a_frame_that_is_not_ours_leaves_the_sink_listening(tmp_path, data, damaged):
    host = started_cell(tmp_path, sensors=1)
    sensor = ScriptedSensor(host, "s1")
    host.kits.air.send(None, CHANNEL, 0, data, damaged)
    host.run_for(0.01)
    sensor.probe()
    sensor.send(b"\x07")
    assert [update["value"] for update in host.updates] == ["07"]


def test_a_damaged_packet_is_not_passed_on(tmp_path):
    host = started_cell(tmp_path, sensors=1, secured=False)
    packet = FRAME_CONTROL + struct.pack("<BIHbB", 0x40, 1234, 0, 8, 0)
    for damaged in (True, False):
        host.kits.air.send(None, CHANNEL, 0, packet, damaged)
        host.kits.timeline.run_for(0.02)
    assert host.kits.from_sink().count(packet[2:]) == 1


def test_a_line_full_of_noise_overruns_nothing_and_the_sink_goes_on_answering(tmp_path):
    host = started_cell(tmp_path, sensors=1)
    sensor = ScriptedSensor(host, "s1")
    host.kits.sink.uart.from_host(random.Random(1).randbytes(15_000))
    for _ in range(5):
        sensor.wait_for_slot()
        for _ in range(4):
            sensor.probe()
            sensor.send(b"\x07")
    assert len(host.updates) == 20


def test_a_board_with_a_valid_key_gets_four_packets_into_a_slot_and_crowds_out_no_other(tmp_path):
    host = started_cell(tmp_path, sensors=2, slot_s=10)
    busy, other = ScriptedSensor(host, "s1"), ScriptedSensor(host, "s2")
    answers, line_bytes = [], len(host.line)
    for _ in range(400):
        busy.probe()
        answers.append(busy.send(bytes(LONGEST_VALUE))[1])
    other.probe()
    other.send(b"\x07")
    assert len(list(filter(None, answers))) == 4
    assert [update["value"] for update in host.updates] == ["00" * LONGEST_VALUE] * 4 + ["07"]
    assert len(host.line) - line_bytes < 600


def test_when_frames_come_faster_than_the_line_can_report_them_only_whole_messages_are_dropped(tmp_path):
    host = started_cell(tmp_path, sensors=1, secured=False, slot_s=60)
    packet = struct.pack("<BIHbB", 0x40, 1234, 0, 8, 0) + bytes(100)
    for _ in range(50):
        host.kits.air.send(None, CHANNEL, 0, FRAME_CONTROL + packet)
        host.kits.timeline.run_for(0.005)
    host.kits.timeline.run_for(0.2)
    messages = list(line.Reader().read(host.kits.from_sink()))
    assert 20 < len(messages) < 50
    assert {message.frame for message in messages} == {packet}


def test_the_watchdog_resets_a_sink_that_hangs(tmp_path):
    kits = Kits(tmp_path)
    kits.sink.fast_crystal_works = False
    kits.timeline.run_for(5)
    kits.sink.fast_crystal_works = True
    kits.timeline.run_for(4)
    assert kits.sink.watchdog_resets == 1
    assert kits.from_sink()
