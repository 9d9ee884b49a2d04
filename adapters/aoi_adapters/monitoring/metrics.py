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
from aoi_controller.readings import Reading

_BUCKETS_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)

_STATE_SUFFIXES = np.array([f'state="{state.name.lower()}"}} 1\n'.encode() for state in SensorState], dtype=object)
# What turns a column into base units. Slots become seconds too.
_SCALES = {
    Reading.MEAN_CURRENT_UA: 1e-6,
    Reading.BATTERY_DAYS: 86400.0,
    Reading.BATTERY_DAYS_LEFT: 86400.0,
    Reading.BATTERY_PERCENT: 0.01,
}
_SLOT_POWERS = {"slots": 1, "slots2": 2}  # by the last word of its name
_TROUBLE_SERIES = {
    Trouble.OVERLOADED: ("cell_overloaded", "1 if the age limits cannot fit the subchannels."),
    Trouble.GATEWAY_SILENT: ("gateway_silent", "1 if the gateway's batches have stopped."),
    Trouble.NOTHING_HEARD: ("nothing_heard", "1 if the sensors have stopped together."),
    Trouble.SECOND_CONTROLLER: ("second_controller", "1 if another seems to run this cell."),
    Trouble.SECOND_GATEWAY: ("second_gateway", "1 if two gateways number the cell's slots."),
    Trouble.POLICY_FAILED: ("policy_failed", "1 if adaptive has taken over from the policy."),
    Trouble.LOOP_STOPPED: ("loop_stopped", "1 if the control loop has stopped turning."),
    Trouble.REPORTS_LATE: ("cell_reports_late", "1 if reports come too late to be used."),
    Trouble.GRANTS_LOST: ("cell_grants_lost", "1 if over a third of a sensor's grants are lost."),
}
# Name, column of the snapshot, help. A sensor has a series only where its value is known.
_SENSOR_SERIES = (
    ("age_seconds", Reading.AGE_SLOTS, "Age of the newest data."),
    ("recent_peak_age_seconds", Reading.RECENT_PEAK_AGE_SLOTS, "The highest age, held for two minutes."),
    ("max_age_seconds", Reading.MAX_AGE_SLOTS, "The deadline: the age that the newest data must not pass."),
    ("stale", Reading.STALE, "1 while the age is past the deadline, whatever the sensor's state."),
    (
        "stale_seconds_total",
        Reading.STALE_SLOTS,
        "Time past the deadline, with the time for which the daemon was down.",
    ),
    (
        "age_integral_total",
        Reading.AGE_INTEGRAL_SLOTS2,
        "Age summed over time, in square seconds. Its rate is the mean age.",
    ),
    ("mean_age_seconds", Reading.MEAN_AGE_SLOTS, "Mean age over the sensor's lifetime."),
    ("recent_mean_age_seconds", Reading.RECENT_MEAN_AGE_SLOTS, "Mean age over about the last 125 limits."),
    ("age_limit_seconds", Reading.LIMIT_SLOTS, "The limit on the mean age."),
    ("over_limit", Reading.OVER_LIMIT, "1 once the recent mean age is 10 % over the limit, until it is within 5 %."),
    ("virtual_queue", Reading.VIRTUAL_QUEUE, "The virtual queue of age above the limit, in slots."),
    ("energy_joules_total", Reading.ENERGY_J, "Energy spent on samples, packets and reports."),
    ("radiated_energy_joules_total", Reading.RADIATED_ENERGY_J, "Radiated power times airtime, over all packets."),
    ("grants_total", Reading.GRANTS, "Packets sent: commands to sample, or a booked sensor's attempts."),
    ("losses_total", Reading.LOSSES, "Packets that were reported lost, or never arrived."),
    ("margin_db", Reading.MARGIN_DB, "The link margin, in decibels."),
    ("online", Reading.ONLINE, "1 unless the sensor is silent, unreachable or unresponsive."),
    ("mean_current_amperes", Reading.MEAN_CURRENT_UA, "Recent mean supply current, with sleep."),
    ("battery_life_seconds", Reading.BATTERY_DAYS, "How long a full battery lasts at that current."),
    ("battery_left_seconds", Reading.BATTERY_DAYS_LEFT, "How long the charge that is left will last."),
    ("battery_ratio", Reading.BATTERY_PERCENT, "The charge that it reports, from 0 to 1."),
    ("battery_volts", Reading.BATTERY_V, "The battery voltage that it reports."),
    ("battery_low", Reading.BATTERY_LOW, "1 if it reports a low battery, or a voltage below its battery_low_v."),
    ("interval_seconds", Reading.INTERVAL_S, "The time between a LoRaWAN device's samples, if it is steady."),
    ("asked_interval_seconds", Reading.ASKED_INTERVAL_S, "The interval that it was last told to keep."),
    ("sample_loss_ratio", Reading.SAMPLE_LOSS, "The share of its frames with data that were lost."),
    ("downlinks_total", Reading.DOWNLINKS, "Commands to it that were charged to its budget."),
    ("rejoins_total", Reading.REJOINS, "Times that its frame counter has restarted."),
    ("rssi_dbm", Reading.RSSI_DBM, "Its last uplink's signal strength at the best gateway."),
    ("snr_db", Reading.SNR_DB, "Its last uplink's signal-to-noise ratio at the best gateway."),
    ("spare_snr_db", Reading.SPARE_SNR_DB, "The margin of a device that stays at a slower data rate than it needs."),
)


