"""200,000 lockstep slots of all three ways to wake, with faults, junk, reloads and broker restarts."""

import contextlib
import signal
import time

from aoi_adapters import logs
from aoi_adapters.config import load_config
from aoi_simulator.live.client import FleetClient
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.processes import Daemon, Mosquitto

SLOTS, STAGES, GIVE_UP_AFTER_S = 200_000, 10, 3000
# A report that is missing or late costs a lockstep slot its whole timeout, so those faults are rarer.
FAULTS = Faults(
    report_loss=0.0003,
    report_late=0.0003,
    report_duplicate=0.01,
    estimation_error_db=1,
    update_loss=0.1,
    update_silent=0.001,
    update_late=0.001,
    ack_loss=0.02,
)
SLEEPER = {"profile": "nrf52840", "packet_bytes": 100, "max_mean_age_slots": 15}
SENSORS = [
    *({"id": f"s{number + 1}", "max_mean_age_slots": 4} for number in range(6)),
    *(
        {"id": f"{wakes}{number + 1}", "wakes": wakes, **SLEEPER}
        for wakes in ("to_report", "to_send")
        for number in range(3)
    ),
]
JUNK = [("aoi/test/csi/s1", b"\xff{"), ("aoi/test/csi", b"[" * 5000), ("aoi/test/update/nobody", b"{}")]


def main(folder):
    logs.configure(40)
    sections = {
        "slot": {"clock": "lockstep", "duration_s": 0.02},
        "radio": {"subchannels": 16, "target_loss": 0.2},
        "state": {"checkpoint_interval_s": 2},
    }
    give_up_at = time.monotonic() + GIVE_UP_AFTER_S
    with Mosquitto(folder) as broker, Daemon(folder, broker.url, SENSORS, **sections) as daemon:
        config = load_config(daemon.config)
        fleet = Scenario(faults=FAULTS).fleet(config.plan)
        client = FleetClient(fleet, config.cell, config.access(), batched=True)
        print("   slot  resident  descriptors  rejected  worst mean age / limit")
        with contextlib.closing(client.connection):
            for stage in range(1, STAGES + 1):
                for junk_at in range(fleet.slots + 100, stage * SLOTS // STAGES + 100, 100):
                    while fleet.slots < junk_at and time.monotonic() < give_up_at:
                        client.turn()
                    client.connection.publish(JUNK)
                metrics = daemon.metrics()
                rejected = sum(count for series, count in metrics.items() if series.startswith("aoi_messages_rejected"))
                print(
                    f"{fleet.slots:7}  {metrics['aoi_process_resident_memory_bytes'] / 1e6:5.1f} MB"
                    f"  {metrics['aoi_process_open_fds']:11.0f}  {rejected:8.0f}  {fleet.result().worst_age:.4f}"
                )
                daemon.send(signal.SIGHUP)
                if stage % 3 == 0:
                    broker.kill()
                    broker.start()
