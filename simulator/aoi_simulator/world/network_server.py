"""A network server with its devices, as an MQTT application sees it: events come out, and commands go in."""

import base64
import heapq
import json
import math
from datetime import UTC, datetime
from typing import Any, NamedTuple

from aoi_adapters.config.schema import Lorawan
from aoi_adapters.lorawan.servers.server import dev_eui_of
from aoi_simulator.world.class_a import ClassADevice

_PORT, _DATA = 85, base64.b64encode(bytes(11)).decode()
_RSSI_DBM, _SNR_DB = -100, 5.5


class _Queued(NamedTuple):
    port: int
    data: bytes
    expires_at_s: float = math.inf


class NetworkServer:
    """A simulated ChirpStack or Things Stack. Times are seconds from the start, which is `epoch_s` by its clock."""

    def __init__(self, lorawan: Lorawan, devices: list[ClassADevice], epoch_s: float) -> None:
        self.devices, self._epoch_s = devices, epoch_s
        self._chirpstack, self._application = lorawan.server == "chirpstack", lorawan.application
        self.queues: list[list[_Queued]] = [[] for _ in devices]
        self._sessions = [device.session for device in devices]
        self._due = sorted((device.next_at_s, index) for index, device in enumerate(devices))
        endings = ["command/down"] if self._chirpstack else ["down/push", "down/replace"]
        self._commanded = {f"{self._topic(one)}/{end}": index for index, one in enumerate(devices) for end in endings}
        self.subscriptions = [f"{self._topic(None)}/{ending}" for ending in endings]

    @property
    def next_at_s(self) -> float:
        return self._due[0][0]

    def step(self) -> list[tuple[str, bytes]]:
        """Let the next device send. Returns the events, as topics and payloads."""
        index = self._due[0][1]
        device, queue = self.devices[index], self.queues[index]
        events = []
        if device.send():
            if device.session != self._sessions[index]:
                self._sessions[index] = device.session
                queue.clear()
                events.append(self._event(device, joined=True))
            events.append(self._event(device, joined=False))
            queue[:] = [queued for queued in queue if queued.expires_at_s > self._epoch_s + device.sent_at_s]
            if queue:
                device.receive(*queue.pop(0)[:2])
        heapq.heapreplace(self._due, (device.next_at_s, index))
        return events

    def command(self, topic: str, payload: bytes) -> None:
        """As a real server does, it drops what it cannot read."""
        try:
            queue, body = self.queues[self._commanded[topic]], json.loads(payload)
            if not self._chirpstack:
                queued = [_Queued(one["f_port"], base64.b64decode(one["frm_payload"])) for one in body["downlinks"]]
                queue[0 if topic.endswith("replace") else len(queue) :] = queued
            elif body["devEui"] == topic.split("/")[3]:
                expires_at_s = datetime.fromisoformat(body.get("expiresAt", "9999-01-01T00:00Z")).timestamp()
                queue.append(_Queued(body["fPort"], base64.b64decode(body["data"]), expires_at_s))
        except (KeyError, TypeError, ValueError):
            return

    def _topic(self, device: ClassADevice | None) -> str:
        if self._chirpstack:
            return f"application/{self._application.lower()}/device/{dev_eui_of(device.id) if device else '+'}"
        return f"v3/{self._application}/devices/{f'eui-{dev_eui_of(device.id)}' if device else '+'}"

    def _event(self, device: ClassADevice, joined: bool) -> tuple[str, bytes]:
        time = datetime.fromtimestamp(self._epoch_s + device.sent_at_s, UTC).isoformat()
        shape = self._chirpstack_event if self._chirpstack else self._things_stack_event
        topic = f"{self._topic(device)}/{'event/' * self._chirpstack}{'join' if joined else 'up'}"
        return topic, json.dumps(shape(device, dev_eui_of(device.id) or "", time, joined)).encode()

    def _chirpstack_event(self, device: ClassADevice, dev_eui: str, time: str, joined: bool) -> dict[str, Any]:
        about = {"applicationId": self._application, "deviceName": f"eui-{dev_eui}", "devEui": dev_eui}
        event = {"time": time, "deviceInfo": about, "devAddr": f"{device.session:08x}"}
        uplink = {
            **({"fCnt": device.counter} if device.counter else {}),
            "fPort": _PORT,
            "data": _DATA,
            "rxInfo": [{"rssi": _RSSI_DBM, "snr": _SNR_DB}],
            "txInfo": {"modulation": {"lora": {"bandwidth": 125_000, "spreadingFactor": 7, "codeRate": "CR_4_5"}}},
        }
        return event if joined else event | uplink

    def _things_stack_event(self, device: ClassADevice, dev_eui: str, time: str, joined: bool) -> dict[str, Any]:
        ids = {
            "device_id": f"eui-{dev_eui}",
            "application_ids": {"application_id": self._application.partition("@")[0]},
            "dev_eui": dev_eui.upper(),
            "dev_addr": f"{device.session:08X}",
        }
        uplink = {
            **({"f_cnt": device.counter} if device.counter else {}),
            "f_port": _PORT,
            "frm_payload": _DATA,
            "rx_metadata": [{"rssi": _RSSI_DBM, "snr": _SNR_DB}],
            "settings": {"data_rate": {"lora": {"bandwidth": 125_000, "spreading_factor": 7}}},
        }
        news = {"join_accept": {"received_at": time}} if joined else {"uplink_message": uplink}
        return {"end_device_ids": ids, "received_at": time, **news}
