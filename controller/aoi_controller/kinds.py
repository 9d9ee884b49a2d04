"""The kinds of sensor, by their names in the config and in /status. Other code asks a `Kind`, and compares no names."""

from typing import Literal, NamedTuple

Wakes = Literal["every_slot", "to_report", "to_send"]
KindName = Literal[Wakes, "on_interval"]


class Kind(NamedTuple):
    """All that the rest of the program knows of a kind of sensor."""

    code: int  # in state.json, so it never changes once released
    sleeps: bool  # between its samples
    reports: bool = False  # it reports its channel, and is granted slot by slot
    is_booked: bool = False  # it sends as a booking says
    is_lorawan: bool = False  # it sends by its own timer, through a network server


KINDS: dict[KindName, Kind] = {
    "every_slot": Kind(0, sleeps=False, reports=True),
    "to_report": Kind(1, sleeps=True, reports=True),
    "to_send": Kind(2, sleeps=True, is_booked=True),
    "on_interval": Kind(3, sleeps=True, is_lorawan=True),
}
