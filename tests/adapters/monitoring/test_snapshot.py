"""One snapshot feeds every view."""

from structlog.testing import capture_logs

from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from tests.adapters.monitoring.views import gateway_cell, metrics, run, shown, status


def test_when_the_batches_stop_ages_grow_and_sensors_go_silent_everywhere():
    cell, health_log = run(gateway_cell(), 20), HealthLog()
    snapshot = Snapshot.of(cell, 140, troubles=[Trouble.GATEWAY_SILENT])
    for sensor in status(snapshot)["sensors"].values():
        assert sensor["age_slots"] > 120
        assert sensor["health"] == "silent"
    series = metrics(snapshot)
    assert series['aoi_sensor_age_seconds{sensor="a"}'] == status(snapshot)["sensors"]["a"]["age_slots"]
    assert series["aoi_slot_overdue_seconds"] == 120
    assert series['aoi_sensor_online{sensor="a"}'] == 0
    assert shown(status(snapshot))[0].startswith("c: GATEWAY RADIO SILENT, 2 unknown")
    with capture_logs() as lines:
        for now in (19, 140, 140, 141):
            health_log.review(Snapshot.of(cell, now))
    line, together = lines
    assert together["event"].startswith("nothing is heard")
    assert line["sensors"] == ["a", "b"]
    assert "silent" in line["event"]
