import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.key_file import key_path, write_key
from aoi_adapters.bridge.packet_size import MAX_VALUE_BYTES
from aoi_adapters.cli.aoictl import app
from tests.adapters.bridge.sinks import SECTIONS

RADIO = SECTIONS["radio"] | {"subchannels": 15}


def check(tmp_path, has_key=False, **sections):
    (config := tmp_path / "cell.yaml").write_text(json.dumps(SECTIONS | {"radio": RADIO} | sections))
    if has_key:
        write_key(key_path(config), CellKey.generate())
    return CliRunner().invoke(app, ["check", str(config)], catch_exceptions=False)


def warnings_in(result):
    assert result.exit_code == 0
    return [line for line in result.output.splitlines() if line.startswith("warning: ")]


@pytest.mark.parametrize(("has_key", "most_value_bytes"), [(False, 105), (True, 97)])
def test_a_packet_that_the_library_cannot_send_is_warned_of(tmp_path, has_key, most_value_bytes):
    fits, too_long = (RADIO | {"packet_bytes": size} for size in (114, 115))
    assert warnings_in(check(tmp_path, has_key, radio=fits)) == []
    (warning,) = warnings_in(check(tmp_path, has_key, radio=too_long))
    assert f"cannot send: a value may have {most_value_bytes} bytes" in warning


@pytest.mark.parametrize(("profile", "warned"), [("nrf52840", True), ("cc2650", True), ("sx1262-sf7", False)])
def test_the_sixteenth_subchannel_of_802_15_4_is_warned_of(tmp_path, profile, warned):
    radio = SECTIONS["radio"] | {"profile": profile, "subchannels": 16}
    assert ("channel 26" in check(tmp_path, radio=radio, slot={"clock": "timer"}).output) == warned


def test_the_longest_value_is_the_librarys():
    header = (Path(__file__).parents[3] / "firmware/src/aoi_frames.h").read_text()
    assert int(re.search(r"#define AOI_MAX_VALUE (\d+)", header)[1]) == MAX_VALUE_BYTES


def test_it_says_whether_the_link_is_secured_and_what_that_leaves_for_a_value(tmp_path):
    assert "link is open until you run `aoictl provision`: a value may have 105 bytes" in check(tmp_path).output
    secured = "link is secured: a value may have 97 bytes, and packet_bytes is its length plus 17"
    assert secured in check(tmp_path, has_key=True).output


def test_a_damaged_key_file_is_an_error(tmp_path):
    (tmp_path / "cell.cell-key").write_text("{")
    result = check(tmp_path)
    assert result.exit_code == 2
    assert "is not a key file" in result.output


def test_a_cell_with_no_sink_gets_one_line(tmp_path):
    assert len(check(tmp_path, slot={"clock": "timer"}).output.splitlines()) == 1


@pytest.mark.parametrize("size", [200, 600])
def test_a_packet_too_long_for_the_radio_itself_is_warned_of_once(tmp_path, size):
    (warning,) = warnings_in(check(tmp_path, radio=RADIO | {"packet_bytes": size}))
    assert "IEEE 802.15.4 carries at most 116" in warning


def test_a_cell_with_a_sink_is_told_its_longest_limits_and_warned_beyond_them(tmp_path):
    result = check(tmp_path, sensors=[{"id": "s1", "max_mean_age": "1h"}])
    (warning,) = warnings_in(result)
    assert "slot.duration_s of 2" in warning
    assert "allow limits of up to 50 min" in result.output


def test_a_missing_password_for_publishing_is_an_error(tmp_path):
    broker = {"url": "mqtt://ha.lan", "username": "u", "password_file": "absent"}
    result = check(tmp_path, publish_state={"mqtt": broker})
    assert result.exit_code == 2
    assert "absent" in result.output


@pytest.mark.parametrize(
    ("radio", "deadline_slots", "cause"),
    [
        ({"wakes": "every_slot", "subchannels": 1}, 2, "limits and deadlines cannot fit: they need at least 1.5"),
        ({"wakes": "every_slot", "target_loss": 0.2}, 4, "and 2 more cannot be kept: at 4 slots"),
        ({"wakes": "every_slot", "target_loss": 0.2}, 7, None),
        ({"wakes": "to_send"}, 3, "a booked sensor loses some"),
        ({"wakes": "to_send"}, 4, None),
    ],
)
def test_a_deadline_that_arithmetic_rules_out_is_warned_of(tmp_path, radio, deadline_slots, cause):
    sensors = [{"id": name, "max_mean_age_slots": 100, "max_age_slots": deadline_slots} for name in "abc"]
    found = [line for line in warnings_in(check(tmp_path, radio=RADIO | radio, sensors=sensors)) if "deadline" in line]
    assert cause in "".join(found) if cause else not found
