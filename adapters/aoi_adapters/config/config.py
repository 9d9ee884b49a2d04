"""Loads a config file, whole or not at all."""

import os
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

from msgspec import structs

from aoi_adapters import text
from aoi_adapters.config import lorawan
from aoi_adapters.config.advice import warnings_of
from aoi_adapters.config.convert import settings_of
from aoi_adapters.config.document import ConfigError, line_of, parse
from aoi_adapters.config.network import access_of, brokers_of, listen_of, path_of
from aoi_adapters.config.planning import plan_of
from aoi_adapters.config.policy_import import ImportedPolicy, PolicyImportError
from aoi_adapters.config.radios import radio_of, shared_radio
from aoi_adapters.config.schema import Mqtt, Settings
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_controller.plan import Plan
from aoi_controller.policies import is_own
from aoi_controller.radio import Radio

MAX_BYTES = 8 << 20
_PUBLISHING_SECTION = "publish_state.mqtt"


@dataclass(frozen=True)
class Config:
    """A valid config file: its settings as written, and what follows from them."""

    path: Path
    settings: Settings
    plan: Plan
    brokers: tuple[Broker, ...]  # none: start the embedded one
    listen: tuple[str, int]
    warnings: list[str]

    @property
    def cell(self) -> str:
        return self.settings.cell

    @property
    def radio(self) -> Radio:
        """The cell's, before any sensor's own settings. A cell of LoRaWAN devices has none."""
        return radio_of(self.settings, shared_radio(self.settings), "radio")

    @property
    def state_dir(self) -> Path:
        if self.settings.state.dir:
            return path_of(self.settings.state.dir, self.path)
        if systemd_dirs := os.environ.get("STATE_DIRECTORY"):
            return Path(systemd_dirs.split(":")[0])
        try:
            return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "aoictl" / self.cell
        except RuntimeError:
            raise InputError(f"{self.path}: state.dir: required, because this user has no home folder") from None

    @property
    def decision_log_path(self) -> Path | None:
        """Under systemd a relative one starts at the state directory, because the unit may write nowhere else."""
        if self.settings.decision_log is None:
            return None
        folder = self.state_dir if os.environ.get("STATE_DIRECTORY") else None
        return path_of(self.settings.decision_log.file, self.path, "decision_log.file", folder)

    def access(self) -> Access:
        """Reads the password and certificates. A simulation needs neither, so loading does not."""
        return self._access(self.settings.mqtt, self.brokers, "mqtt")

    def publishing_access(self) -> Access | None:
        """For `publish_state`, or None if that is off. With no brokers, it stands for the embedded one."""
        if self.settings.publish_state is None:
            return None
        if (mqtt := _publishing_mqtt(self.settings)) is None:
            return self.access()
        return self._access(mqtt, brokers_of(mqtt, _PUBLISHING_SECTION), _PUBLISHING_SECTION)

    def _access(self, mqtt: Mqtt, brokers: tuple[Broker, ...], section: str) -> Access:
        try:
            return access_of(mqtt, brokers, self.path, section)
        except ConfigError as error:
            raise InputError(f"{self.path}: {error.key}: {error}") from None


def load_config(path: Path, *, needs_v: bool = True, runs_policy: bool = True) -> Config:
    """`needs_v` is false for a caller that searches for `dpp`'s V itself.

    `runs_policy` is false for one that decides nothing, and so must neither run a user's code nor fail by it.
    """
    content = text.decode(text.read_bytes(path, MAX_BYTES), str(path))
    return parse_config(content, path, needs_v=needs_v, runs_policy=runs_policy)


def parse_config(content: str, path: Path, *, needs_v: bool = True, runs_policy: bool = True) -> Config:
    root = None
    try:
        root = parse(content)
        settings = settings_of(root)
        if cause := unfit_for_topic(settings.cell):
            raise ConfigError(cause, key="cell")
        if not settings.sensors and not (settings.lorawan and settings.lorawan.watch_all):
            raise ConfigError("required, but missing", line_of(root, "sensors") or root.line, "sensors")
        if mqtt := _publishing_mqtt(settings):
            brokers_of(mqtt, _PUBLISHING_SECTION)
        if settings.lorawan:
            plan = lorawan.plan_of(settings, settings.lorawan)
            warnings = lorawan.warnings_of(settings, settings.lorawan, plan)
        else:
            plan = plan_of(settings, needs_v)
            warnings = warnings_of(settings, plan)
        warnings += _future_dates(plan)
        if settings.decision_log and not plan.has_reporters:
            warnings.append("decision_log has no effect, because no sensor reports its channel")
        brokers, listen = brokers_of(settings.mqtt), listen_of(settings.http.listen)
        if runs_policy and is_own(plan.policy):
            plan = _with_own_policy(plan, settings, path.parent)
        return Config(path, settings, plan, brokers, listen, warnings)
    except ConfigError as error:
        line = error.line or (line_of(root, error.key) if root else None)
        place = [f"{path}:{line}" if line else str(path), error.key, str(error)]
        raise InputError(": ".join(filter(None, place))) from None


def _with_own_policy(plan: Plan, settings: Settings, folder: Path) -> Plan:
    try:
        return replace(plan, policy_source=ImportedPolicy(plan.policy, settings.policy.options, folder))
    except PolicyImportError as error:
        raise ConfigError(str(error), key="policy.name") from None


def _publishing_mqtt(settings: Settings) -> Mqtt | None:
    """The keys under `publish_state.mqtt`, if there are any. With no url, they add to the cell's own."""
    own = settings.publish_state.mqtt if settings.publish_state else None
    if own is None or own == Mqtt():
        return None
    if own.url:
        return own
    cells = settings.mqtt
    if own.username:  # the cell's password is not this user's
        cells = structs.replace(cells, password_file=None, password_env=None)
    defaults = structs.asdict(Mqtt())
    return structs.replace(
        cells, **{key: value for key, value in structs.asdict(own).items() if value != defaults[key]}
    )


def _future_dates(plan: Plan) -> list[str]:
    """Not an error, because a gateway may boot with its clock behind. A day is allowed for time zones."""
    tomorrow = date.today() + timedelta(days=1)
    ids = [sensor.id for sensor in plan.sensors if sensor.battery_replaced and sensor.battery_replaced > tomorrow]
    return [f"battery_replaced is in the future for {', '.join(map(quoted, ids[:10]))}"] if ids else []
