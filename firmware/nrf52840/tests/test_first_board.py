"""What the bridge logs of the faults that a first pair of kits may have."""

import pytest
from structlog.testing import capture_logs

from .emulator.peripherals import ecb
from .kits import Kits
from .relay_host import RelayHost


@pytest.fixture
def kits(tmp_path):
    kits = Kits(tmp_path)
    kits.add_sensor("s1")
    return kits


def first_log(kits, words):
    """The first line that has these words. There is no warning before it, and nothing is delivered."""
    host = RelayHost(kits)
    host.book("s1", every_slots=29)
    with capture_logs() as logs:
        host.run_until(lambda: any(words in log["event"] for log in logs), within_s=90)
    assert [log for log in logs[:-1] if log["log_level"] != "info"] == []
    assert host.updates == []
    print(f"\nAfter {kits.timeline.now_us / 1e6:.0f} s: {logs[-1]}")
    return logs[-1]


def test_a_late_answer(kits, monkeypatch):
    monkeypatch.setattr(ecb, "_BLOCK_US", 60)  # as slow as AES in software
    log = first_log(kits, "does not take the sink's answers")
    assert "the answer is late" in log["cause"]
    assert log["answer_us"] > 800


def test_a_wrong_key(kits):
    kits.provision("s1", "--revoke")
    assert "it has the wrong key" in first_log(kits, "frame refused")["cause"]


def test_a_board_with_fewer_subchannels_than_the_cell(kits):
    kits.set_radio(subchannels=16)
    assert "fewer than the config's 16 subchannels" in first_log(kits, "does not take the sink's answers")["cause"]


def test_a_sink_that_is_too_weak_to_be_heard(kits):
    kits.set_radio(max_power_dbm=-20)
    kits.air.loss_db = 105
    assert "the signal is weak" in first_log(kits, "does not take the sink's answers")["cause"]


def test_a_sink_out_of_range(kits):
    kits.air.loss_db = 120
    assert "out of range" in first_log(kits, "heard no sensor")["event"]
