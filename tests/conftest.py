import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the daemon does

import pytest
from hypothesis import HealthCheck, settings

from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker
from tests.processes import Daemon, Mosquitto, which

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
Daemon.command = None
# A shell's background job ignores Ctrl-C, and the children that we interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """Tests that mostly wait go first, so that those that compute fill the cores meanwhile."""
    items.sort(key=lambda item: item.path.parent.name != "integration")


@pytest.fixture
def need():
    def need(tool, found=None):
        if not (found := which(tool) if found is None else found):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")
        return found

    return need


@pytest.fixture
def mosquitto(need, tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """Each kind in turn."""
    if request.param == "mosquitto":
        yield request.getfixturevalue("mosquitto")
        return
    with EmbeddedBroker() as embedded:
        embedded.url, embedded.port = str(embedded.address), embedded.address.port
        yield embedded
