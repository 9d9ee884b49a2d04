"""The config file's keys, types and ranges. The reader and the JSON Schema both come from these."""

from typing import Annotated

from msgspec import Meta, Struct, field

from aoi_adapters.config.profiles import ProfileName
from aoi_adapters.lorawan.models import Model
from aoi_adapters.lorawan.servers import ServerName
from aoi_controller.plan import ClockName, PolicyName, Wakes
from aoi_controller.solvers import SolverName

MAX_SENSORS = 20_000
MAX_SUBCHANNELS = 512
MAX_LEVELS = 128

Dbm = Annotated[float, Meta(ge=-200, le=200)]
Seconds = Annotated[float, Meta(ge=1e-6, le=1e9)]
Subchannels = Annotated[int, Meta(ge=1, le=MAX_SUBCHANNELS)]
Milliamps = Annotated[float, Meta(ge=1e-6, le=1e6)]
Joules = Annotated[float, Meta(ge=0, le=1e6)]
PacketBytes = Annotated[int, Meta(ge=1, le=10**8)]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Tls(Section, frozen=True, kw_only=True):
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class Mqtt(Section, frozen=True, kw_only=True):
    url: str | list[str] | None = None
    embedded_port: Annotated[int, Meta(ge=0, le=65535)] = 0
    client_id: str | None = None
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    keepalive_s: Annotated[int, Meta(ge=1, le=3600)] = 10
    tls: Tls = field(default_factory=Tls)


class Http(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:9650"


class State(Section, frozen=True, kw_only=True):
    dir: str | None = None
    checkpoint_interval_s: Annotated[float, Meta(ge=0.001, le=1e6)] = 300.0


class Slot(Section, frozen=True, kw_only=True):
    duration_s: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None  # see Settings.slot_s
    clock: ClockName = "timer"
    report_window_s: Seconds | None = None
    report_reuse_s: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    update_timeout_slots: Annotated[int, Meta(ge=0, le=1000)] = 8
    offline_after_slots: Annotated[int, Meta(ge=1, le=10**7)] = 50


class Transmitter(Section, frozen=True, kw_only=True):
    """What `radio` sets for all sensors, and each sensor may set for itself."""

    profile: ProfileName | None = None
    wakes: Wakes | None = None
    max_power_dbm: Dbm | None = None
    min_power_dbm: Dbm | None = None
    power_step_db: Annotated[float, Meta(ge=0.01, le=50)] | None = None
    max_subchannels: Subchannels | None = None
    snr_gap_db: Annotated[float, Meta(ge=0, le=100)] | None = None
    sample_energy_j: Joules | None = None
    target_loss: Annotated[float, Meta(ge=0, le=0.5)] | None = None
    max_margin_db: Annotated[float, Meta(ge=0, le=100)] | None = None
    supply_v: Annotated[float, Meta(ge=0.1, le=1000)] | None = None
    tx_current_ma: Annotated[dict[Dbm, Milliamps], Meta(min_length=1, max_length=MAX_LEVELS)] | None = None
    sensitivity_dbm: Annotated[float, Meta(ge=-200, le=0)] | None = None
    exchange_energy_j: Joules | None = None
    report_energy_j: Joules | None = None
    sleep_current_ua: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    battery_mah: Annotated[float, Meta(ge=1e-3, le=1e9)] | None = None


class Radio(Transmitter, frozen=True, kw_only=True):
    subchannels: Subchannels | None = None  # required, as is the next, unless a profile gives them
    bandwidth_hz: Annotated[float, Meta(ge=1, le=1e12)] | None = None
    noise_dbm_per_hz: Annotated[float, Meta(ge=-300, le=100)] = -174.0
    packet_bytes: PacketBytes
    airtime_s: Seconds | None = None


class Policy(Section, frozen=True, kw_only=True):
    name: PolicyName = "adaptive"
    v: Annotated[float, Meta(ge=1e-30, le=1e30)] | None = None
    solver: SolverName = "auto"


class Lorawan(Section, frozen=True, kw_only=True):
    server: ServerName
    application: str
    downlinks_per_day: Annotated[int, Meta(ge=0, le=10**6)] = 0
    min_interval_s: Seconds | None = None
    duty_cycle: Annotated[float, Meta(ge=1e-6, le=1)] = 0.01
    models: dict[str, Model] | None = None


class Sensor(Transmitter, frozen=True, kw_only=True):
    id: str
    max_mean_age_slots: Annotated[float, Meta(ge=1, le=10**7)] | None = None
    max_mean_age_s: Seconds | None = None
    packet_bytes: PacketBytes | None = None
    model: str | None = None  # of a LoRaWAN device, as is the next
    min_interval_s: Seconds | None = None


class Settings(Section, frozen=True, kw_only=True):
    cell: str
    mqtt: Mqtt = field(default_factory=Mqtt)
    http: Http = field(default_factory=Http)
    state: State = field(default_factory=State)
    slot: Slot = field(default_factory=Slot)
    radio: Radio | None = None  # required, unless there is the next
    lorawan: Lorawan | None = None
    policy: Policy = field(default_factory=Policy)
    sensors: Annotated[list[Sensor], Meta(min_length=1, max_length=MAX_SENSORS)]

    @property
    def slot_s(self) -> float:
        # A LoRaWAN cell's slot is only the step in which ages are counted.
        return self.slot.duration_s or (0.1 if self.lorawan else 1.0)
