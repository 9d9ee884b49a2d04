"""Class A thermometers that speak real, encrypted LoRaWAN 1.0.3 frames, each on a thread and in real time."""

import os
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from pamoja import lorawan
from pamoja.core import PamojaError

PORT = 85
SET_INTERVAL = b"\xff\x03"  # and two bytes of seconds, as a Milesight EM300 takes it
JOIN_EUI = "0200000000000000"
CODEC = """
function decodeUplink(input) {
  return {data: {battery: input.bytes.length ? input.bytes[0] : 0, temperature: (input.bytes[1] || 0) / 10}};
}
"""
_JOIN_WINDOWS_S = 6.0
_EXTRA_FRAME_AFTER_S = 1.5  # once the receive window has closed
_LINK_CHECK, _LINK_ADR, _DEVICE_STATUS = 0x02, 0x03, 0x06
# For each MAC command of a server: the length of its fields, and the answer that accepts it.
_MAC_COMMANDS = {
    _LINK_CHECK: (2, b""),
    _LINK_ADR: (4, b"\x03\x07"),
    0x04: (1, b"\x04"),
    0x05: (4, b"\x05\x07"),
    _DEVICE_STATUS: (0, b"\x06"),
    0x07: (5, b"\x07\x03"),
    0x08: (1, b"\x08"),
}


class Sent(NamedTuple):
    at_s: float  # since 1970
    session: int
    has_data: bool
    heard: bool


@dataclass
class Device:
    """Its first fields say how it behaves, and may be changed while it runs. The rest record what happened."""

    name: str
    eui: str
    profile: str
    signals: list[tuple[int, float]]  # the RSSI and SNR at each gateway that is in range
    tags: dict[str, str] = field(default_factory=dict)
    interval_s: float = 3.0
    spreading_factor: int = 7
    adr: bool = False
    confirmed: bool = False  # if so, it also sends its third frame twice, as if it had missed the acknowledgement
    loses_every: int = 0
    empty_every: int = 0  # after these frames it checks its link, with a frame that has no data
    payload_percent: int | None = None  # its battery, for the codec
    status_level: int = 255  # its battery, for the server: 1 to 254, or 255 if it cannot tell
    in_range: bool = True
    reachable: bool = True  # by downlinks; if not, the gateways report that they could not send

    sent: list[Sent] = field(default_factory=list)
    commands: list[tuple[float, int]] = field(default_factory=list)  # when it decrypted each, and the interval in it
    acknowledged: int = 0
    sessions: int = 0

    def __post_init__(self):
        self.key = os.urandom(16)
        self._root = lorawan.device(bytes.fromhex(self.eui), bytes.fromhex(JOIN_EUI), self.key)
        self._session, self._nonce, self._counter, self._answers = None, 0, 0, b""
        self._lock, self._rebooting = threading.Lock(), False

    def run(self, gateways, stop):
        while not stop.is_set():
            if self._session is None:
                self._join(gateways, stop)
                continue
            began, number = time.monotonic(), len(self.sent) + 1
            frame = self._send(gateways, has_data=True)
            if stop.wait(_EXTRA_FRAME_AFTER_S):
                return
            if self.confirmed and number == 3:
                gateways.hear(frame, self.spreading_factor, self.signals)
            if self.empty_every and number % self.empty_every == 0:
                self._send(gateways, has_data=False)
            stop.wait(began + self.interval_s - time.monotonic())
            if self._rebooting:
                self._session, self._rebooting = None, False

    def reboot(self):
        self._rebooting = True

    def receive(self, frame):
        """Any downlink on the air. Returns False if it is this device's, and cannot be sent."""
        with self._lock:
            try:
                if self._session is None:
                    self._session = self._root.accept_join(frame, self._nonce).session()
                    self.sessions, self._counter, self._answers = self.sessions + 1, 0, b""
                    return True
                downlink = self._session.decode(frame, int.from_bytes(frame[6:8], "little"))
            except PamojaError:  # another device's
                return True
            if self.reachable:
                self._obey(downlink)
            return self.reachable

    def counts(self):
        """As `/status` should give them. A loss shows only once a later frame of the same session has arrived."""
        heard = [frame for frame in self.sent if frame.heard]
        losses = sum(
            any(one.at_s < frame.at_s for one in same) and any(one.at_s > frame.at_s for one in same)
            for frame in self.sent
            if not frame.heard and (same := [one for one in heard if one.session == frame.session])
        )
        return {"updates": len(heard), "losses": losses, "rejoins": len({frame.session for frame in heard}) - 1}

    def samples_at_s(self):
        return [frame.at_s for frame in self.sent if frame.heard and frame.has_data]

    def _join(self, gateways, stop):
        self._nonce += 1
        gateways.hear(self._root.join_request(self._nonce), self.spreading_factor, self.signals)
        stop.wait(_JOIN_WINDOWS_S)

    def _send(self, gateways, has_data):
        number = len(self.sent) + 1
        with self._lock:
            if has_data:
                payload = [255 if self.payload_percent is None else self.payload_percent, 40 + number % 10]
                options = {"confirmed": self.confirmed, "adr": self.adr, "fopts": self._answers}
                frame = self._session.encode_uplink(self._counter, PORT, payload, **options)
            else:
                frame = self._session.encode_uplink(self._counter, 0, [*self._answers, _LINK_CHECK], adr=self.adr)
            self._counter, self._answers = self._counter + 1, b""
        in_range = self.in_range and not (self.loses_every and number % self.loses_every == 0)
        sent_at_s, heard = time.time(), in_range and gateways.hear(frame, self.spreading_factor, self.signals)
        self.sent.append(Sent(sent_at_s, self.sessions, has_data, heard))
        return frame

    def _obey(self, downlink):
        self.acknowledged += downlink.ack
        if downlink.fport == PORT and downlink.payload.startswith(SET_INTERVAL):
            self.interval_s = int.from_bytes(downlink.payload[2:], "little")
            self.commands.append((time.time(), self.interval_s))
        commands, self._answers = downlink.payload if downlink.fport == 0 else downlink.fopts, b""
        while commands:
            length, answer = _MAC_COMMANDS[commands[0]]
            if commands[0] == _LINK_ADR and self.adr:
                self.spreading_factor = 12 - (commands[1] >> 4)
            self._answers += answer + (bytes([self.status_level, 10]) if commands[0] == _DEVICE_STATUS else b"")
            commands = commands[1 + length :]
