"""The ways in which a simulated fleet can fall short of the paper's."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Self


def _chance() -> Any:
    return field(default=0.0, metadata={"range": (0, 1)})


def _slots(least: int) -> Any:
    return field(default=least, metadata={"range": (least, 10**9)})


@dataclass(frozen=True, kw_only=True)
class Faults:
    report_loss: float = _chance()
    report_late: float = _chance()  # sent with the next slot's reports
    report_duplicate: float = _chance()
    report_every: int = _slots(1)
    estimation_error_db: float = field(default=0.0, metadata={"range": (0, 100)})  # standard deviation
    update_loss: float = _chance()  # the packet is lost, and the gateway says so
    update_silent: float = _chance()  # the packet is lost, and nobody says so
    update_late: float = _chance()
    update_delay_slots: int = _slots(1)  # of a late update
    gateway_gap: float = _chance()  # the gateway radio skips a slot's batch
    gateway_restart_every: int = _slots(0)  # its counter returns to 0 this often
    dead: tuple[tuple[str, int, int], ...] = ()  # (sensor id, first slot, slot of its return)

    @classmethod
    def parse(cls, settings: Iterable[str]) -> Self:
        """From `name=value` texts, such as `update_loss=0.2` or `dead=s3:1000:6000`."""
        known = {one.name: one for one in fields(cls)}
        values: dict[str, Any] = {"dead": ()}
        for setting in settings:
            name, _, text = setting.partition("=")
            name = name.replace("-", "_")
            if name not in known:
                nearest = difflib.get_close_matches(name, known, 1) or list(known)
                raise ValueError(f"unknown fault {name!r}; try {', '.join(nearest)}")
            low, high = known[name].metadata.get("range", (-math.inf, math.inf))
            try:
                if name == "dead":
                    sensor_id, first, end = text.rsplit(":", 2)
                    values[name] += ((sensor_id, int(first), int(end)),)
                    continue
                values[name] = int(text) if known[name].type is int else float(text)
                if not low <= values[name] <= high:
                    raise ValueError
            except ValueError:
                form = "ID:FIRST_SLOT:END_SLOT" if name == "dead" else f"a number from {low} to {high}"
                raise ValueError(f"fault {name} takes {form}, not {text!r}") from None
        return cls(**values)
