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

_BUCKETS_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)

# By the last word of a column's name. Slots become seconds.
_BASE_UNITS = {"ua": 1e-6, "days": 86400.0, "percent": 0.01}
# Name, column of the snapshot, help. A sensor has a series only where its value is known.
_SENSOR_SERIES = (
    ("age_seconds", "age_slots", "Age of the newest data."),
    ("mean_age_seconds", "mean_age_slots", "Mean age over the sensor's lifetime."),
    ("recent_mean_age_seconds", "recent_mean_age_slots", "Mean age over about the last 125 limits."),
    ("age_limit_seconds", "limit_slots", "The limit on the mean age."),
    ("over_limit", "over_limit", "1 if the recent mean age is more than 10 % over the limit."),
    ("virtual_queue", "virtual_queue", "The virtual queue of age above the limit, in slots."),
    ("energy_joules_total", "energy_j", "Energy spent on samples, packets and reports."),
    ("grants_total", "grants", "Packets sent: commands to sample, or a booked sensor's attempts."),
    ("losses_total", "losses", "Packets that were reported lost, or never arrived."),
    ("margin_db", "margin_db", "The link margin, in decibels."),
    ("online", "online", "1 unless the sensor is silent, unreachable or unresponsive."),
    ("mean_current_amperes", "mean_current_ua", "Recent mean supply current, with sleep."),
    ("battery_life_seconds", "battery_days", "How long a full battery lasts at that current."),
    ("interval_seconds", "interval_s", "The measured time between a LoRaWAN device's uplinks."),
    ("asked_interval_seconds", "asked_interval_s", "The interval that it was last told to keep."),
    ("downlinks_total", "downlinks", "Commands sent to it."),
    ("rejoins_total", "rejoins", "Times that its frame counter has restarted."),
    ("rssi_dbm", "rssi_dbm", "Its last uplink's signal strength at the best gateway."),
    ("snr_db", "snr_db", "Its last uplink's signal-to-noise ratio at the best gateway."),
    ("battery_ratio", "battery_percent", "The charge that it reports, from 0 to 1."),
)


@dataclass(frozen=True)
class Vitals:
    """The daemon's own figures at one moment: its broker connection, its checkpoints and its config."""

    connected: bool
    connects: int
    dropped: int
    checkpoint_age_s: float
    checkpoint_failures: int
    config_current: bool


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
        self._labels: tuple[object, list[bytes], bytes] = (None, [], b"")

    def page(self, cell_name: str, snapshot: Snapshot, vitals: Vitals) -> bytes:
        cell = "".join(self._cell_lines(cell_name, snapshot, vitals)).encode()
        return b"".join([generate_latest(self._registry), cell, *self._sensor_families(snapshot)])

    def _histogram(self, name: str, description: str) -> Histogram:
        return Histogram(name, description, buckets=_BUCKETS_S, registry=self._registry)

    def _cell_lines(self, cell_name: str, snapshot: Snapshot, vitals: Vitals) -> Iterator[str]:
        counts, plan = snapshot.counts, snapshot.plan
        about = f'{{name="{_escaped(cell_name)}",policy="{plan.policy}",clock="{plan.timing.clock}"}}'
        overdue_s = snapshot.overdue_slots * plan.timing.duration_s
        for name, labels, value, description in (
            ("build_info", f'{{version="{self._version}"}}', 1, "The running release."),
            ("cell_info", about, 1, "The cell and how it is run."),
            ("cell_overloaded", "", snapshot.overloaded, "1 if the age limits cannot fit the subchannels."),
            ("gateway_silent", "", snapshot.gateway_silent, "1 if the gateway radio's batches have stopped."),
            ("second_controller", "", snapshot.second_controller, "1 if another controller seems to run this cell."),
            (
                "slot_overdue_seconds",
                "",
                overdue_s,
                "How long the cell has stood still, for want of a radio or broker.",
            ),
            ("slots_total", "", counts.slots, "Slots begun or passed over."),
            ("slot_overruns_total", "", counts.overruns, "Slots whose commands did not go out before their end."),
            ("slot_duration_seconds", "", plan.timing.duration_s, "The configured length of a slot."),
            ("subchannels", "", plan.subchannels, "Subchannels in the cell."),
            ("subchannel_grants_total", "", counts.subchannels_granted, "Subchannels granted, summed over slots."),
            ("reports_missing_total", "", counts.missing_reports, "Reports not in when their slot was solved."),
            ("reports_late_total", "", self.rejections.counts["late"], "Report messages that came too late to use."),
            ("messages_received_total", "", self.received, "Messages received."),
            ("messages_dropped_total", "", vitals.dropped, "Messages not sent, for want of a working broker."),
            ("broker_connected", "", vitals.connected, "1 if subscribed to a broker that answers."),
            ("broker_connects_total", "", vitals.connects, "Connections made."),
            ("checkpoint_age_seconds", "", vitals.checkpoint_age_s, "Time since state was saved, or since the start."),
            ("checkpoint_failures_total", "", vitals.checkpoint_failures, "Failed writes of state."),
            ("config_last_reload_successful", "", vitals.config_current, "0 if the last reload was refused."),
        ):
            yield f"{_heading(name, description)}aoi_{name}{labels} {float(value)}\n"
        yield _heading("messages_rejected_total", "Messages, or parts of them, that were set aside.")
        for reason, count in self.rejections.counts.items():
            yield f'aoi_messages_rejected_total{{reason="{reason}"}} {count}\n'

    def _sensor_families(self, snapshot: Snapshot) -> Iterator[bytes]:
        """Formatted here, because prometheus_client holds the GIL twenty times as long, which makes slots late."""
        plan, labels, about = self._labels
        if plan is not snapshot.plan:
            names = [(_escaped(sensor.id), sensor.wakes) for sensor in snapshot.plan.sensors]
            labels = [f'{{sensor="{name}"}} '.encode() for name, _ in names]
            about = "".join(f'aoi_sensor_info{{sensor="{name}",wakes="{wakes}"}} 1\n' for name, wakes in names).encode()
            self._labels = snapshot.plan, labels, about
        yield _heading("sensor_info", "The sensor and how it wakes.").encode() + about
        base_units = _BASE_UNITS | {"slots": snapshot.plan.timing.duration_s}
        for name, column, description in _SENSOR_SERIES:
            if column not in snapshot.sensors:
                continue
            values = snapshot.counters.get(column, snapshot.sensors[column])
            values = values * base_units.get(column.rpartition("_")[2], 1.0)
            if (known := np.isfinite(values)).any():
                texts = msgspec.json.encode(values[known].tolist())[1:-1].split(b",")
                prefix = f"\naoi_sensor_{name}".encode()
                heading = _heading(f"sensor_{name}", description).rstrip().encode()
                series = map(bytes.__add__, compress(labels, known.tolist()), texts)
                yield heading + prefix + prefix.join(series) + b"\n"


def _heading(name: str, description: str) -> str:
    return f"# HELP aoi_{name} {description}\n# TYPE aoi_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"')
