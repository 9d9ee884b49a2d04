"""The real command, between a real broker and a pseudo-terminal on which the test plays the sink."""

import contextlib
import itertools
import os
import signal
import tty

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.key_file import key_path, write_key
from tests.adapters.bridge.sinks import SECTIONS, UNSTARTED, booking, heard, holds, keyed_holds, starts, status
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


def updates_of_s1(daemon):
    return daemon.status()["sensors"]["s1"]["updates"]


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

                def updates_of(sensor_id, tag=0):
                    bridge.next_slot(f"test/{sensor_id}", tag)
                    tap.client.publish("aoi/test/schedule", "{}")  # as a daemon would
                    return tap.heard(f"update/{sensor_id}")

                until(
                    lambda: updates_of("s1", tag), holds=lambda updates: 12 in [one.get("booking") for one in updates]
                )

                daemon.configure(slot={"clock": "timer"})
                bridge.send(signal.SIGHUP)
                bridge.logs("reload refused")
                daemon.configure(slot={"clock": "gateway"}, sensors=[{"id": "new", "max_mean_age_s": 15}])
                bridge.send(signal.SIGHUP)
                until(lambda: updates_of("new"))
    assert bridge.process.poll() == 0
    assert "Traceback" not in bridge.log_path.read_text()


def test_it_waits_for_an_embedded_broker_and_keeps_the_newest_sample_while_that_moves(tmp_path):
    daemon = daemon_of(tmp_path, None)
    with Bridge(daemon) as bridge, bridge.plugged_in():
        bridge.logs("waiting for `aoictl run`")
        with daemon:
            until(lambda: (bridge.next_slot("test/kühlraum"), daemon.status()["slot"] >= 100)[1])
        bridge.logs("no connection to the broker")
        bridge.next_slot()
        bridge.next_slot()
        with daemon:
            until(lambda: (bridge.next_slot("test/kühlraum"), updates_of_s1(daemon))[1])
            assert updates_of_s1(daemon) == 1


def test_a_reload_takes_up_a_new_key_and_a_revocation(tmp_path, mosquitto):
    def reload_with(key):
        write_key(key_path(daemon.config), key)
        bridge.send(signal.SIGHUP)
        expected = key.sensor_key("test", "s1")
        until(lambda: (0, expected.id, expected.secret) in keyed_holds(bridge.ask(status(next(bridge.slots)))))
        return expected

    daemon, cell_key = daemon_of(tmp_path, mosquitto.url), CellKey.generate()
    with Bridge(daemon) as bridge, bridge.plugged_in(), Tap(mosquitto.port) as tap:
        bridge.logs("the radio link is open")
        old, new = reload_with(cell_key), reload_with(cell_key.with_revoked("s1"))
        tap.messages.clear()
        until(lambda: (bridge.ask(status(next(bridge.slots))), tap.heard("csi"))[1])
        slot = next(bridge.slots)
        bridge.ask(heard(slot, value=b"1") + heard(slot, value=b"2", key_id=old.id))
        bridge.ask(heard(slot, value=b"3", key_id=new.id))
        assert [update["value"] for update in until(lambda: tap.heard("update/s1"))] == [3]
    log = bridge.log_path.read_text()
    assert "the radio link is secured" in log
    assert [key for key in (cell_key, old, new) if key.secret.hex() in log] == []
