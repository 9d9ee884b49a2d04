"""A daemon's /status, as `aoictl status` reads it. Fields with defaults may be unknown, or newer than the daemon."""

from datetime import datetime
from functools import cached_property

import msgspec

from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.kinds import KINDS, Kind, KindName

_LONG_LIMIT_S = 120  # from here on, people think in minutes and not in slots


class SensorStatus(msgspec.Struct):
    """One sensor in /status."""

    age_slots: int
    mean_age_slots: float
    recent_mean_age_slots: float
    limit_slots: float
    virtual_queue: float
    grants: int
    losses: int
    health: str
    state: str | None = None
    stale: bool = False
    max_age_slots: float | None = None
    last_seen: datetime | None = None
    name: str | None = None
    wakes: KindName = "every_slot"
    mean_draw_w: float | None = None
    mean_current_ua: float | None = None
    battery_days_left: float | None = None
    battery_percent: float | None = None
    battery_v: float | None = None
    battery_low: bool = False
    interval_s: float | None = None
    asked_interval_s: float | None = None
    rssi_dbm: float | None = None
    sample_loss: float | None = None
    spare_snr_db: float | None = None

    @property
    def kind(self) -> Kind:
        return KINDS[self.wakes]

    @property
    def known_state(self) -> SensorState:
        """An older daemon gives only `health`, whose "ok" does not say that the data is fresh."""
        return SensorState.__members__.get((self.state or self.health).upper(), SensorState.UNKNOWN)


class Status(msgspec.Struct, dict=True):
    """The body of /status."""

    cell: str
    slot: int
    slot_duration_s: float
    policy: str
    ready: bool
    overloaded: bool
    sensors: dict[str, SensorStatus]
    loop_stopped: bool = False
    second_gateway: bool = False
    gateway_silent: bool = False
    nothing_heard: bool = False
    second_controller: bool = False
    reports_late: bool = False
    grants_lost: bool = False
    policy_failed: bool = False
    reload_refused: bool = False
    advice: dict[str, str] = {}
    lowest_battery: str | None = None
    unlisted: dict[str, str | None] = {}

    @property
    def no_broker(self) -> bool:
        return not self.ready

    @property
    def troubles(self) -> list[Trouble]:
        return [trouble for trouble in Trouble if getattr(self, trouble.key)]

    @cached_property
    def is_lorawan(self) -> bool:
        return all(one.kind.is_lorawan for one in self.sensors.values())

    @cached_property
    def ages_in_slots(self) -> bool:
        if self.is_lorawan:
            return False
        return max(one.limit_slots for one in self.sensors.values()) * self.slot_duration_s < _LONG_LIMIT_S
