"""What docs/reference/security.md promises, tried on the C sensor and sink with the real bridge's relay."""

import random
import struct
from collections import Counter

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from intelhex import IntelHex
from structlog.testing import capture_logs

from aoi_adapters.bridge.frames import address_of
from aoi_adapters.bridge.identity import identity_hex
from firmware.tests.secured_cell import ACK, CELL_KEY, PACKET, PROBE, SLOT_US, TIME, Frame, SecuredCell, library, opened
from tests.adapters.bridge.sinks import SECTIONS, config_of, status

RESTARTS = ["restart_sensor", "restart_sink", "restart_bridge", "restart_gateway"]


def running(seed=1):
    cell = SecuredCell(seed)
    for _ in range(3):
        cell.deliver()
    return cell


def flips(data):
    for bit in range(8 * len(data)):
        yield (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))


def lose(kind):
    return lambda frame: b"" if frame.kind == kind else frame.data


def test_a_sensor_joins_and_follows_its_booking_and_its_values_are_hidden():
    cell = running()
    assert [update.get("booking") for update in cell.updates] == [None, 12, 12]
    assert [update["slot"] for update in cell.updates[1:]] == [20, 40]
    assert {update["value"] for update in cell.updates} == {21.4}
    assert [frame for frame in cell.air if b"21.4" in frame.data] == []


def test_a_value_may_have_97_bytes_and_no_more():
    cell = running()
    assert cell.send(b"1" * 97)
    assert cell.updates[-1]["value"] == int("1" * 97)
    assert not cell.send(b"1" * 98)


@pytest.mark.parametrize("seed", range(5))
def test_no_nonce_recurs_however_the_parties_restart(seed):
    cell, rng = SecuredCell(seed), random.Random(seed)
    cell.tamper = lambda frame: b"" if rng.random() < 0.2 else frame.data
    for _ in range(100):
        getattr(cell, rng.choice(RESTARTS))()
        for _ in range(rng.randrange(8)):
            cell.send()
    nonces = Counter(nonce for nonce, _ in opened(cell.air))
    assert {nonce[-1] >> 4 for nonce in nonces} == {PACKET, ACK, PROBE, TIME}
    assert nonces.most_common(1)[0][1] == 1


@pytest.mark.parametrize("restart", RESTARTS)
def test_a_sensor_is_heard_again_after_a_restart(restart):
    cell = running()
    getattr(cell, restart)()
    assert cell.deliver() <= 8
    assert cell.deliver() == 1


def test_a_bridge_that_restarts_costs_no_sensor_its_session():
    cell = running()
    cell.restart_bridge()
    assert cell.send()


def test_the_sink_refuses_every_frame_that_is_played_again():
    cell = SecuredCell()
    for _ in range(5):
        assert cell.send()
        assert not cell.play(cell.last(PACKET))  # in the very same window
    assert [frame for frame in cell.air if cell.play(frame)] == []
    assert {frame.kind for frame in cell.air} == {PACKET, ACK, PROBE, TIME}
    assert len(cell.updates) == 5


def replayed_in_its_own_slot(seed_after):
    """Which recorded packets a sink accepts after a power cut has taken its count of slots back."""
    recorded = [frame for frame in running(seed=1).air if frame.kind == PACKET]
    cell, accepted = running(seed_after), []
    library.secured_seed(seed_after)
    cell.restart_gateway()
    cell.restart_sensor()
    cell.tamper = lose(PACKET)
    cell.send()  # so that the sink has given a session
    for frame in recorded[1:]:
        while library.secured_sink_slot() < frame.slot:
            cell.clock_us.value += SLOT_US // 32
            cell.talk()
        accepted.append(cell.play(frame))
    return accepted


def test_a_packet_from_before_a_power_cut_is_refused_when_its_slots_number_comes_again():
    assert replayed_in_its_own_slot(seed_after=2) == [False, False]
    assert replayed_in_its_own_slot(seed_after=1) == [True, True]  # it is the random source that prevents this


@pytest.mark.parametrize("sensors", [SECTIONS["sensors"], SECTIONS["sensors"][::-1]], ids=["same place", "moved"])
def test_a_packet_is_not_accepted_again_when_a_reload_falls_in_its_window(sensors):
    cell = running()
    packet = cell.last(PACKET)
    for order in (sensors, SECTIONS["sensors"]):
        cell.restart_bridge(sensors=order)
        cell.relay.from_sink(status(packet.slot), 0)  # or it would wait for the next slot
        cell.talk()
        assert not cell.play(packet)
        assert library.secured_sink_slot() == packet.slot
    assert cell.send()


def test_a_packet_that_was_jammed_is_valid_only_in_its_own_window():
    cell = running()
    cell.tamper = lose(PACKET)
    cell.send()
    jammed = cell.last(PACKET)
    assert not cell.play(jammed._replace(subchannel=jammed.subchannel + 1))
    assert not cell.play(jammed)  # a slot late
    assert len(cell.updates) == 3


def test_an_old_probe_may_be_answered_but_disturbs_no_session():
    cell = running()
    old_probe = cell.last(PROBE)
    cell.restart_sensor()
    cell.deliver()
    assert cell.play(old_probe)
    assert not cell.play(old_probe)
    assert cell.send()


@pytest.mark.parametrize("restart", [None, *RESTARTS])
def test_a_sensor_refuses_every_recorded_frame_in_place_of_an_acknowledgement(restart):
    cell = running()
    recorded = list(cell.air)
    if restart:
        getattr(cell, restart)()
    for old in recorded:
        cell.tamper = lambda frame: frame.data
        cell.deliver()
        cell.tamper = lambda frame, old=old: old.data if frame.kind == ACK else frame.data
        assert not cell.send()
        assert cell.air[-1].kind == ACK


