"""A network server with its devices, as an MQTT application sees it: events come out, and commands go in."""

import base64
import heapq
import json
import math
import re
import zlib
from datetime import UTC, datetime
from typing import Any, NamedTuple

from aoi_adapters.config.lorawan import server_of
from aoi_adapters.config.schema import Lorawan
from aoi_adapters.lorawan.servers.server import dev_eui_of, device_key, plain_application
from aoi_simulator.world.class_a import ClassADevice, Frame

_PORT = 85
_DATA = base64.b64encode(bytes(11)).decode()
_RSSI_DBM = -100
_SNR_DB = 5.5
_FRAMES_PER_PERCENT = 2500  # of a battery, which so lasts some five years at ten minutes
_MAX_NAME_CHARS = 30


class _Queued(NamedTuple):
    port: int
    data: bytes
    expires_at_s: float = math.inf


class NetworkServer:
    """A simulated ChirpStack or Things Stack. Times are seconds from the start, which is `epoch_s` by its clock."""

    def __init__(self, lorawan: Lorawan, devices: list[ClassADevice], epoch_s: float) -> None:
        self.devices, self._epoch_s = devices, epoch_s
        self._chirpstack, server = lorawan.server == "chirpstack", server_of(lorawan)
        self._applications, self._prefix = server.applications, server.topic_prefix
        self.queues: list[list[_Queued]] = [[] for _ in devices]
        self._sessions = [device.session for device in devices]
        self._due = sorted((device.next_at_s, index) for index, device in enumerate(devices))
        endings = ["command/down"] if self._chirpstack else ["down/push", "down/replace"]
        indices = range(len(devices))
        self._commanded = {f"{self._device_topic(index)}/{ending}": index for index in indices for ending in endings}
        self.subscriptions = [f"{self._topic(one, '+')}/{ending}" for one in self._applications for ending in endings]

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
                events.append(self._event(index, joined=True))
            events.append(self._event(index, joined=False))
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
                queue[:] = queued if topic.endswith("replace") else queue + queued
            elif body["devEui"] == topic.split("/")[-3]:
                expires_at_s = datetime.fromisoformat(body.get("expiresAt", "9999-01-01T00:00Z")).timestamp()
                queue.append(_Queued(body["fPort"], base64.b64decode(body["data"]), expires_at_s))
        except (KeyError, TypeError, ValueError):
            return

    def _topic(self, application: str, device: str) -> str:
        if self._chirpstack:
            return f"{self._prefix}application/{application.lower()}/device/{device}"
        return f"{self._prefix}v3/{application}/devices/{device}"

    def _application_of(self, index: int) -> str:
        """The devices are dealt out to the applications in turn."""
        return self._applications[index % len(self._applications)]

    def _device_topic(self, index: int) -> str:
        device = self.devices[index]
        return self._topic(self._application_of(index), device_key(device.id) if self._chirpstack else _id_of(device))

    def _event(self, index: int, joined: bool) -> tuple[str, bytes]:
        device = self.devices[index]
        time = datetime.fromtimestamp(self._epoch_s + device.sent_at_s, UTC).isoformat()
        shape, ending = (_chirpstack_event, "event/") if self._chirpstack else (_things_stack_event, "")
        topic = f"{self._device_topic(index)}/{ending}{'join' if joined else 'up'}"
        return topic, json.dumps(shape(device, self._application_of(index), time, joined)).encode()


def _chirpstack_event(device: ClassADevice, application: str, time: str, joined: bool) -> dict[str, Any]:
    dev_eui = device_key(device.id)
    about = {"applicationId": application, "deviceName": device.name or f"eui-{dev_eui}", "devEui": dev_eui}
    event = {"time": time, "deviceInfo": about, "devAddr": f"{device.session:08x}"}
    uplink = {
        "fCnt": device.counter,
        **({"fPort": 0, "data": ""} if device.frame is Frame.EMPTY else {"fPort": _PORT, "data": _DATA}),
        "object": _reading(device),  # the codec runs on empty frames too
        "rxInfo": [{"nsTime": time, "rssi": _RSSI_DBM, "snr": _SNR_DB}],
        "txInfo": {"modulation": {"lora": {"bandwidth": 125_000, "spreadingFactor": 7, "codeRate": "CR_4_5"}}},
    }
    return event if joined else event | uplink


def _things_stack_event(device: ClassADevice, application: str, time: str, joined: bool) -> dict[str, Any]:
    dev_eui = dev_eui_of(device.id)
    ids = {
        "device_id": _id_of(device),
        "application_ids": {"application_id": plain_application(application)},
        **({"dev_eui": dev_eui.upper()} if dev_eui else {}),
        "dev_addr": f"{device.session:08X}",
    }
    payload = {"f_port": _PORT, "frm_payload": _DATA, "decoded_payload": _reading(device)}
    uplink = {
        **({"f_cnt": device.counter} if device.counter else {}),
        **({} if device.frame is Frame.EMPTY else payload),
        "rx_metadata": [{"rssi": _RSSI_DBM, "snr": _SNR_DB}],
        "settings": {"data_rate": {"lora": {"bandwidth": 125_000, "spreading_factor": 7}}},
    }
    news = {"join_accept": {"received_at": time}} if joined else {"uplink_message": uplink}
    return {"end_device_ids": ids, "received_at": time, **news}


def _id_of(device: ClassADevice) -> str:
    """The Things Stack's id for a device, which serves as its name."""
    if not (dev_eui := dev_eui_of(device.id)):
        return device.id.lower().rpartition(".")[2]
    words = re.findall("[a-z0-9]+", (device.name or "")[:_MAX_NAME_CHARS].lower())
    return "-".join([*words, dev_eui[-4:]]) if words else f"eui-{dev_eui}"


def _reading(device: ClassADevice) -> dict[str, float]:
    """What a codec might make of a thermometer's payload. Each device has a temperature and a battery of its own."""
    own = zlib.crc32(device.id.encode())
    daily = math.sin(2 * math.pi * device.sent_at_s / 86400)
    battery_percent = max(100 - own % 80 - device.frames_sent // _FRAMES_PER_PERCENT, 0)
    return {"temperature": round(own % 200 / 10 + 3 * daily, 1), "humidity": 40 + own % 45, "battery": battery_percent}
