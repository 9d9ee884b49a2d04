import json

import pytest

from aoi_simulator.live.protocol_checker import ProtocolChecker
from tests.simulator import sleepers

BOOKING = {"booking": 3, "slot": 1, "every_slots": 4, "resample": True}
BOOKING["attempts"] = [{"after_slots": after, "subchannel": 1, "power_dbm": 0} for after in (0, 1)]


def violations(wakes, on_beacon, on_command=lambda slot: [], after_schedule=lambda slot: []):
    """Of s1 over 40 slots. If it is not booked, it has a command in every fourth."""
    plan = sleepers.plan(wakes, "every_slot")
    checker = ProtocolChecker(plan, "c", ["s1"])

    def say(*messages):
        for topic, body in messages:
            body = {"gain_db": [-70] * plan.subchannels} | body if topic.startswith("csi/") else body
            checker.hear(f"aoi/c/{topic}", json.dumps(body).encode(), False)

    say(("booking/s1", BOOKING))
    for slot in range(40):
        say(("slot", {"slot": slot}), *on_beacon(slot), ("update/s2", {"slot": slot}))
        if slot % 4 == 0 and wakes != "to_send":
            command = {"slot": slot, "sample": True, "subchannels": [0], "power_dbm": [0]}
            say(("cmd/s1", command | ({"wake_slot": slot + 3} if wakes == "to_report" else {})), *on_command(slot))
        say(("schedule", {"slot": slot, "grants": {}}), *after_schedule(slot))
    return checker.violations()


def report(slot, **fields):
    return [("csi/s1", {"slot": slot} | fields)]


def update(slot, **fields):
    return [("update/s1", {"slot": slot} | fields)]


def booked(slot, **fields):
    """The second attempt of each round."""
    return update(slot, **{"booking": 3, "attempt": 1, "subchannel": 1, "tx_dbm": 0} | fields) * (slot % 4 == 2)


@pytest.mark.parametrize(
    "sensor",
    [
        ("every_slot", report, update),
        ("every_slot", report, lambda slot: update(slot, lost=True) * 2),
        ("every_slot", lambda slot: report(slot) + update(slot - 1) * (slot % 4 == 1)),
        ("to_report", lambda slot: report(slot) * (slot % 4 in (0, 3) or slot < 8), update),
        ("to_send", booked),
        ("to_send", update),
    ],
    ids=["obedient", "repeated losses", "updates a slot late", "two lost acknowledgements", "booked", "joiner"],
)
def test_a_sensor_that_keeps_the_protocol_has_no_violations(sensor):
    assert violations(*sensor) == []


@pytest.mark.parametrize(
    ("sensor", "first"),
    [
        (("every_slot", report), "s1: sent no update for a command, 8 times, first in slot 0"),
        (("every_slot", lambda slot: report(slot) + update(slot)), "s1: sent an update without a command"),
        (("every_slot", lambda slot: report(slot) * 2, update), "s1: sent a duplicate report, 40 times"),
        (("every_slot", lambda slot: report(slot + 1), update), "s1: sent a report for a future slot"),
        (("every_slot", lambda slot: [], update, report), "s1: sent a late report"),
        (("every_slot", lambda slot: [], update), "s1: sent no usable report in 40 slots"),
        (("every_slot", report, lambda slot: update(slot + 1)), "s1: sent an update for a future slot"),
        (("every_slot", lambda slot: report(slot, gain_db=[-1]), update), "s1: sent a message that is rejected as wr"),
        (("every_slot", lambda slot: report(str(slot)), update), "s1: sent a message that is rejected as malformed"),
        (("every_slot", lambda slot: [("csi/S1", {"slot": slot})]), "did you mean 's1'"),
        (("to_report", report, update), "s1: never slept until its wake_slot"),
        (("to_send", lambda slot: booked(slot, subchannel=2)), "in slot 2: subchannel 2, where 1 was booked"),
        (("to_send", lambda slot: booked(slot, tx_dbm=8)), "8 dBm, where 0 was booked"),
        (("to_send", lambda slot: booked(slot, attempt=0)), "takes no sample in that slot"),
        (("to_send", lambda slot: booked(slot, booking=2)), "it was given no booking 2"),
    ],
    ids=range(15),
)
def test_each_way_to_break_the_protocol_is_named(sensor, first):
    assert first in violations(*sensor)[0]
