"""Noticing a gateway radio that has stopped."""

from structlog.testing import capture_logs

from aoi_adapters.monitoring.gateway_monitor import GatewayMonitor
from tests.adapters.monitoring.views import gateway_cell, run


def test_the_radio_is_called_silent_only_for_time_in_which_it_could_have_been_heard():
    cell, monitor, verdicts = run(gateway_cell(), 20), GatewayMonitor("aoi/c/csi"), []
    with capture_logs() as lines:
        for listening, now in ((True, 19), (False, 100), (True, 101), (True, 112), (True, 113)):
            monitor.review(cell, listening, now)
            verdicts.append(monitor.silent)
        monitor.review(run(cell, 95), True, 114)
    assert verdicts == [False, False, False, True, True]
    assert not monitor.silent
    assert [line["event"].partition(":")[0] for line in lines] == [
        "the gateway radio is silent",
        "the gateway radio is back",
    ]
