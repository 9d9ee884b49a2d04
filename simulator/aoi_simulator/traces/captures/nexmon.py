"""The pcap files of nexmon_csi, for Broadcom chips. csiread decodes each packet.

We split the packets and check their sizes first, because csiread must be told the chip and the bandwidth, and crashes
on a damaged file.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_simulator.traces.captures.capture import Capture, Frame, address, csiread, note_damage, received_mw
from aoi_simulator.traces.trace import TraceError

NAME = "a Nexmon capture"

_BYTE_ORDERS: dict[bytes, Literal["little", "big"]] = {
    b"\xd4\xc3\xb2\xa1": "little",
    b"\x4d\x3c\xb2\xa1": "little",
    b"\xa1\xb2\xc3\xd4": "big",
    b"\xa1\xb2\x3c\x4d": "big",
}
_PCAPNG = b"\n\r\r\n"
_FILE_HEADER_BYTES = 24
_RECORD_HEADER_BYTES = 16
_UDP_PAYLOAD_AT = 42
_MARK = b"\x11\x11"
_CSI_HEADER_BYTES = 18
# By the version in each packet. Other chips write plain 16-bit integers.
_FLOATING_POINT_CHIPS = {0x0003: "4358", 0xDEAD: "4358", 0x006A: "4366c0", 0xE834: "4366c0"}
_INTEGER_CHIP = "43455c0"

_BINS_IN_20_MHZ = 64
_LEGACY_SUBCARRIERS = np.r_[-26:0, 1:27]  # a wider legacy frame repeats these in each 20 MHz
_HT_SUBCARRIERS = {64: np.r_[-28:0, 1:29], 128: np.r_[-58:-1, 2:59], 256: np.r_[-122:-1, 2:123]}  # by the bins
# Bins that differ from a frame's by this ratio, 15 dB, are not part of it. In public captures they differ by 20 to 50.
_UNUSED_RATIO = 10**1.5
# A channel is smooth in frequency, so a bin that stays 10 dB above both its neighbours is junk.
_PEAK_RATIO = 10.0
_ASSUMED_RSSI_DBM = -60.0


class _Packet(NamedTuple):
    """One antenna's view of one stream of a frame."""

    sender: str
    core_and_stream: tuple[int, int]
    rssi_dbm: float | None  # older firmware has none
    band: tuple[int, int]  # the bins that the frame fills
    power: Floats  # of those bins


def recognises(data: bytes) -> bool:
    return data[:4] in (*_BYTE_ORDERS, _PCAPNG)


def read(data: bytes, path: Path) -> Capture:
    if data.startswith(_PCAPNG):
        raise TraceError("is a pcapng file; convert it with `editcap -F pcap`, or capture with tcpdump")
    parsed = [_packet(payload) for payload in _payloads(data)]
    by_sender: dict[str, list[_Packet]] = defaultdict(list)
    for packet in filter(None, parsed):
        by_sender[packet.sender].append(packet)
    notes = ["Nexmon: the first antenna and stream. Guard bins, lone peaks and bins outside the frames are masked."]
    note_damage(parsed.count(None), notes)
    frames = [frame for packets in by_sender.values() for frame in _frames(packets, notes)]
    return Capture(path, received_mw(frames), notes)


def _payloads(data: bytes) -> Iterator[bytes]:
    start, byte_order = _FILE_HEADER_BYTES, _BYTE_ORDERS[data[:4]]
    while (body := start + _RECORD_HEADER_BYTES) < len(data):
        end = body + int.from_bytes(data[start + 8 : start + 12], byte_order)
        if (payload := data[body + _UDP_PAYLOAD_AT : end]).startswith(_MARK):
            yield payload if end <= len(data) else b""
        start = end


