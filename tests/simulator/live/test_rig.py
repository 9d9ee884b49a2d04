import re
import socket

from tests.forks import Fork
from tests.processes import PATIENCE_S, finish


def test_the_demo_takes_port_0_and_on_a_real_radio_ends_with_battery_lives(tmp_path):
    rows = (f"0,a,{subchannel},-70" for subchannel in range(2))
    (tmp_path / "t.csv").write_text("\n".join(["slot,sensor,subchannel,gain_db", *rows]))
    options = ["--listen", "127.0.0.1:0", "--radio", "nrf52840", "--trace", tmp_path / "t.csv", "--slots", 40]
    printed = finish("aoi_simulator", "demo", *options, "--seconds", 0, output=tmp_path / "log")
    assert re.search(r"page: +http://127\.0\.0\.1:[1-9]\d*/\n", printed)
    assert re.search(r"wakes: to_send .* years.*timer, ADR.*to_send", printed, re.DOTALL)


def test_the_demo_names_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert Fork("aoi_simulator", ["demo", "--listen", address], tmp_path / "log").wait(PATIENCE_S) > 0
    printed = (tmp_path / "log").read_text()
    assert f"cannot listen on {address}" in printed
    assert "Traceback" not in printed


def test_the_fixture_plays_neighbours_that_sleep(aoi_cell):
    ways = ("to_report", "to_send")
    cell = aoi_cell(
        radio={"profile": "nrf52840", "packet_bytes": 100},
        http={"listen": "127.0.0.1:0"},
        sensors=[{"id": way, "max_mean_age_slots": 6, "wakes": way} for way in ways],
    )
    sensors = cell.wait_for_slot(200)["sensors"]
    for way in ways:
        assert sensors[way]["mean_age_slots"] < 7
        assert sensors[way]["battery_days"] > 365
    assert cell.fleet_result().sensors["to_send"].joins < 5
