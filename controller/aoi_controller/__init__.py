"""Age-of-Information control: radio maths, solvers, policies and the cell. No I/O, clock or threads."""

from aoi_controller.radio import Radio
from aoi_controller.slot_view import SlotView
from aoi_controller.solvers.allocation import Allocation, solve_slot

__all__ = ["Allocation", "Radio", "SlotView", "solve_slot"]
