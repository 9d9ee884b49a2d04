"""Simulated sensors and their gateway, with no I/O. They know the true channel, and count their own ages and charge.

None of the controller's maths is used here, so the fleet is an independent check on it.

A slot is `begin`, then `obey` for each command, then `end`.
"""

from collections.abc import Sequence

import numpy as np

from aoi_controller.events import Batch, Booking, Grant, Update
from aoi_controller.plan import Plan
from aoi_simulator.world.accounts import Account, Result
from aoi_simulator.world.air import Air
from aoi_simulator.world.backhaul import Backhaul
from aoi_simulator.world.booked_fleet import BookedFleet
from aoi_simulator.world.channels import MAX_CATCH_UP_SLOTS, Channel
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.reporting_fleet import ReportingFleet


class Fleet:
    """All the simulated sensors of a cell, and their gateway."""

    def __init__(
        self,
        plan: Plan,
        channel: Channel,
        faults: Faults | None = None,
        seed: int = 0,
        only: Sequence[str] | None = None,
    ) -> None:
        """`only` names the sensors to play; real devices may play the rest."""
        self.plan = plan
        self.faults = faults = faults or Faults()
        index = {sensor_id: number for number, sensor_id in enumerate(plan.ids)}
        for sensor_id in [*(only or ()), *(outage[0] for outage in faults.dead)]:
            if sensor_id not in index:
                raise ValueError(f"the config has no sensor {sensor_id!r}")
        if (highest := max((max(jam[0]) for jam in faults.jam), default=0)) >= plan.subchannels:
            raise ValueError(f"there is no subchannel {highest} to jam; they count from 0 to {plan.subchannels - 1}")
        played = {index[name] for name in (plan.ids if only is None else only)}
        self.played = np.array(sorted(played), dtype=np.intp)
        self.slot: int | None = None
        self.slots = 0  # begun

        self._rng = np.random.default_rng([seed, 1])
        self._accounts = [Account(sensor) for sensor in plan.sensors]
        self._air = Air(channel, faults, seed)
        self._backhaul = Backhaul(self._accounts, faults.update_delay_slots)
        self._reporting = ReportingFleet(plan, played, faults, self._rng, self._air, self._backhaul, self._accounts)
        self._booked = BookedFleet(plan, played, faults, seed, self._air, self._backhaul, self._accounts)

    @property
    def senders(self) -> int:
        """How many `to_send` sensors it plays."""
        return len(self._booked)

    @property
    def awaits_commands(self) -> bool:
        """Whether a command could still put a packet on the air in this slot, so that `end` must wait."""
        return self._reporting.any_awake

    @property
    def idle_slots(self) -> float:
        """How many slots after this one, once it has ended, nothing happens in."""
        return 0 if self._reporting.any_played else self._next_due - self.slots - 1

    def begin(self, slot: int, elapsed: int = 1) -> list[Batch | Update]:
        """Start a slot, `elapsed` after the last. Returns the updates that are due and the reports, in order."""
        updates, tick, passed = self.end(), self.slots + elapsed, []
        while self.senders and (due := self._next_due) < tick:  # booked sensors need no beacon
            self._advance(max(slot - (tick - int(due)), 0), int(due))
            passed += self._backhaul.release(self.slots) + self.end()
        self._advance(slot, tick)
        updates += self._backhaul.release(tick)
        reports = self._reporting.begin(slot, tick, elapsed)
        if self.plan.timing.clock == "gateway":  # until the batch has come, newer updates are from the future
            return [*updates, *reports, *passed]
        return [*updates, *passed, *(() if self.awaits_commands else self.end()), *reports]

    def obey(self, slot: int, grant: Grant) -> Update | None:
        """Carry out a command. Returns what the sink says about it now, if anything."""
        return self._reporting.obey(slot, self.slots, grant) if slot == self.slot else None

    def end(self) -> list[Update]:
        """No more commands will come. Returns the booked sensors' updates, unless they have gone already."""
        return [] if self.slot is None else self._booked.end(self.slot, self.slots)

    def book(self, sensor: int, booking: Booking | None) -> None:
        """Give the gateway a sensor's newest booking, or clear it."""
        if booking:
            self._booked.bookings[sensor] = booking
        else:
            self._booked.bookings.pop(sensor, None)

    def gateway_slot(self, count: int) -> int | None:
        """The number that a gateway radio gives its `count`th slot; None if it skips it."""
        faults = self.faults
        if faults.gateway_is_down(count):
            return None
        if faults.gateway_gap and count and self._rng.random() < faults.gateway_gap:
            return None
        return count % faults.gateway_restart_every if faults.gateway_restart_every else count

    def result(self) -> Result:
        duration_s = self.plan.timing.duration_s
        sensors = {
            self.plan.sensors[k].id: self._accounts[k].result(self.slots, duration_s, self._reporting.reports(k))
            for k in self.played.tolist()
        }
        power_sum_w = np.sum([account.power_sum_w for account in self._accounts])
        return Result(self.slots, float(power_sum_w / max(self.slots, 1)), sensors)

    @property
    def _next_due(self) -> float:
        return min(self._booked.next_due, self._backhaul.next_due)

    def _advance(self, slot: int, tick: int) -> None:
        # Only sensors that send without a beacon need the channel to keep time through a long silence.
        self._air.advance(tick - self.slots if self.senders else min(tick - self.slots, MAX_CATCH_UP_SLOTS))
        self.slot, self.slots = slot, tick
        self._booked.begin(tick)
