"""The Prometheus page. Everything but the histograms is computed at scrape time."""

import importlib.metadata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import msgspec
import numpy as np
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics, generate_latest

from aoi_adapters.monitoring.rejections import Rejections
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.accounting.sensor_state import SensorState

_BUCKETS_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)

_STATE_SUFFIXES = np.array([f'state="{state.name.lower()}"}} 1\n'.encode() for state in SensorState], dtype=object)
# What turns a column into base units. Those that end in _slots become seconds too.
_SCALES = {"mean_current_ua": 1e-6, "battery_days": 86400.0, "battery_days_left": 86400.0, "battery_percent": 0.01}
# Name, column of the snapshot, help. A sensor has a series only where its value is known.
_SENSOR_SERIES = (
    ("age_seconds", "age_slots", "Age of the newest data."),
    ("mean_age_seconds", "mean_age_slots", "Mean age over the sensor's lifetime."),
    ("recent_mean_age_seconds", "recent_mean_age_slots", "Mean age over about the last 125 limits."),
    ("age_limit_seconds", "limit_slots", "The limit on the mean age."),
    ("over_limit", "over_limit", "1 once the recent mean age is 10 % over the limit, until it is within 5 %."),
    ("virtual_queue", "virtual_queue", "The virtual queue of age above the limit, in slots."),
    ("energy_joules_total", "energy_j", "Energy spent on samples, packets and reports."),
    ("grants_total", "grants", "Packets sent: commands to sample, or a booked sensor's attempts."),
    ("losses_total", "losses", "Packets that were reported lost, or never arrived."),
    ("margin_db", "margin_db", "The link margin, in decibels."),
    ("online", "online", "1 unless the sensor is silent, unreachable or unresponsive."),
    ("mean_current_amperes", "mean_current_ua", "Recent mean supply current, with sleep."),
    ("battery_life_seconds", "battery_days", "How long a full battery lasts at that current."),
    ("battery_left_seconds", "battery_days_left", "How long the charge that is left will last."),
    ("battery_ratio", "battery_percent", "The charge that it reports, from 0 to 1."),
    ("interval_seconds", "interval_s", "The time between a LoRaWAN device's samples, if it is steady."),
    ("asked_interval_seconds", "asked_interval_s", "The interval that it was last told to keep."),
    ("sample_loss_ratio", "sample_loss", "The share of its frames with data that were lost."),
    ("downlinks_total", "downlinks", "Commands to it that were charged to its budget."),
    ("rejoins_total", "rejoins", "Times that its frame counter has restarted."),
    ("rssi_dbm", "rssi_dbm", "Its last uplink's signal strength at the best gateway."),
    ("snr_db", "snr_db", "Its last uplink's signal-to-noise ratio at the best gateway."),
    ("spare_snr_db", "spare_snr_db", "The margin of a device that stays at a slower data rate than it needs."),
)


@dataclass(frozen=True)
class Vitals:
    """The daemon's own figures at one moment: its broker connection and its checkpoints."""

    connects: int
    dropped: int
    checkpoint_age_s: float
    checkpoint_failures: int