@dataclass(frozen=True)
class DaemonStats:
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
        # Templates for `%`, which fills in a whole family's values at once.
        self.templates = [f'{{sensor="{sensor_id}"}} '.encode().replace(b"%", b"%%") + b"%b" for sensor_id in ids]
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
        self.decisions_dropped = 0
        self.rejections = Rejections()
        self._version = importlib.metadata.version("aoi-controller")
        self._labels: _Labels | None = None

    def page(self, cell_name: str, snapshot: Snapshot, stats: DaemonStats) -> Iterator[bytes]:
        """A family at a time, because a large cell's page is tens of megabytes."""
        yield generate_latest(self._registry)
        yield "".join(self._cell_lines(cell_name, snapshot, stats)).encode()
        yield from self._sensor_families(snapshot)

    def drop_decisions(self, rows: int) -> None:
        self.decisions_dropped += rows

    def _histogram(self, name: str, description: str) -> Histogram:
        return Histogram(name, description, buckets=_BUCKETS_S, registry=self._registry)

    def _cell_lines(self, cell_name: str, snapshot: Snapshot, stats: DaemonStats) -> Iterator[str]:
        counts, plan, troubles = snapshot.counts, snapshot.plan, snapshot.troubles
        about = f'{{name="{_escaped(cell_name)}",policy="{plan.policy}",clock="{plan.timing.clock}"}}'
        overdue_s = snapshot.overdue_slots * plan.timing.duration_s
        for name, labels, value, description in (
            ("build_info", f'{{version="{self._version}"}}', 1, "The running release."),
            ("cell_info", about, 1, "The cell and how it is run."),
            *((name, "", trouble in troubles, text) for trouble, (name, text) in _TROUBLE_SERIES.items()),
            ("slot_overdue_seconds", "", overdue_s, "How long the cell has stood still, with no radio or broker."),
            ("slots_total", "", counts.slots, "Slots begun or passed over."),
            ("slot_overruns_total", "", counts.overruns, "Slots whose commands did not go out before their end."),
            ("slot_duration_seconds", "", plan.timing.duration_s, "The configured length of a slot."),
            ("subchannels", "", plan.subchannels, "Subchannels in the cell."),
            ("subchannel_grants_total", "", counts.subchannels_granted, "Subchannels granted, summed over slots."),
            ("reports_missing_total", "", counts.missing_reports, "Reports not in when their slot was solved."),
            ("reports_late_total", "", self.rejections.counts["late"], "Report messages that came too late to use."),
            ("messages_received_total", "", self.received, "Messages received."),
            ("messages_dropped_total", "", stats.dropped, "Messages not sent, for want of a working broker."),
            ("decision_log_dropped_rows_total", "", self.decisions_dropped, "Rows that could not be written in time."),
            ("broker_connected", "", Trouble.NO_BROKER not in troubles, "1 if subscribed to a broker that answers."),
            ("broker_connects_total", "", stats.connects, "Connections made."),
            ("checkpoint_age_seconds", "", stats.checkpoint_age_s, "Time since state was saved, or since the start."),
            ("checkpoint_failures_total", "", stats.checkpoint_failures, "Failed writes of state."),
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
            values = values * slot_s ** _SLOT_POWERS.get(column.rpartition("_")[2], 0) * _SCALES.get(column, 1.0)
            if (known := np.isfinite(values)).any():
                texts = msgspec.json.encode(values[known].tolist())[1:-1].split(b",")
                prefix = f"\naoi_sensor_{name}".encode()
                heading = _heading(f"sensor_{name}", description).rstrip().encode()
                template = prefix.join(compress(labels.templates, known.tolist()))
                yield heading + prefix + template % tuple(texts) + b"\n"


def _heading(name: str, description: str) -> str:
    return f"# HELP aoi_{name} {description}\n# TYPE aoi_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"')
