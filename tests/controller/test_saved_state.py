from dataclasses import replace
from typing import Annotated

import numpy as np
import pytest

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column, Resets, columns_of
from aoi_controller.saved_state import Restorer, SavedPlan, SavedState
from tests import cells

PLAN = cells.plan(2, 2)


class Totals:
    packets: Annotated[Floats, Column("packets", "count")]
    debt: Annotated[Floats, Column("debt", "slots²", Resets.WITH_LIMIT)]

    def __init__(self, value=0.0):
        self.packets, self.debt = np.full((2, 2), value)


def saved(*owners):
    state = SavedState(PLAN.ids)
    for owner in (SavedPlan(PLAN), *owners):
        state.add(columns_of(owner))
    return state


def test_a_new_limit_resets_only_the_columns_that_say_so():
    first, second = PLAN.sensors
    restored = Totals()
    Restorer(saved(Totals(7.0)), replace(PLAN, sensors=(first, replace(second, limit_slots=9)))).fill(
        columns_of(restored)
    )
    assert restored.packets.tolist() == [7, 7]
    assert restored.debt.tolist() == [7, 0]


def test_a_misspelt_attribute_is_an_error():
    class Misspelt(Totals):
        pakets: Annotated[Floats, Column("more_packets", "count")]

    with pytest.raises(AttributeError, match="pakets"):
        columns_of(Misspelt())


def test_a_key_that_is_declared_twice_is_an_error():
    with pytest.raises(KeyError, match="packets"):
        saved(Totals(), Totals())
