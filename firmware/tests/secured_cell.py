"""The C sensor and sink with security on, the real bridge's relay, and a record of all that goes on the air."""

import contextlib
import ctypes
import json
import struct
from pathlib import Path
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.relay import Relay
from tests.adapters.bridge.sinks import booking, config_of

PACKET = 0
ACK = 1
PROBE = 2
TIME = 3
SLOT_US = 10**6
WINDOW_US = 10**6 // 16
CELL_KEY = CellKey(bytes(range(32)))

library = ctypes.CDLL(str(Path(__file__).parents[1] / "build/bench.so"))
for function in (library.secured_packet, library.secured_play, library.aoi_ccm_open, library.aoi_identity_is_valid):
    function.restype = ctypes.c_bool
library.secured_now_us.restype = ctypes.POINTER(ctypes.c_int64)
library.secured_subchannel.restype = library.secured_sink_subchannel.restype = ctypes.c_uint8
library.secured_sink_slot.restype = ctypes.c_uint32


class BenchFrame(ctypes.Structure):
    _fields_ = (("bytes", ctypes.c_uint8 * 128), ("size", ctypes.c_size_t))


class Frame(NamedTuple):
    """A frame as its sender made it."""

    data: bytes
    slot: int  # by the sink's count
    subchannel: int

    @property
    def kind(self):
        return self.data[0] >> 4 & 3


class SecuredCell:
    """Sensor s1, booked every 20 slots, with its sink and bridge."""

    def __init__(self, seed=1, key=CELL_KEY):
        library.bench_init()
        library.secured_seed(seed)
        self.air, self.updates = [], []
        self.tamper = lambda frame: frame.data  # returns what arrives in the frame's place
        self.clock_us = library.secured_now_us().contents
        self._playing = False
        self._callback = ctypes.CFUNCTYPE(None, ctypes.POINTER(BenchFrame))(self._on_air)
        library.secured_set_garble(self._callback)
        library.secured_boot_sink()
        self.restart_bridge(key)
        self.restart_sensor()

    def restart_sensor(self, key=CELL_KEY):
        library.secured_boot_sensor(key.sensor_key("test", "s1").secret)

    def restart_sink(self):
        library.secured_boot_sink()
        self.talk()

    def restart_bridge(self, key=CELL_KEY, **sections):
        self.relay = Relay("test", config_of(**sections).plan, key)
        self.relay.from_broker("aoi/test/booking/s1", booking(slot=0, every_slots=20))
        self.talk()

    def restart_gateway(self):
        """Sink and bridge together, so that the slots count from 0 again."""
        library.secured_boot_sink()
        self.restart_bridge()

    def send(self, value=b"21.4"):
        """The sensor's next packet. Returns whether it was acknowledged."""
        acknowledged = library.secured_packet(value, ctypes.c_size_t(len(value)))
        self.talk()
        return acknowledged

    def deliver(self, value=b"21.4"):
        """Returns how many packets it took."""
        return next(count for count in range(1, 100) if self.send(value))

    def play(self, frame):
        """Sends it in the next window of its subchannel, or in this one. Returns whether the sink answered."""
        while not self._is_in_window(frame.subchannel):
            self.clock_us.value += WINDOW_US // 8
        self._playing = True
        answered = library.secured_play(frame.data, ctypes.c_size_t(len(frame.data)), frame.subchannel)
        self._playing = False
        self.talk()
        return answered

    def talk(self):
        """Until neither end of the serial line has more to say."""
        data, buffer = b"", ctypes.create_string_buffer(512)
        while True:
            library.bench_to_sink(data, ctypes.c_size_t(len(data)))
            size, now = library.bench_from_sink(buffer), self.clock_us.value / 1e6
            outgoing = self.relay.from_sink(buffer.raw[:size], now)
            self.updates += [json.loads(payload) for topic, payload in outgoing if "/update/" in topic]
            if not (data := self.relay.to_sink(now)):
                return

    def last(self, kind):
        return next(frame for frame in reversed(self.air) if frame.kind == kind)

    def _is_in_window(self, subchannel):
        self.talk()
        return library.secured_sink_subchannel() == subchannel

    def _on_air(self, pointer):
        raw = pointer.contents
        frame = Frame(bytes(raw.bytes[: raw.size]), library.secured_sink_slot(), library.secured_subchannel())
        if self._playing:
            return
        self.air.append(frame)
        data = self.tamper(frame)
        raw.bytes[: len(data)], raw.size = data, len(data)


def opened(air):
    """Each frame's nonce and text, by `cryptography` and docs/reference/security.md. A wrong MIC raises."""
    cipher, sessions = AESCCM(CELL_KEY.sensor_key("test", "s1").secret, tag_length=4), {}
    for frame in air:
        data = frame.data
        if frame.kind == PROBE:
            clear_size, number, slots = 13, data[5:13], [0]
        elif frame.kind == TIME:
            clear_size, number, slots = 21, data[1:9], struct.unpack_from("<I", data, 9)
            sessions[number[:4]], newest_slot = number, slots[0]
        elif frame.kind == PACKET:  # the sensor's count is not the sink's after a restart, so search for it
            clear_size, number, slots = 9, sessions[data[5:9]], range(newest_slot, newest_slot + 2000)
        else:
            clear_size, slots = 1, [frame.slot]
        nonces = (number + struct.pack("<IB", slot, 16 * frame.kind + frame.subchannel) for slot in slots)
        nonce, text = _first_that_opens(cipher, nonces, data[:clear_size], data[clear_size:])
        if frame.kind == PACKET:
            newest_slot = struct.unpack_from("<I", nonce, 8)[0]
        yield nonce, text


def _first_that_opens(cipher, nonces, clear, sealed):
    for nonce in nonces:
        with contextlib.suppress(InvalidTag):
            return nonce, cipher.decrypt(nonce, sealed, clear)
    raise AssertionError(f"no nonce opens {(clear + sealed).hex(' ')}")
