"""Reads a new config on a thread of its own, because that can take longer than a slot."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from aoi_adapters.config import Config, load_config
from aoi_adapters.config.lorawan import applications_of
from aoi_adapters.errors import InputError
from aoi_adapters.mqtt.access import Access
from aoi_controller.cell import Cell


class Reloaded(NamedTuple):
    """A new config, with all that is slow to make from it."""

    config: Config
    access: Access
    publishing_access: Access | None
    cell: Cell


class Reloader:
    """Does one reload at a time. Requests that come during one lead to one more."""

    def __init__(self) -> None:
        self.wanted = False  # a signal handler may set it
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="reload")
        self._reading: Future[Reloaded] | None = None

    def poll(self, current: Config) -> Future[Reloaded] | None:
        """Returns a reload that has finished, whose result raises if the config is refused."""
        if self._reading is None and self.wanted:
            self.wanted, self._reading = False, self._thread.submit(_read_again, current)
        if self._reading is None or not self._reading.done():
            return None
        finished, self._reading = self._reading, None
        return finished


def _read_again(old: Config) -> Reloaded:
    new = load_config(old.path)
    for key, value in _fixed_at_start(old).items():
        if _fixed_at_start(new)[key] != value:
            raise InputError(f"{old.path}: {key}: changing this takes a restart")
    _ = new.decision_log_path  # raises if it names a variable that is not set
    return Reloaded(new, new.access(), new.publishing_access(), Cell(new.plan))


def _fixed_at_start(config: Config) -> dict[str, object]:
    lorawan = config.settings.lorawan
    return {
        "lorawan.server": lorawan and lorawan.server,
        "lorawan.application": lorawan and set(applications_of(lorawan)),
        "lorawan.topic_prefix": lorawan and lorawan.topic_prefix,
        "cell": config.cell,
        "http.listen": config.listen,
        "state.dir": config.state_dir,
        "mqtt.url (to or from the embedded broker)": bool(config.brokers),
        "mqtt.embedded_port": None if config.brokers else config.settings.mqtt.embedded_port,
        "slot.clock (to or from gateway)": config.plan.timing.clock == "gateway",
    }
