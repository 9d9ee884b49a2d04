"""The timers that people deploy, as rivals to the controller. They are given every advantage.

Each has the longest period that, in hindsight, meets its limit and any deadline. It retries in every slot until it gets
through, resends a sample that costs more than a packet, and never collides. It hears every acknowledgement, and pays
only for a plain one, although it learns the gain from it.
"""

from aoi_simulator.studies.timers.runs import DEPLOYABLE, TIMERS, TimerName, play

__all__ = ["DEPLOYABLE", "TIMERS", "TimerName", "play"]
