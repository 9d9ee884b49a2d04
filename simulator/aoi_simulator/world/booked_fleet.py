"""The `to_send` sensors, and the gateway that acknowledges them. The work is by the packet, not by the slot."""

import heapq
import math
import random

from aoi_controller.events import Booking, Reception, Update
from aoi_controller.plan import Plan
from aoi_simulator.world import hardware
from aoi_simulator.world.accounts import Account
from aoi_simulator.world.air import Air, Fate
from aoi_simulator.world.backhaul import Backhaul
from aoi_simulator.world.booked_firmware import BookedFirmware, Packet
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.frame_sizes import ack_bytes


class BookedFleet:
    """Plays the booked sensors, waking each only when it has something to send."""

    def __init__(
        self,
        plan: Plan,
        played: set[int],
        faults: Faults,
        seed: int,
        air: Air,
        backhaul: Backhaul,
        accounts: list[Account],
    ) -> None:
        self.bookings: dict[int, Booking] = {}  # the newest that the gateway has for each sensor
        self._faults, self._air, self._backhaul, self._accounts = faults, air, backhaul, accounts
        self._rng = random.Random(f"senders {seed}")
        self._firmware: dict[int, BookedFirmware] = {}
        self._wake_queue: list[tuple[int, int]] = []  # a heap of (tick, sensor)
        self._sending: list[tuple[int, Packet, bool]] = []  # (sensor, packet, whether its radio could send it)
        for sensor in sorted(played):
            if plan.sensors[sensor].kind.is_booked:
                self._boot(sensor)
                self._sleep(sensor, 0, 1 + self._rng.randrange(faults.join_within_slots))

    def __len__(self) -> int:
        return len(self._firmware)

    @property
    def next_due(self) -> float:
        """The next tick in which one of them wakes."""
        return self._wake_queue[0][0] if self._wake_queue else math.inf

    def begin(self, tick: int) -> None:
        """Put this tick's packets on the air."""
        while self.next_due <= tick:
            sensor = heapq.heappop(self._wake_queue)[1]
            if not self._finds_gateway(sensor, tick):
                continue
            packet, account = self._firmware[sensor].packet(), self._accounts[sensor]
            sendable = hardware.can_send(account.sensor.radio, [packet.subchannel], [packet.power_dbm])
            if sendable:
                account.send([packet.power_dbm], fresh_sample=not packet.sample_age_slots)
                account.joins += packet.booking is None
                self._air.occupy([packet.subchannel])
            else:
                account.refused += 1
            self._sending.append((sensor, packet, sendable))

    def end(self, slot: int, tick: int) -> list[Update]:
        """Decide which of this tick's packets arrive, once all are on the air. Returns what the gateway heard."""
        updates, faults = [], self._faults
        for sensor, packet, sendable in self._sending:
            firmware = self._firmware[sensor]
            fate, rssi_dbm = self._fate(sensor, packet, tick) if sendable else (Fate.LOST, math.nan)
            if fate.heard:
                # Radios measure in whole dB.
                seen = Reception(packet.booking, packet.attempt, packet.subchannel, packet.power_dbm, round(rssi_dbm))
                update = Update(max(slot - packet.sample_age_slots, 0), sensor, reception=seen)
                late = self._rng.random() < faults.update_late
                if self._backhaul.carry(update, tick - packet.sample_age_slots, tick, late):
                    updates.append(update)
            # Its count of slots is its own until an acknowledgement sets it.
            own_slot = slot if fate is Fate.ACKNOWLEDGED else firmware.wake_slot
            if fate is Fate.ACKNOWLEDGED:
                booking = self.bookings.get(sensor)
                is_new = booking is not None and booking.number != packet.booking
                self._accounts[sensor].listen(ack_bytes(booking if is_new else None))
                firmware.acknowledged(slot, booking)
            else:
                firmware.unanswered()
            rebooted = self._rng.random() < faults.reboot
            if rebooted:
                self._boot(sensor)
            self._sleep(sensor, tick, tick + (1 if rebooted else firmware.wake_slot - own_slot))
        self._sending.clear()
        return updates

    def _finds_gateway(self, sensor: int, tick: int) -> bool:
        """A sensor that is out of touch probes first, and sleeps again if there is no answer.

        Probes are short and go apart from packets, so they do not collide.
        """
        firmware, account = self._firmware[sensor], self._accounts[sensor]
        radio, own_slot = account.sensor.radio, firmware.wake_slot
        while firmware.wake_slot == own_slot:
            if (probes := firmware.probes()) is None:
                return True
            rssi_dbm = self._air.rssi_dbm(sensor, [probes.subchannel], [hardware.full_power_dbm(radio)])
            fate = self._air.fate_alone(radio, [probes.subchannel], rssi_dbm)
            if fate is Fate.ACKNOWLEDGED and not self._drops(tick):
                account.probe(1)
                firmware.probe_answered()
            else:
                account.probe(probes.most)
                firmware.probes_unanswered()
        self._sleep(sensor, tick, tick + firmware.wake_slot - own_slot)
        return False

    def _drops(self, tick: int) -> bool:
        """Whether a fault loses a frame that the channel would have carried."""
        faults = self._faults
        lost = self._rng.random() >= (1 - faults.update_loss) * (1 - faults.update_silent)
        return lost or faults.gateway_is_down(tick - 1)

    def _fate(self, sensor: int, packet: Packet, tick: int) -> tuple[Fate, float]:
        account, faults = self._accounts[sensor], self._faults
        rssi_dbm = self._air.rssi_dbm(sensor, [packet.subchannel], [packet.power_dbm])
        fate = self._air.fate(account.sensor.radio, [packet.subchannel], rssi_dbm)
        account.collisions += fate is Fate.COLLIDED
        if self._drops(tick):
            fate = Fate.LOST
        account.losses += not fate.heard
        error_db = self._rng.gauss(0, faults.estimation_error_db) if faults.estimation_error_db else 0
        return fate, rssi_dbm[0] + error_db

    def _boot(self, sensor: int) -> None:
        radio = self._accounts[sensor].sensor.radio
        self._firmware[sensor] = BookedFirmware(radio.subchannels, hardware.full_power_dbm(radio), self._rng.randrange)

    def _sleep(self, sensor: int, tick: int, until: int) -> None:
        """One that dies meanwhile forgets its booking, and wakes when its power returns."""
        for first, end in self._faults.outages(self._accounts[sensor].sensor.id):
            if tick <= first < until:
                self._boot(sensor)
                until = max(end, first) + 1
        heapq.heappush(self._wake_queue, (until, sensor))
