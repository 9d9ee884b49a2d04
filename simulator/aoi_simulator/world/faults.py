"""The ways in which a simulated fleet can fall short of the paper's."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

_SPAN = "FIRST_SLOT:END_SLOT, from slot 1 on"


def _number(default: float, low: float, high: float) -> Any:
    def read(text: str) -> float:
        if not low <= (value := type(default)(text)) <= high:
            raise ValueError
        return value

    return field(default=default, metadata={"read": read, "form": f"a number from {low} to {high}"})


def _chance() -> Any:
    return _number(0.0, 0, 1)


def _slots(least: int) -> Any:
    return _number(least, least, 10**9)


def _repeatable(form: str, read: Callable[[str], object]) -> Any:
    return field(default=(), metadata={"read": read, "form": form})


def _read_outage(text: str) -> tuple[str, int, int]:
    sensor_id, first, end = text.rsplit(":", 2)
    return sensor_id, int(first), int(end)


def _read_span(text: str) -> tuple[int, int]:
    first, end = map(int, text.split(":"))
    if not 0 < first <= end:
        raise ValueError
    return first, end


def _read_jam(text: str) -> tuple[tuple[int, ...], float]:
    listed, share = text.split(":")
    subchannels = tuple(map(int, listed.split(",")))
    if min(subchannels) < 0 or not 0 <= float(share) <= 1:
        raise ValueError
    return subchannels, float(share)


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Each field is one fault, named as `--fault` takes it. The defaults are a fleet with none."""

    report_loss: float = _chance()
    report_late: float = _chance()  # sent with the next slot's reports
    report_duplicate: float = _chance()
    report_every: int = _slots(1)
    estimation_error_db: float = _number(0.0, 0, 100)  # standard deviation
    update_loss: float = _chance()  # the packet is lost, and the gateway says so if it granted it
    update_silent: float = _chance()  # the packet is lost, and nobody says so
    update_late: float = _chance()
    update_delay_slots: int = _slots(1)  # of a late update
    ack_loss: float = _chance()  # the packet arrives, but its sender never learns that
    sensitivity_error_db: float = _number(0.0, -100, 100)  # the receiver needs this much more than the config says
    jam: tuple[tuple[tuple[int, ...], float], ...] = _repeatable("SUBCHANNELS:SHARE, such as 0,1,2:0.5", _read_jam)
    jam_slots: int = _slots(1)  # interference comes and goes in blocks of this length
    gateway_gap: float = _chance()  # the gateway radio skips a slot's batch
    gateway_restart_every: int = _slots(0)  # its counter returns to 0 this often
    gateway_down: tuple[tuple[int, int], ...] = _repeatable(_SPAN, _read_span)  # it hears and says nothing
    dead: tuple[tuple[str, int, int], ...] = _repeatable("ID:FIRST_SLOT:END_SLOT", _read_outage)
    reboot: float = _chance()  # after each packet, of a booked sensor
    join_within_slots: int = _slots(1)  # booked sensors are switched on at random within this many
    downlink_loss: float = _chance()  # of a command to a LoRaWAN device
    deaf: tuple[str, ...] = _repeatable("ID", str)  # a LoRaWAN device that ignores its commands
    controller_down: tuple[tuple[int, int], ...] = _repeatable(_SPAN, _read_span)

    @classmethod
    def parse(cls, settings: Iterable[str]) -> Self:
        """From `name=value` texts, such as `update_loss=0.2` or `dead=s3:1000:6000`."""
        known = {one.name: one for one in fields(cls)}
        values: dict[str, Any] = {}
        for setting in settings:
            name, _, text = setting.partition("=")
            name = name.replace("-", "_")
            if name not in known:
                nearest = difflib.get_close_matches(name, known, 1) or list(known)
                raise ValueError(f"unknown fault {name!r}; try {', '.join(nearest)}")
            try:
                value = known[name].metadata["read"](text)
            except ValueError:
                raise ValueError(f"fault {name} takes {known[name].metadata['form']}, not {text!r}") from None
            values[name] = (*values.get(name, ()), value) if known[name].default == () else value
        return cls(**values)

    @classmethod
    def of(cls, values: Mapping[str, object]) -> Self:
        """From such as `{"update_loss": 0.2, "dead": ["s1:10:60", "s2:10:60"]}`."""
        lists = {name: value if isinstance(value, list | tuple) else [value] for name, value in values.items()}
        return cls.parse(f"{name}={value}" for name, listed in lists.items() for value in listed)

    def gateway_is_down(self, slot: int) -> bool:
        """`slot` is the fleet's own count, from 0."""
        return any(first <= slot < end for first, end in self.gateway_down)

    def outages(self, sensor_id: str) -> list[tuple[int, int]]:
        """Each as its first slot, and the slot of the sensor's return."""
        return sorted((first, end) for name, first, end in self.dead if name == sensor_id)