def takes_time_from(cell, forgeries):
    """Restarts the sensor, and puts `forgeries(genuine)` in the place of time frames. Returns whether one is taken."""
    remaining, genuine_after = [], []

    def tamper(frame):
        if frame.kind == TIME:
            if not remaining:
                remaining.append(iter(range(len(forgeries(frame.data)))))
            if (index := next(remaining[0], None)) is not None:
                return forgeries(frame.data)[index]
            genuine_after.append(frame)
        return frame.data

    cell.restart_sensor()
    cell.tamper = tamper
    cell.send()  # it sends no packet until it has the time
    return not genuine_after


def test_a_sensor_refuses_every_recorded_frame_in_place_of_the_time():
    cell = running()
    recorded = [frame.data for frame in cell.air] * 16
    assert not takes_time_from(cell, lambda genuine: recorded)
    assert takes_time_from(cell, lambda genuine: [genuine])


def test_a_time_frame_with_any_bit_flipped_or_cut_short_is_refused():
    assert not takes_time_from(running(), lambda data: [*flips(data), *(data[:size] for size in range(len(data)))])


def test_an_acknowledgement_with_any_bit_flipped_is_refused():
    cell, tried = running(), []

    def flip_next(frame):
        if frame.kind != ACK:
            return frame.data
        tried.append(frame)
        return list(flips(frame.data))[len(tried) % (8 * len(frame.data))]

    cell.tamper = flip_next
    while len(tried) < 400:
        assert not cell.send()


@pytest.mark.parametrize("kind", [PACKET, PROBE], ids=["packet", "probe"])
def test_a_sensors_frame_with_any_bit_flipped_is_refused_and_does_not_spoil_the_genuine_one(kind):
    cell = running()
    cell.tamper = lose(PACKET)
    cell.send()
    genuine = cell.last(PACKET)
    if kind == PROBE:
        cell.restart_sensor()
        cell.tamper = lambda frame: frame.data
        cell.send()
        genuine = cell.last(PROBE)
        cell.restart_sink()
        cell.play(genuine._replace(data=b""))  # to reach its window
    now_us, updates = cell.clock_us.value, len(cell.updates)
    for data in flips(genuine.data):
        assert not cell.play(genuine._replace(data=data)), data.hex(" ")
        cell.clock_us.value = now_us  # so that all of them fall in the one window
    assert len(cell.updates) == updates
    assert cell.play(genuine)


def causes_of_refusal(cell, frames):
    updates = len(cell.updates)
    with capture_logs() as logs:
        assert [frame for frame in frames if cell.play(frame)] == []
    assert len(cell.updates) == updates
    return {log["cause"].split(",")[0].split(";")[0] for log in logs}


def frames_of(boot_sensor, key):
    """What a sensor sends in a cell that suits it."""
    cell = SecuredCell(key=key)
    boot_sensor(cell)
    cell.deliver()
    return [cell.last(PROBE), cell.last(PACKET)]


def test_a_cell_with_a_key_refuses_frames_without_one():
    frames = frames_of(lambda cell: library.bench_boot_sensor(), key=None)
    assert causes_of_refusal(SecuredCell(), frames) == {"it has no key"}


def test_a_sensor_with_a_key_refuses_an_open_acknowledgement():
    open_cell = SecuredCell(key=None)
    library.bench_boot_sensor()
    open_cell.deliver()
    open_ack, cell = open_cell.last(ACK), running()
    cell.tamper = lambda frame: open_ack.data if frame.kind == ACK else frame.data
    assert not cell.send()


def test_an_open_cell_says_why_it_refuses_a_sensor_with_a_key():
    frames = frames_of(lambda cell: None, CELL_KEY)
    assert causes_of_refusal(SecuredCell(key=None), frames) == {"it has a key"}


def test_one_sensors_key_does_not_speak_for_another():
    def probe_as_s1(with_key_of):
        clear = struct.pack("<BIQ", 0xA0, address_of("test", "s1"), 99)
        cipher = AESCCM(CELL_KEY.sensor_key("test", with_key_of).secret, tag_length=4)
        return Frame(clear + cipher.encrypt(struct.pack("<QIB", 99, 0, 16 * PROBE + 5), b"", clear), 0, 5)

    cell = SecuredCell()
    assert causes_of_refusal(cell, [probe_as_s1("kühlraum")]) == {"it has the wrong key"}
    assert cell.play(probe_as_s1("s1"))


def test_a_revoked_key_is_refused_at_once_and_the_new_one_works():
    cell, new_key = running(), CELL_KEY.with_revoked("s1")
    cell.restart_bridge(new_key)
    with capture_logs() as logs:
        cell.send()  # the sink has yet to hear of it
    assert "its key has been revoked" in [log.get("cause") for log in logs]
    assert not cell.send()
    assert len(cell.updates) == 3
    cell.restart_sensor(new_key)
    assert cell.send()
    assert len(cell.updates) == 4


def test_the_firmware_takes_a_provisioned_identity_but_not_a_damaged_or_erased_one(tmp_path):
    key = CELL_KEY.sensor_key("test", "kühlraum")
    (tmp_path / "board.hex").write_bytes(
        identity_hex("test/kühlraum", key, config_of().plan.sensors[0].radio, 0xFF000, None)
    )
    record = IntelHex(str(tmp_path / "board.hex")).gets(0xFF000, 256)
    assert library.aoi_identity_is_valid(record)
    assert [data for data in [*flips(record), b"\xff" * 256] if library.aoi_identity_is_valid(data)] == []
