"""The real command, between a real broker and a pseudo-terminal on which the test plays the sink."""

import contextlib
import itertools
import os
import signal
import tty

from tests.adapters.bridge.sinks import SECTIONS, UNSTARTED, booking, heard, holds, starts, status
from tests.players import Tap
from tests.processes import Daemon, Fork, Process, until


class Bridge(Process):
    def __init__(self, daemon):
        self.config, self.device = daemon.config, daemon.folder / "sink"
        self.log_path = daemon.folder / "bridge.log"
        self.slots = itertools.count(100)

    def start(self):
        self.process = Fork("aoi_adapters", ["bridge", str(self.config), str(self.device)], self.log_path)

    def logs(self, text):
        return until(lambda: self.log_path.exists() and text in self.log_path.read_text())

    @contextlib.contextmanager
    def plugged_in(self):
        self.line, other_end = os.openpty()
        tty.setraw(other_end)
        os.set_blocking(self.line, False)
        self.device.symlink_to(os.ttyname(other_end))
        try:
            yield
        finally:
            self.device.unlink()
            os.close(self.line)
            os.close(other_end)

    def ask(self, data):
        """Returns what the bridge has written since the last time."""
        with contextlib.suppress(BlockingIOError):
            os.write(self.line, data)
            return os.read(self.line, 1 << 16)
        return b""

    def next_slot(self, name="test/s1", tag=0):
        slot = next(self.slots)
        return self.ask(b"noise" + status(slot) + heard(slot, name, tag))


def daemon_of(folder, url):
    daemon = Daemon(folder, url)
    daemon.settings |= SECTIONS
    daemon.configure()
    return daemon


def test_it_outlives_noise_an_unplugged_sink_a_broker_that_restarts_and_a_reload(tmp_path, mosquitto):
    daemon = daemon_of(tmp_path, mosquitto.url)
    with Bridge(daemon) as bridge:
        bridge.logs("No such file or directory")
        with bridge.plugged_in(), Tap(mosquitto.port) as tap:
            assert until(lambda: starts(bridge.ask(UNSTARTED)))[0] == (0, 0, 10**6, 16)
            tap.client.publish("aoi/test/booking/s1", booking(), retain=True)
            tag = until(lambda: dict(holds(bridge.next_slot())).get(0))

        with bridge.plugged_in():
            assert until(lambda: starts(bridge.ask(UNSTARTED)))[0][0] >= 100
            assert until(lambda: holds(bridge.next_slot()))[0] == (0, tag)

            mosquitto.kill()
            mosquitto.start()
            with Tap(mosquitto.port) as tap:
                until(lambda: (bridge.next_slot(tag=tag), tap.heard("update/s1"))[1])
                assert tap.heard("update/s1")[-1]["booking"] == 12

                daemon.configure(slot={"clock": "timer"})
                bridge.send(signal.SIGHUP)
                bridge.logs("reload refused")
                daemon.configure(slot={"clock": "gateway"}, sensors=[{"id": "new", "max_mean_age_s": 15}])
                bridge.send(signal.SIGHUP)
                until(lambda: (bridge.next_slot("test/new"), tap.heard("update/new"))[1])
    assert bridge.process.poll() == 0
    assert "Traceback" not in bridge.log_path.read_text()


def test_it_follows_a_daemon_whose_embedded_broker_moves(tmp_path):
    def reaches_the_daemon(slot):
        bridge.slots = itertools.count(slot)
        return until(lambda: (bridge.next_slot(), daemon.status()["slot"] >= slot)[1])

    with daemon_of(tmp_path, None) as daemon, Bridge(daemon) as bridge, bridge.plugged_in():
        assert reaches_the_daemon(10**6)
        daemon.stop()
        daemon.start()
        assert reaches_the_daemon(10**7)
