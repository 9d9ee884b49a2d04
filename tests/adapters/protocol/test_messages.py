import json
from dataclasses import fields, replace

import jsonschema

from aoi_adapters.cli import json_schemas
from aoi_adapters.protocol import messages
from aoi_controller import Radio
from aoi_controller.events import Attempt, Booking, Grant, Schedule
from aoi_controller.plan import Plan

IDEAL = Radio(
    subchannels=2, bandwidth_hz=180e3, noise_dbm_per_hz=-174.0, packet_bytes=600, airtime_s=1.0, max_power_dbm=14.0
)


def valid(name, payload):
    jsonschema.validate(message := json.loads(payload), json.loads(json_schemas.schema_text(name)))
    return message


def test_the_config_of_an_ideal_radio_keeps_its_bytes():
    assert messages.config_payload(Plan(()), IDEAL) == (
        b'{"version":1,"slot":{"clock":"timer","duration_s":1.0,"report_window_s":0.5},"radio":{"subchannels":2,'
        b'"bandwidth_hz":180000.0,"noise_dbm_per_hz":-174.0,"packet_bytes":600,"airtime_s":1.0,"max_power_dbm":14.0,'
        b'"min_power_dbm":null,"power_step_db":null,"max_subchannels":null,"snr_gap_db":0.0,"sample_energy_j":0.0}}'
    )


def test_the_config_of_a_real_radio_has_the_keys_that_are_set_and_its_table_as_an_object():
    real = replace(IDEAL, tx_current_ma={8: 16.4, -20: 4.3, 0.5: 6.4}, sleep_current_ua=0.0)
    radio = valid("config", messages.config_payload(Plan(()), real))["radio"]
    assert dict(list(radio.items())[11:]) == {
        "supply_v": 3,
        "tx_current_ma": {"-20": 4.3, "0.5": 6.4, "8": 16.4},
        "sleep_current_ua": 0,
    }
    assert messages.RadioMessage.__struct_fields__ == tuple(field.name for field in fields(Radio))


def test_wake_slot_is_in_the_command_and_the_schedule_only_when_there_is_one():
    commands, whole = messages.schedule_payloads(Schedule(7, [Grant(0, [1], [3.0]), Grant(1, [0], [4.0], 131)]), "ab")
    grants = {
        "a": {"subchannels": [1], "power_dbm": [3]},
        "b": {"subchannels": [0], "power_dbm": [4], "wake_slot": 131},
    }
    assert valid("schedule", whole) == {"slot": 7, "grants": grants}
    assert {one: valid("cmd", payload) for one, payload in commands} == {
        one: {"slot": 7, "sample": True} | grant for one, grant in grants.items()
    }


def test_a_booking_has_all_its_fields():
    booking = Booking(0, 12, 120, 29, False, (Attempt(0, 3, -4), Attempt(1, 9, 8)))
    assert valid("booking", messages.booking_payload(booking)) == {
        "booking": 12,
        "slot": 120,
        "every_slots": 29,
        "resample": False,
        "attempts": [
            {"after_slots": 0, "subchannel": 3, "power_dbm": -4},
            {"after_slots": 1, "subchannel": 9, "power_dbm": 8},
        ],
    }
