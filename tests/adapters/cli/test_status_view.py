"""What `aoictl status` prints."""

import numpy as np
import pytest

from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.plan import Sensor
from tests.adapters.monitoring.views import IDEAL, REAL, Network, gateway_cell, run, shown, status


def test_the_table_shows_energy_over_time_as_power():
    cell = run(gateway_cell(*(Sensor(f"s{number}", 4, IDEAL) for number in range(10))), 200)
    lines = shown(status(Snapshot.of(cell, 199)))
    total, unit = lines[1].partition(" in all")[0].split()[-2:]
    assert float(total) == pytest.approx(10 * 60 / 7, rel=0.1)
    assert unit == lines[3].split()[-2] == "uW"


def test_with_no_broker_no_sensor_is_listed_as_fresh():
    lines = shown(status(Snapshot.of(run(gateway_cell(), 20), 19, troubles=[Trouble.NO_BROKER])))
    assert lines[0].startswith("c: NO BROKER, 2 unknown")
    assert [line.split()[1] for line in lines[-2:]] == ["unknown", "unknown"]


def test_a_sensor_that_has_never_been_heard_is_not_called_fresh():
    cell = gateway_cell(Sensor("a", 900, REAL, wakes="to_send"))
    assert shown(status(Snapshot.of(run(cell, 3), 2)))[0] == "c: 1 not heard yet"


def test_a_mean_age_well_over_the_limit_is_not_called_fresh_while_it_is_too_soon_to_judge():
    cell = run(gateway_cell(Sensor("a", 10, IDEAL)), 120, lost=lambda slot: slot % 37 > 0)
    fetched = status(Snapshot.of(cell, 119))
    assert fetched["sensors"]["a"]["recent_mean_age_slots"] > 15
    assert shown(fetched)[0] == "c: GRANTS LOST, 1 settling"


def test_an_older_daemon_gives_no_state_so_none_is_claimed():
    fetched = status(Snapshot.of(run(gateway_cell(Sensor("a", 4, IDEAL)), 9), 8))
    del fetched["gateway_silent"], fetched["reload_refused"], fetched["nothing_heard"]
    for field in ("state", "wakes", "mean_draw_w"):
        del fetched["sensors"]["a"][field]
    assert shown(fetched)[3].split()[:2] == ["a", "unknown"]


def test_a_lorawan_cell_is_shown_in_times_with_the_devices_that_need_attention():
    snapshot = Network(2, percent=[80, 5]).send_for(hours=3).snapshot(unlisted={f"a{n}": "Shed" for n in range(7)})
    snapshot.sensors["spare_snr_db"] = np.array([np.nan, 17])
    verdict, _, unlisted, slow, _, *rows = shown(status(snapshot))
    assert verdict == "c: all fresh; lowest battery: 0000000000000001, 5% left"
    assert unlisted.endswith("Shed (a3), Shed (a4) and 2 more")
    assert slow.endswith("check ADR: 0000000000000001")
    assert "15 min 25 min 80%" in " ".join(" ".join(rows).split())


def test_a_narrow_terminal_loses_the_least_important_columns_and_no_figure_is_cut():
    cell = run(gateway_cell(Sensor("s1", 4, REAL, name="Freezer in the north hall")), 50)
    fetched = status(Snapshot.of(cell, 49))
    titles = {width: " ".join(shown(fetched, width)[-2].split()) for width in (400, 80)}
    assert titles[400] == "sensor id state age deadline last seen recent mean limit queue current battery lost"
    assert titles[80] == "sensor state age deadline recent limit battery lost"
    assert "…" not in "".join(shown(fetched, 80))
