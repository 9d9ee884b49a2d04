"""The config file's keys, types and ranges. The reader and the JSON Schema both come from these."""

from datetime import date
from typing import Annotated, Any

from msgspec import Meta, Struct, field, structs

from aoi_adapters.config.profiles import ProfileName
from aoi_adapters.lorawan.models import Model
from aoi_adapters.lorawan.servers import ServerName
from aoi_controller.kinds import Wakes
from aoi_controller.plan import ClockName
from aoi_controller.policies import POLICIES, is_own
from aoi_controller.solvers import SolverName

MAX_SENSORS = 20_000
MAX_SUBCHANNELS = 512
MAX_LEVELS = 128

Dbm = Annotated[float, Meta(ge=-200, le=200)]
Seconds = Annotated[float, Meta(ge=1e-6, le=1e9)]
Subchannels = Annotated[int, Meta(ge=1, le=MAX_SUBCHANNELS)]
Milliamps = Annotated[float, Meta(ge=1e-6, le=1e6)]
Volts = Annotated[float, Meta(ge=0.5, le=60)]
Joules = Annotated[float, Meta(ge=0, le=1e6)]
OneOrMore = str | Annotated[list[str], Meta(min_length=1)]
PacketBytes = Annotated[int, Meta(ge=1, le=10**8)]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A mapping in the config file."""


class Tls(Section, frozen=True, kw_only=True):
    """The certificates for a broker."""

    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class Mqtt(Section, frozen=True, kw_only=True):
    """A broker, and how to log in."""

    url: OneOrMore | None = None
    embedded_port: Annotated[int, Meta(ge=0, le=65535)] = 0
    client_id: str | None = None
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    keepalive_s: Annotated[int, Meta(ge=1, le=3600)] = 10
    tls: Tls = field(default_factory=Tls)


class Http(Section, frozen=True, kw_only=True):
    """Where the page, the status and the metrics are served."""

    listen: str = "127.0.0.1:9650"
    allowed_hosts: list[str] = []


class State(Section, frozen=True, kw_only=True):
    """Where state is saved, and how often."""

    dir: str | None = None
    checkpoint_interval_s: Annotated[float, Meta(ge=0.001, le=1e6)] = 300.0


class Slot(Section, frozen=True, kw_only=True):
    """How long a slot lasts, and how long the cell waits for its sensors."""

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
    rx_byte_energy_j: Joules | None = None
    report_energy_j: Joules | None = None
    sleep_current_ua: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    battery_mah: Annotated[float, Meta(ge=1e-3, le=1e9)] | None = None


class Radio(Transmitter, frozen=True, kw_only=True):
    """The cell's band, and the radio that its sensors have unless they say otherwise."""

    subchannels: Subchannels | None = None  # required, as is the next, unless a profile gives them
    bandwidth_hz: Annotated[float, Meta(ge=1, le=1e12)] | None = None
    noise_dbm_per_hz: Annotated[float, Meta(ge=-300, le=100)] = -174.0
    packet_bytes: PacketBytes
    airtime_s: Seconds | None = None


class Policy(Section, frozen=True, kw_only=True):
    """How sensors that report their channel are scheduled."""

    name: Annotated[str, Meta(pattern=f"^({'|'.join(POLICIES)}|.+:.+)$", examples=list(POLICIES))] = "adaptive"
    v: Annotated[float, Meta(ge=1e-30, le=1e30)] | None = None
    solver: SolverName = "auto"
    options: dict[str, Any] = {}  # the keywords of a `module:Class`

    def __post_init__(self) -> None:
        if not is_own(self.name):  # like the config's other words, these may be in any case
            structs.force_setattr(self, "name", self.name.strip().lower())


class Watched(Section, frozen=True, kw_only=True):
    """The settings of a LoRaWAN device that is not listed."""

    max_mean_age: Seconds | None = None
    max_age: Seconds | None = None
    battery_low_v: Volts | None = None


class WatchRule(Watched, frozen=True, kw_only=True):
    """Settings for the devices that have this profile and all these tags. `*` stands for any text."""

    profile: str | None = None
    tags: dict[str, str] | None = None


class WatchAll(Watched, frozen=True, kw_only=True):
    """Watch every LoRaWAN device that is heard and is not in `ignore`. It needs one of the two limits, or both."""

    rules: list[WatchRule] = []  # the first that matches is laid over the keys above
    ignore: list[str] = []


class Lorawan(Section, frozen=True, kw_only=True):
    """The network server, and how far its devices may be steered."""

    server: ServerName
    application: OneOrMore
    topic_prefix: str = ""
    watch_all: WatchAll | None = None
    downlinks_per_day: Annotated[int, Meta(ge=0, le=10**6)] = 0
    restore_intervals: bool = False
    min_interval_s: Seconds | None = None
    duty_cycle: Annotated[float, Meta(ge=1e-6, le=1)] = 0.01
    models: dict[str, Model] | None = None


class Sensor(Transmitter, frozen=True, kw_only=True):
    """One sensor, with a limit on its mean age, a deadline, or both. Each may be given in one of its forms."""

    id: str
    name: str | None = None
    max_mean_age: Seconds | None = None
    max_mean_age_slots: Annotated[float, Meta(ge=1, le=10**7)] | None = None
    max_mean_age_s: Seconds | None = None
    max_age: Seconds | None = None
    max_age_slots: Annotated[int, Meta(ge=1, le=10**8)] | None = None
    packet_bytes: PacketBytes | None = None
    battery_replaced: date | None = None
    model: str | None = None  # of a LoRaWAN device, as are the rest
    min_interval_s: Seconds | None = None
    first_interval_s: Seconds | None = None
    battery_low_v: Volts | None = None


class PublishState(Section, frozen=True, kw_only=True):
    """Publish each sensor's state on MQTT."""

    home_assistant: bool = False
    mqtt: Mqtt | None = None


class DecisionLog(Section, frozen=True, kw_only=True):
    """Log why each reporting sensor was granted in each slot, or was not."""

    file: str = "decisions.csv"
    max_mb: Annotated[float, Meta(ge=0.01, le=1e9)] = 100.0


class Settings(Section, frozen=True, kw_only=True):
    """One cell."""

    cell: str
    mqtt: Mqtt = field(default_factory=Mqtt)
    http: Http = field(default_factory=Http)
    state: State = field(default_factory=State)
    slot: Slot = field(default_factory=Slot)
    radio: Radio | None = None  # required, unless there is the next
    lorawan: Lorawan | None = None
    policy: Policy = field(default_factory=Policy)
    decision_log: DecisionLog | None = None
    publish_state: PublishState | None = None
    sensors: Annotated[list[Sensor], Meta(max_length=MAX_SENSORS)] = []  # required, but for lorawan.watch_all

    @property
    def slot_s(self) -> float:
        # A LoRaWAN cell's slot is only the step in which ages are counted.
        return self.slot.duration_s or (0.1 if self.lorawan else 1.0)
