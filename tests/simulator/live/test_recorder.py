import json

import numpy as np

from aoi_simulator.live import recorder
from tests import cells


def test_a_recording_has_the_reports_that_the_daemon_used(monkeypatch):
    callbacks, slots = [], []
    monkeypatch.setattr(recorder, "BrokerConnection", lambda *arguments, **_: callbacks.append(arguments[3]))
    recording = recorder.Recorder(cells.plan(2, 1), "c", None, lambda _, gain_db: slots.append(gain_db), None)
    for topic, message in [
        ("slot", {"slot": 7}),
        ("csi/s1", {"slot": 7, "gain_db": [-70]}),
        ("csi/s1", {"slot": 7, "gain_db": [-1]}),
        ("csi/s1", {"slot": 8, "gain_db": [-2]}),
        ("csi", {"slot": 7, "sensors": {"s1": {"gain_db": [-3]}, "s2": {"gain_db": [-80]}}}),
        ("slot", {"slot": 8}),
        ("csi/s1", {"slot": 8, "gain_db": [-71]}),
        ("csi/s2", {"slot": 8, "gain_db": [None]}),
        ("csi/s2", {"slot": 8, "gain_db": [-4]}),
    ]:
        callbacks[0](f"aoi/c/{topic}", json.dumps(message).encode(), False)
    recording.finish()
    np.testing.assert_array_equal(np.squeeze(slots), [[-70, -80], [-71, np.nan]])
