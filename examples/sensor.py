"""A whole sensor, on paho-mqtt alone: python sensor.py HOST PORT CELL ID

Put your radio's calls in `measure_channel` and `transmit`. It runs until it is stopped,
with `wakes: every_slot` or `wakes: to_report`.
"""

import json
import random
import socket
import sys

from paho.mqtt.client import CallbackAPIVersion, Client

host, port, cell, sensor_id = sys.argv[1:]
root = f"aoi/{cell}"
subchannels = 0  # the retained config message says how many
current_slot = None
asleep = range(0)  # the slots in which a real sensor would have its radio off


def measure_channel():
    """The gain of each subchannel in dB, or None for one that cannot be used."""
    return [round(random.gauss(-120, 4), 1) for _ in range(subchannels)]


def transmit(client, slot, subchannels, power_dbm):
    """Take a sample and send it at these powers. Returns whether it was acknowledged."""
    # Here MQTT stands in for the radio.
    client.publish(f"{root}/update/{sensor_id}", json.dumps({"slot": slot, "value": random.gauss(20, 1)}))
    return True


def on_connect(client, userdata, flags, reason, properties):
    # Here, so that it happens again after a reconnect.
    client.subscribe([(f"{root}/config", 0), (f"{root}/slot", 0), (f"{root}/cmd/{sensor_id}", 0)])


def on_message(client, userdata, message):
    global subchannels, current_slot, asleep
    body = json.loads(message.payload or "null")
    if body is None:  # a retained message was cleared
        return
    if message.topic == f"{root}/config":
        subchannels = body["radio"]["subchannels"]
    elif message.topic == f"{root}/slot" and subchannels and body["slot"] not in asleep:
        current_slot = body["slot"]
        client.publish(f"{root}/csi/{sensor_id}", json.dumps({"slot": current_slot, "gain_db": measure_channel()}))
    elif body.get("sample") and body["slot"] == current_slot:  # a late command is a wrong command
        acknowledged = transmit(client, current_slot, body["subchannels"], body["power_dbm"])
        if acknowledged:
            asleep = range(current_slot, body.get("wake_slot", 0))


client = Client(CallbackAPIVersion.VERSION2)
client.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.on_connect, client.on_message = on_connect, on_message
client.connect_async(host, int(port))
client.loop_forever(retry_first_connection=True)
