from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from aoi_adapters.bridge.cell_key import CellKey

KEY = CellKey(bytes(range(32)))


def test_a_sensors_key_is_derived_as_documented():
    expected = HKDFExpand(SHA256(), 18, "aoi link key 1 test/kühlraum".encode()).derive(KEY.secret)
    key = KEY.with_revoked("kühlraum").sensor_key("test", "kühlraum")
    assert key.secret == expected[:16]
    assert key.id == int.from_bytes(expected[16:], "little") % 65535 + 1


def test_a_revocation_changes_that_sensors_key_alone():
    revoked = KEY.with_revoked("s1")
    assert len({key.sensor_key("test", "s1") for key in (KEY, revoked, revoked.with_revoked("s1"))}) == 3
    assert revoked.sensor_key("test", "s2") == KEY.sensor_key("test", "s2")


def test_printing_a_key_does_not_show_it():
    assert "secret" not in repr((KEY, KEY.sensor_key("test", "s1")))
