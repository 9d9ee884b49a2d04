"""The cell's key, and the sensors' keys that are derived from it. docs/reference/security.md has the scheme."""

import hmac
import secrets
from dataclasses import dataclass, field, replace
from typing import Self

KEY_BYTES = 16
_SECRET_BYTES = 32
_KEY_IDS = 2**16 - 1


@dataclass(frozen=True)
class SensorKey:
    """One sensor's AES key."""

    secret: bytes = field(repr=False)
    id: int  # by which the sink says what key a frame had; never 0


@dataclass(frozen=True)
class CellKey:
    """The secret of one cell, and how often each sensor's key has been revoked."""

    secret: bytes = field(repr=False)
    revocations: dict[str, int] = field(default_factory=dict)  # by sensor id

    @classmethod
    def generate(cls) -> Self:
        return cls(secrets.token_bytes(_SECRET_BYTES))

    def sensor_key(self, cell: str, sensor_id: str) -> SensorKey:
        """By HKDF-Expand (RFC 5869) with SHA-256, of which one block is enough."""
        info = f"aoi link key {self.revocations.get(sensor_id, 0)} {cell}/{sensor_id}".encode()
        block = hmac.digest(self.secret, info + b"\x01", "sha256")
        key_id = int.from_bytes(block[KEY_BYTES : KEY_BYTES + 2], "little") % _KEY_IDS + 1
        return SensorKey(block[:KEY_BYTES], key_id)

    def with_revoked(self, sensor_id: str) -> Self:
        return replace(self, revocations=self.revocations | {sensor_id: self.revocations.get(sensor_id, 0) + 1})
