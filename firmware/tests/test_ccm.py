"""The C library's CCM, against published vectors and against `cryptography`."""

import ctypes
import random

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from firmware.tests.secured_cell import library

KEY = bytes(range(0xC0, 0xD0))
BEACON = "08d0842143010000000048deac020500000055cf000051525354"
COMMAND = "2bdc842143020000000048deacffff010000000048deac060500000001"
# The nonce, the clear bytes, the text, and the encrypted text with its MIC.
VECTORS = {
    "RFC 3610, 1": (
        "00000003020100a0a1a2a3a4a5",
        bytes(range(8)).hex(),
        bytes(range(8, 31)).hex(),
        "588c979a61c663d2f066d0c2c0f989806d5f6b61dac38417e8d12cfdf926e0",
    ),
    "RFC 3610, 2": (
        "00000004030201a0a1a2a3a4a5",
        bytes(range(8)).hex(),
        bytes(range(8, 32)).hex(),
        "72c91a36e135f8cf291ca894085c87e3cc15c439c9e43a3ba091d56e10400916",
    ),
    "IEEE 802.15.4-2006, C.2.1": ("acde4800000000010000000502", BEACON, "", "223bc1ec841ab553"),
    "IEEE 802.15.4-2006, C.2.3": ("acde4800000000010000000506", COMMAND, "ce", "d84fde529061f9c6f1"),
}


class Ccm(ctypes.Structure):
    _fields_ = (
        ("crypto", ctypes.c_void_p),
        ("key", ctypes.c_char_p),
        ("mic_size", ctypes.c_uint8),
        ("nonce", ctypes.c_uint8 * 13),
        ("block", ctypes.c_uint8 * 16),
    )

    def __init__(self, key, nonce, mic_size):
        crypto = ctypes.addressof(ctypes.c_char.in_dll(library, "secured_crypto"))
        super().__init__(crypto, key, mic_size, tuple(nonce))

    def seal(self, clear, text):
        frame = ctypes.create_string_buffer(clear + text, len(clear + text) + self.mic_size)
        library.aoi_ccm_seal(ctypes.byref(self), frame, *map(ctypes.c_size_t, (len(clear), len(clear + text))))
        return frame.raw[len(clear) :]

    def open(self, clear, sealed):
        """The text, or None."""
        frame, size = ctypes.create_string_buffer(clear + sealed), len(clear + sealed) - self.mic_size
        if library.aoi_ccm_open(ctypes.byref(self), frame, *map(ctypes.c_size_t, (len(clear), size))):
            return frame.raw[len(clear) : size]
        return None


@pytest.mark.parametrize("name", VECTORS)
def test_it_passes_the_published_vectors(name):
    nonce, clear, text, sealed = map(bytes.fromhex, VECTORS[name])
    ccm = Ccm(KEY, nonce, len(sealed) - len(text))
    assert ccm.seal(clear, text) == sealed
    assert ccm.open(clear, sealed) == text


@pytest.mark.parametrize("mic_size", [4, 8, 16])
def test_it_agrees_with_cryptography_at_every_length_of_a_frame(mic_size):
    rng = random.Random(mic_size)
    for clear_size in range(1, 34):
        for text_size in range(128 - clear_size):
            key, nonce, clear, text = map(rng.randbytes, (16, 13, clear_size, text_size))
            ccm, sealed = Ccm(key, nonce, mic_size), AESCCM(key, mic_size).encrypt(nonce, text, clear)
            assert ccm.seal(clear, text) == sealed
            assert ccm.open(clear, sealed) == text