def _packet(payload: bytes) -> _Packet | None:
    # Four bytes for each bin, and some firmware adds four more.
    bins = (len(payload) - _CSI_HEADER_BYTES) // 4 & ~1
    if bins not in _HT_SUBCARRIERS:
        return None
    decoder = _decoder(_FLOATING_POINT_CHIPS.get(int.from_bytes(payload[16:18], "little"), _INTEGER_CHIP), bins)
    decoder.pmsg(payload)
    power = np.fft.fftshift(np.abs(decoder.csi[0]) ** 2)
    first, end = _filled_band(power)
    if not power[first:end][_HT_SUBCARRIERS[end - first] + (end - first) // 2].any():
        return None
    rssi_dbm = float(decoder.rssi[0]) if decoder.rssi[0] < 0 else None
    core_and_stream = int(decoder.core[0]), int(decoder.spatial[0])
    return _Packet(address(decoder.src_addr[0]), core_and_stream, rssi_dbm, (first, end), power[first:end])


@functools.cache
def _decoder(chip: str, bins: int) -> Any:
    decoder = csiread().NexmonPull46(None, chip, 20 * bins // _BINS_IN_20_MHZ, if_report=False)
    decoder._autoscale = 1  # a documented setting, without which floating-point values overflow
    return decoder


def _filled_band(power: Floats) -> tuple[int, int]:
    """A frame may be narrower than the channel that was captured, and then the other bins hold noise."""
    levels = np.median(power.reshape(-1, _BINS_IN_20_MHZ), axis=1)
    first, end = 0, len(levels)
    while (middle := (first + end) // 2) > first:
        lower, upper = levels[first:middle].max(), levels[middle:end].max()
        if max(lower, upper) <= min(lower, upper) * _UNUSED_RATIO:
            break
        first, end = (first, middle) if lower > upper else (middle, end)
    return first * _BINS_IN_20_MHZ, end * _BINS_IN_20_MHZ


def _frames(packets: list[_Packet], notes: list[str]) -> Iterator[Frame]:
    """One sender's frames of its usual width."""
    sender, first_pair = packets[0].sender, min(packet.core_and_stream for packet in packets)
    packets = [packet for packet in packets if packet.core_and_stream == first_pair]
    [(band, count)] = Counter(packet.band for packet in packets).most_common(1)
    if count < len(packets):
        notes.append(f"Kept the {count:,} of {len(packets):,} frames of {sender} that have its usual width.")
    packets = [packet for packet in packets if packet.band == band]
    if with_rssi := [packet for packet in packets if packet.rssi_dbm is not None]:
        note_damage(len(packets) - len(with_rssi), notes)
        packets = with_rssi
    else:
        notes.append(
            f"The frames of {sender} have no RSSI, so each is taken to arrive at {_ASSUMED_RSSI_DBM:g} dBm. "
            "Fading of the whole band is lost; newer firmware records it."
        )
    power = np.array([packet.power for packet in packets])
    power = power[:, _used_bins(np.median(power, axis=0))]
    typical = np.pad(np.median(power, axis=0), 1, mode="reflect")
    power[:, typical[1:-1] > np.maximum(typical[:-2], typical[2:]) * _PEAK_RATIO] = np.nan
    for packet, own in zip(packets, power, strict=True):
        yield Frame(sender, packet.rssi_dbm or _ASSUMED_RSSI_DBM, own)


def _used_bins(typical: Floats) -> Ints:
    """Those of a legacy frame, unless the further ones of 802.11n and ac hold the channel too."""
    centres = np.arange(_BINS_IN_20_MHZ // 2, len(typical), _BINS_IN_20_MHZ)
    legacy: Ints = np.add.outer(centres, _LEGACY_SUBCARRIERS).ravel()
    ht: Ints = _HT_SUBCARRIERS[len(typical)] + len(typical) // 2
    weaker, stronger = sorted([np.median(typical[legacy]), np.median(typical[np.setdiff1d(ht, legacy)])])
    return legacy if stronger > weaker * _UNUSED_RATIO else ht
