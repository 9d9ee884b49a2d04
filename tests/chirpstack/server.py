"""The user's own `chirpstack`, in its SQLite build, with Redis, Mosquitto and two gateways, all on loopback."""

import contextlib
import os
import re
import secrets
import subprocess

import grpc
from chirpstack_api import api, common, gw

from aoi_adapters.mqtt.embedded_broker import free_port, spawn
from tests.chirpstack.devices import CODEC, JOIN_EUI
from tests.players import Tap
from tests.processes import Mosquitto, Process, listening, until, which

GATEWAYS = ["02000000000000a1", "02000000000000a2"]
# Every address is given, since the defaults listen on all interfaces and use the machine's own Redis and broker.
_CONFIG = """
[sqlite]
path = "sqlite://{folder}/chirpstack.sqlite"
max_open_connections = 1  # with more, frames that arrive together are dropped with "database is locked"
[redis]
servers = ["redis://127.0.0.1:{redis_port}/"]
[api]
bind = "127.0.0.1:{api_port}"
secret = "{secret}"
[network]
enabled_regions = ["eu868"]
[integration]
enabled = ["mqtt"]
mqtt = {{server = "tcp://127.0.0.1:{broker_port}/"}}

[[regions]]
id = "eu868"
common_name = "EU868"
network = {{rx2_frequency = 869525000, max_dr = 5}}
[regions.gateway.backend]
enabled = "mqtt"
mqtt = {{topic_prefix = "eu868", server = "tcp://127.0.0.1:{broker_port}/"}}
"""


class Redis(Process):
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(self.folder), "--save", ""]
        self.process = spawn([which("redis-server"), *options], self.folder / "redis.log")
        until(lambda: listening(self.port))


class ChirpStack(Process):
    def __init__(self, folder, redis, broker):
        self.folder, self.port, self.broker = folder, free_port(), broker
        ports = {"redis_port": redis.port, "api_port": self.port, "broker_port": broker.port}
        (folder / "chirpstack.toml").write_text(_CONFIG.format(folder=folder, secret=secrets.token_hex(), **ports))
        self._command = [which("chirpstack"), "--config", str(folder)]
        self.version = subprocess.check_output([*self._command, "--version"], text=True).split()[-1]

    def start(self):
        log = self.folder / "chirpstack.log"
        log.write_text("")
        self.process = spawn(self._command, log)
        until(
            lambda: (listening(self.port) and log.read_text().count("Subscribing to") >= 2) or self.process.poll(),
        )
        assert self.process.poll() is None, f"this needs ChirpStack 4's SQLite build\n{log.read_text()}"

    def register(self, devices):
        """Returns the application's id."""
        printed = subprocess.check_output([*self._command, "create-api-key", "--name", "test"], text=True)
        login = [("authorization", f"Bearer {re.search('token: (.+)', printed)[1]}")]
        with grpc.insecure_channel(f"127.0.0.1:{self.port}", [("grpc.enable_http_proxy", 0)]) as channel:

            def create(kind, field, **fields):
                request = getattr(api, f"Create{kind}Request")(**{field: fields})
                return getattr(api, f"{kind}ServiceStub")(channel).Create(request, metadata=login)

            tenant = {"tenant_id": create("Tenant", "tenant", name="Farm", can_have_gateways=True).id}
            application = create("Application", "application", name="Farm", **tenant).id
            for gateway in GATEWAYS:
                create("Gateway", "gateway", gateway_id=gateway, name=gateway, downlink_priority=1, **tenant)
            profiles = {
                name: create("DeviceProfile", "device_profile", name=name, **_PROFILE, **tenant).id
                for name in {device.profile for device in devices}
            }
            for device in devices:
                ids = {"application_id": application, "device_profile_id": profiles[device.profile]}
                create(
                    "Device", "device", dev_eui=device.eui, join_eui=JOIN_EUI, name=device.name, tags=device.tags, **ids
                )
                keys = api.CreateDeviceKeysRequest(device_keys={"dev_eui": device.eui, "nwk_key": device.key.hex()})
                api.DeviceServiceStub(channel).CreateKeys(keys, metadata=login)
        return application


_PROFILE = {
    "region": common.EU868,
    "mac_version": common.LORAWAN_1_0_3,
    "supports_otaa": True,
    "adr_algorithm_id": "default",
    "uplink_interval": 3600,
    "device_status_req_interval": 1,  # a day
    "flush_queue_on_activate": True,
    "payload_codec_runtime": api.CodecRuntime.JS,
    "payload_codec_script": CODEC,
}


class Gateways(Tap):
    """They speak Protobuf on the broker, as ChirpStack's MQTT Forwarder does."""

    def __init__(self, port, devices):
        super().__init__(port, "eu868/gateway/+/command/down")
        self.devices, self.forwarding, self.client.on_message = devices, True, self._transmit

    def hear(self, frame, spreading_factor, signals):
        """Returns whether it was passed on."""
        lora = {"bandwidth": 125_000, "spreading_factor": spreading_factor, "code_rate": gw.CR_4_5}
        sent = {"frequency": 868_100_000, "modulation": {"lora": lora}}
        forwarding = self.forwarding
        for gateway, (rssi, snr) in zip(GATEWAYS, signals if forwarding else [], strict=False):
            received = {
                "gateway_id": gateway,
                "rssi": rssi,
                "snr": snr,
                "context": os.urandom(4),
                "crc_status": gw.CRC_OK,
            }
            uplink = gw.UplinkFrame(phy_payload=frame, tx_info=sent, rx_info=received)
            self.client.publish(f"eu868/gateway/{gateway}/event/up", uplink.SerializeToString())
        return forwarding

    def _transmit(self, _, __, message):
        downlink = gw.DownlinkFrame.FromString(message.payload)
        sent = [device.receive(downlink.items[0].phy_payload) for device in self.devices]
        windows = [{"status": gw.OK}] if all(sent) else [{"status": gw.TOO_LATE} for _ in downlink.items]
        ack = gw.DownlinkTxAck(gateway_id=downlink.gateway_id, downlink_id=downlink.downlink_id, items=windows)
        self.client.publish(f"eu868/gateway/{downlink.gateway_id}/event/ack", ack.SerializeToString())


@contextlib.contextmanager
def running(folder):
    assert which("chirpstack"), "put ChirpStack 4, in its SQLite build, on PATH as `chirpstack`"
    assert which("redis-server"), "install Redis"
    with Redis(folder) as redis, Mosquitto(folder) as broker, ChirpStack(folder, redis, broker) as server:
        yield server
