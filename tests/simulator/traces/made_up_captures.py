"""Writes captures as each make of receiver does. A frame is its sender and the dBm of each subcarrier, rising."""

import struct

import numpy as np

LEGACY = np.r_[-26:0, 1:27]


def measured(dbm, rng, full_scale):
    """The RSSI, and complex amplitudes whose level gain control has hidden."""
    power = 10 ** (dbm / 10)
    amplitude = np.sqrt(power / power.max()) * full_scale * rng.uniform(0.5, 1)
    return round(10 * np.log10(power.mean())), np.round(amplitude * np.exp(2j * np.pi * rng.random(len(dbm))))


def esp32(frames, secondary=0, espressif=False):
    rng, rows = np.random.default_rng(0), []
    for sender, dbm in frames:
        bins = np.zeros(64, complex)
        rssi, bins[LEGACY + 32 * bool(secondary)] = measured(dbm, rng, 100)
        bins[:2] = 120 + 120j
        values = np.c_[bins.imag, bins.real].astype(int).ravel().tolist()
        head = f"{sender},{rssi},11,1,0,0,0,0,0,0,0,0,-98,0,8,{secondary},7313,0,38,0"
        if espressif:
            rows.append(f'CSI_DATA,{len(rows)},{head},128,1,"[{",".join(map(str, values))}]"\n')
        else:
            rows.append(f"CSI_DATA,AP,{head},0,0.28,384,[{' '.join(map(str, values))} ],1740694846.6\n")
    return "".join(rows).encode()


def intel_5300(frames, addresses=True):
    rng, records = np.random.default_rng(0), []
    for sender, dbm in frames:
        rssi, amplitudes = measured(dbm, rng, 100)
        agc = int(rng.integers(30, 40)) - 44 - rssi
        bits = 0
        for one in reversed(amplitudes):
            bits = (bits << 16 | (int(one.imag) & 255) << 8 | int(one.real) & 255) << 3
        header = struct.pack("<BIHHBBBBBbBBHH", 0xBB, 0, 0, 0, 1, 1, 0, rssi + 44 + agc, 0, -92, agc, 1, 72, 0x100)
        if addresses:
            records.append(b"\xc1" + bytes(10) + bytes.fromhex(sender.replace(":", "")) + bytes(8))
        records.append(header + bits.to_bytes(72, "little"))
    return b"".join(struct.pack(">H", len(record)) + record for record in records)


def nexmon(frames, bins=64, subcarriers=LEGACY, has_rssi=True):
    rng, records = np.random.default_rng(0), []
    for sender, dbm in frames:
        spectrum = rng.integers(-3, 4, bins).astype(complex)
        spectrum[[0, bins // 2, bins // 2 + 1, bins // 2 - 1]] = 30_000
        rssi, spectrum[subcarriers] = measured(dbm, rng, 1500)
        start = struct.pack("<HbB", 0x1111, rssi, 8) if has_rssi else b"\x11" * 4
        payload = start + bytes.fromhex(sender.replace(":", "")) + struct.pack("<HHHH", len(records), 0, 0x1006, 0x65)
        packet = (
            b"\xff" * 6 + b"NEXMON" + bytes(30) + payload + np.c_[spectrum.real, spectrum.imag].astype("<i2").tobytes()
        )
        records.append(struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet)
    return struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, 1) + b"".join(records)