class _Labels:
    """The sensors' labels, which are kept from one scrape to the next."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.plan = snapshot.plan
        ids = [_escaped(sensor.id) for sensor in self.plan.sensors]
        self.plain = [f'{{sensor="{sensor_id}"}} '.encode() for sensor_id in ids]
        self.state_prefixes = [f'aoi_sensor_state{{sensor="{sensor_id}",'.encode() for sensor_id in ids]
        name_labels = [f',name="{_escaped(name)}"' if name else "" for name in snapshot.names]
        self.info = "".join(
            f'aoi_sensor_info{{sensor="{sensor_id}",wakes="{sensor.wakes}"{name_label}}} 1\n'
            for sensor_id, sensor, name_label in zip(ids, self.plan.sensors, name_labels, strict=True)
        ).encode()


class Metrics:
    """The daemon's counters and histograms, and the text that a scrape gets."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        ProcessCollector(namespace="aoi", registry=self._registry)
        self.solve_s = self._histogram("aoi_solve_duration_seconds", "Time from the last report to the schedule.")
        self.lateness_s = self._histogram("aoi_slot_lateness_seconds", "How long after its time a timer slot began.")
        self.received = 0
        self.rejections = Rejections()
        self._version = importlib.metadata.version("aoi-controller")
        self._labels: _Labels | None = None

    def page(self, cell_name: str, snapshot: Snapshot, vitals: Vitals) -> list[bytes]:
        """In pieces, because a large cell's page is tens of megabytes."""
        cell_lines = "".join(self._cell_lines(cell_name, snapshot, vitals)).encode()
        return [generate_latest(self._registry), cell_lines, *self._sensor_families(snapshot)]

    def _histogram(self, name: str, description: str) -> Histogram:
        return Histogram(name, description, buckets=_BUCKETS_S, registry=self._registry)

    def _cell_lines(self, cell_name: str, snapshot: Snapshot, vitals: Vitals) -> Iterator[str]:
        counts, plan, troubles = snapshot.counts, snapshot.plan, snapshot.troubles
        about = f'{{name="{_escaped(cell_name)}",policy="{plan.policy}",clock="{plan.timing.clock}"}}'
        overdue_s = snapshot.overdue_slots * plan.timing.duration_s
        for name, labels, value, description in (
            ("build_info", f'{{version="{self._version}"}}', 1, "The running release."),
            ("cell_info", about, 1, "The cell and how it is run."),
            ("cell_overloaded", "", Trouble.OVERLOADED in troubles, "1 if the age limits cannot fit the subchannels."),
            (
                "gateway_silent",
                "",
                Trouble.GATEWAY_SILENT in troubles,
                "1 if the gateway's batches have stopped.",
            ),
            ("nothing_heard", "", Trouble.NOTHING_HEARD in troubles, "1 if the sensors have stopped together."),
            ("second_controller", "", Trouble.SECOND_CONTROLLER in troubles, "1 if another seems to run this cell."),
            ("slot_overdue_seconds", "", overdue_s, "How long the cell has stood still, with no radio or broker."),
            ("slots_total", "", counts.slots, "Slots begun or passed over."),
            ("slot_overruns_total", "", counts.overruns, "Slots whose commands did not go out before their end."),
            ("slot_duration_seconds", "", plan.timing.duration_s, "The configured length of a slot."),
            ("subchannels", "", plan.subchannels, "Subchannels in the cell."),
            ("subchannel_grants_total", "", counts.subchannels_granted, "Subchannels granted, summed over slots."),
            ("reports_missing_total", "", counts.missing_reports, "Reports not in when their slot was solved."),
            ("reports_late_total", "", self.rejections.counts["late"], "Report messages that came too late to use."),
            ("messages_received_total", "", self.received, "Messages received."),
            ("messages_dropped_total", "", vitals.dropped, "Messages not sent, for want of a working broker."),
            ("broker_connected", "", Trouble.NO_BROKER not in troubles, "1 if subscribed to a broker that answers."),
            ("broker_connects_total", "", vitals.connects, "Connections made."),
            ("checkpoint_age_seconds", "", vitals.checkpoint_age_s, "Time since state was saved, or since the start."),
            ("checkpoint_failures_total", "", vitals.checkpoint_failures, "Failed writes of state."),
            ("config_last_reload_successful", "", Trouble.RELOAD_REFUSED not in troubles, "0 if it was refused."),
        ):
            yield f"{_heading(name, description)}aoi_{name}{labels} {float(value)}\n"
        yield _heading("messages_rejected_total", "Messages, or parts of them, that were set aside.")
        for reason, count in self.rejections.counts.items():
            yield f'aoi_messages_rejected_total{{reason="{reason}"}} {count}\n'

    def _sensor_families(self, snapshot: Snapshot) -> Iterator[bytes]:
        """Formatted here, because prometheus_client holds the GIL twenty times as long, which makes slots late."""
        labels = self._labels
        if labels is None or labels.plan is not snapshot.plan:
            labels = self._labels = _Labels(snapshot)
        yield _heading("sensor_info", "The sensor, how it wakes, and its name if it has one.").encode() + labels.info
        yield _heading("sensor_state", "1 for the state that the sensor is in. The others have no series.").encode()
        yield b"".join(map(bytes.__add__, labels.state_prefixes, _STATE_SUFFIXES[snapshot.states]))
        slot_s = snapshot.plan.timing.duration_s
        for name, column, description in _SENSOR_SERIES:
            if column not in snapshot.sensors:
                continue
            values = snapshot.counters.get(column, snapshot.sensors[column])
            values = values * (slot_s if column.endswith("_slots") else _SCALES.get(column, 1.0))
            if (known := np.isfinite(values)).any():
                texts = msgspec.json.encode(values[known].tolist())[1:-1].split(b",")
                prefix = f"\naoi_sensor_{name}".encode()
                heading = _heading(f"sensor_{name}", description).rstrip().encode()
                series = map(bytes.__add__, compress(labels.plain, known.tolist()), texts)
                yield heading + prefix + prefix.join(series) + b"\n"


def _heading(name: str, description: str) -> str:
    return f"# HELP aoi_{name} {description}\n# TYPE aoi_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"')
