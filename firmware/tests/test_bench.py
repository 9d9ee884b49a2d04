"""The C sensor and sink on the bench, with the real bridge's relay, beside the simulator's sensor."""

import ctypes
import json
import random
from collections import Counter
from pathlib import Path

import pytest

from aoi_adapters.bridge.frames import address_of, read_frame
from aoi_adapters.bridge.relay import Relay
from aoi_adapters.protocol.messages import booking_payload
from aoi_controller.events import Attempt, Booking
from aoi_simulator.world.booked_firmware import BookedFirmware, Packet
from aoi_simulator.world.frame_sizes import ack_bytes
from tests.adapters.bridge.sinks import config_of

library = ctypes.CDLL(str(Path(__file__).parents[1] / "build/bench.so"))
library.bench_packet.restype = ctypes.c_bool


class State(ctypes.Structure):
    """As bench_state begins."""

    _fields_ = (
        ("now_us", ctypes.c_int64),
        ("sensor_ppm", ctypes.c_int32),
        *((name, ctypes.c_bool) for name in ("lose_packets", "lose_acks", "lose_probes")),
        ("garble", ctypes.c_void_p),
        ("packets", ctypes.c_uint32),
        ("probes", ctypes.c_uint32),
        ("sent_at_us", ctypes.c_int64),
        ("subchannel", ctypes.c_uint8),
        ("dbm", ctypes.c_int8),
        ("fresh", ctypes.c_bool),
        ("frame", ctypes.c_size_t * 16),  # 128 bytes, aligned as a bench_frame is
    )


class Bench:
    def __init__(self, library=library, relay=None):
        library.bench_init()
        self.library, self.state = library, State.in_dll(library, "bench")
        self.relay = relay or Relay("test", config_of().plan)
        self.talk()

    def talk(self):
        """Until neither end of the serial line has more to say. Returns the updates."""
        outgoing, data, buffer = [], b"", ctypes.create_string_buffer(512)
        while True:
            self.library.bench_to_sink(data, ctypes.c_size_t(len(data)))
            size, now = self.library.bench_from_sink(buffer), self.state.now_us / 1e6
            outgoing += self.relay.from_sink(buffer.raw[:size], now)
            if not (data := self.relay.to_sink(now)):
                return [json.loads(payload) for topic, payload in outgoing if "/update/" in topic]

    def book(self, booking):
        self.relay.from_broker("aoi/test/booking/s1", booking_payload(booking) if booking else b"")
        self.talk()


def draws_of(seed):
    """The C sensor's random numbers."""

    def draw(bound):
        nonlocal seed
        seed ^= seed << 13 & 0xFFFFFFFF
        seed ^= seed >> 17
        seed ^= seed << 5 & 0xFFFFFFFF
        return (seed >> 16) * bound >> 16

    return draw


def any_booking(rng, number, slot):
    every_slots = rng.choice([1, 2, 5, 29, 300, 70_000])
    after = sorted(rng.sample(range(min(every_slots, rng.choice([8, 60_000]))), rng.randint(1, min(every_slots, 8))))
    attempts = tuple(Attempt(slots, rng.randrange(16), rng.choice([-20, -4, 0, 8, 8])) for slots in after)
    begins = rng.choice([rng.randrange(every_slots), slot, slot + rng.randrange(200)])
    return Booking(0, 2**53 - 10**6 + number, begins, every_slots, rng.random() < 0.5, attempts)


@pytest.mark.parametrize("seed", range(12))
def test_the_c_sensor_and_the_simulators_do_the_same_things(seed):
    rng, bench, newest, seen = random.Random(seed), Bench(), None, Counter()
    state, sender = bench.state, BookedFirmware(16, 8, draws_of(address_of("test", "s1") | 1))
    for step in range(1500):
        if step % 50 == 0:
            loss = rng.choice([0.05, 0.4, 0.95])
        # The relay forgets a booking after 32 more, unless it hears of it in between.
        if rng.random() < 0.5 * (1 - loss):
            newest = any_booking(rng, step, sender.wake_slot) if rng.random() < 0.9 else None
            bench.book(newest)
        state.lose_packets, state.lose_acks = rng.random() < loss, rng.random() < 0.2

        if probed := sender.probes():
            sender.probe_answered()
        slot, expected = sender.wake_slot, sender.packet()
        acknowledged = library.bench_packet()
        age_slots = read_frame(bytes(state.frame)).sample_age_slots
        assert (state.sent_at_us // 10**6, state.subchannel, state.dbm, age_slots) == (slot, *expected[:3])
        assert state.fresh == (expected.sample_age_slots == 0)
        assert acknowledged == (not state.lose_packets and not state.lose_acks)
        updates = [
            Packet(one["subchannel"], one["tx_dbm"], slot - one["slot"], one.get("booking"), one.get("attempt"))
            for one in bench.talk()
        ]
        assert updates == ([] if state.lose_packets else [expected])

        sender.acknowledged(slot, newest) if acknowledged else sender.unanswered()
        seen["join" if expected.booking is None else "retry" if expected.attempt else "first"] += 1
        seen["probe"] += probed is not None
    assert min(seen[kind] for kind in ("join", "retry", "first", "probe")) > 20


@pytest.mark.parametrize("every_slots", [1, 7, 29, 120, 899])
def test_in_an_outage_they_send_the_same_frames_and_return_in_the_same_slot(every_slots):
    after = sorted({0, *(round(share * (every_slots - 1)) for share in (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.6))})
    booking = Booking(0, 1, 10, every_slots, True, tuple(Attempt(slots, 3, 0) for slots in after))
    bench, sender = Bench(), BookedFirmware(16, 8, draws_of(address_of("test", "s1") | 1))
    state, outage_end, sent = bench.state, 5000, Counter()
    bench.book(booking)
    assert library.bench_packet()
    sender.packet()
    sender.acknowledged(0, booking)

    state.packets = state.probes = 0
    state.lose_packets = state.lose_probes = True
    library.bench_run_for(ctypes.c_int64(outage_end * 10**6 - state.now_us))
    while sender.wake_slot < outage_end:
        if probes := sender.probes():
            sent["probes"] += probes.most
            sender.probes_unanswered()
        else:
            sent["packets"] += 1
            sender.unanswered()
    assert {"packets": state.packets, "probes": state.probes} == sent

    state.lose_packets = state.lose_probes = False
    assert library.bench_packet()
    assert state.sent_at_us // 10**6 == sender.wake_slot


def test_the_simulator_counts_a_bookings_bytes_as_the_bridge_writes_them():
    rng, bench = random.Random(0), Bench()
    for number in range(200):
        bench.book(booking := any_booking(rng, number, 0))
        assert ack_bytes(booking) - ack_bytes(None) == len(bench.relay.roster.entries[0].on_air)


def test_the_bridge_restarts_a_sink_in_time_with_its_sleepers():
    bench = Bench()
    bench.book(Booking(0, 1, 10, 20, True, (Attempt(0, 3, -4),)))
    assert library.bench_packet()
    for reset in range(50):
        bench.talk()
        bench.state.now_us += 123_457 * reset
        library.bench_boot_sink()
        bench.talk()
        assert library.bench_packet()
        assert [update["slot"] for update in bench.talk()] == [10 + 20 * reset]
