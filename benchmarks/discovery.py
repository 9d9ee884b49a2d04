"""Home Assistant's discovery for 3,000 devices on a default Mosquitto, which drops what overflows a reader's queue."""

import math
import signal
import time

from aoi_adapters.publishing.discovery import BIRTH_TOPIC, CONFIGS_PER_DEVICE
from tests.lorawan import APPLICATION
from tests.players import Tap
from tests.processes import Daemon, Mosquitto, until

DEVICES = 3000
SLOW_CONFIGS_PER_S = 1000
CONFIGS = DEVICES * CONFIGS_PER_DEVICE
ALL_CONFIGS = "homeassistant/+/+/+/config"


class Subscriber(Tap):
    """Keeps the topics of the configs that stand, and can take as long over each as a busy Home Assistant."""

    def __init__(self, broker, configs_per_s=math.inf):
        self.standing, self._each_s, self._free_at = set(), 1 / configs_per_s, 0.0
        super().__init__(broker.port, "none")
        self.client.on_message = self._take
        self.client.subscribe(ALL_CONFIGS)

    def _take(self, client, userdata, message):
        (self.standing.add if message.payload else self.standing.discard)(message.topic)
        self._free_at = max(self._free_at, time.monotonic() - 0.1) + self._each_s
        time.sleep(max(self._free_at - time.monotonic(), 0))


def seconds_until(subscriber, configs):
    began = time.monotonic()
    until(lambda: len(subscriber.standing), holds=lambda count: count == configs)
    return time.monotonic() - began


def retained(broker):
    """How many configs a new subscriber is sent."""
    with Subscriber(broker) as subscriber:
        seen = -1
        while seen != (seen := len(subscriber.standing)):
            time.sleep(2)
    return seen


def main(folder):
    sensors = [{"id": f"{number + 1:016x}", "max_mean_age": "15m"} for number in range(DEVICES)]
    sections = {"radio": None, "slot": None, "lorawan": {"server": "chirpstack", "application": APPLICATION}}
    with Mosquitto(folder) as broker, Subscriber(broker) as witness:
        daemon = Daemon(folder / "daemon", broker.url, sensors, publish_state={"home_assistant": True}, **sections)

        def change(how, **sections):
            daemon.configure(**sections)
            if how == "reload":
                daemon.send(signal.SIGHUP)
            else:
                daemon.stop()
                daemon.start()

        with daemon:
            print(f"all {CONFIGS:,} configs are published in {seconds_until(witness, CONFIGS):.0f} s")
            print(f"a late subscriber gets {retained(broker):,}")
            for configs_per_s, reading in [(math.inf, "at full speed"), (SLOW_CONFIGS_PER_S, "slowly")]:
                with Subscriber(broker, configs_per_s) as late:
                    late.client.publish(BIRTH_TOPIC, "online")
                    took_s = seconds_until(late, CONFIGS)
                print(f"one that announces itself and reads {reading} gets all, in {took_s:.0f} s")
            for how in ("reload", "restart"):
                change(how, publish_state={"home_assistant": False})
                took_s = seconds_until(witness, 0)
                print(f"turned off by a {how}: {retained(broker)} are left after {took_s:.0f} s")
                change(how, publish_state={"home_assistant": True})
                seconds_until(witness, CONFIGS)
            change("restart", sensors=sensors[::2])
            print(f"half are removed while it is stopped: cleared in {seconds_until(witness, CONFIGS // 2):.0f} s")
