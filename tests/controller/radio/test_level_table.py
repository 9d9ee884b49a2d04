import itertools
from dataclasses import replace

import numpy as np
import pytest

from aoi_controller import solve_slot
from aoi_controller.radio.delivery import delivered
from tests import cells

TABLE = {-20: 4.3, -8: 4.9, 0: 6.4, 8: 16.4}
SOFT = cells.radio(3, 0.004, tx_current_ma=TABLE, sensitivity_dbm=-93.6, exchange_energy_j=40e-6, sample_energy_j=1e-5)
SHANNON = replace(SOFT, sensitivity_dbm=None)


def cost_w(radio, gain_db, level_dbm):
    """Of a delivered sample, by the contract's formula."""
    margin_db = gain_db + level_dbm - radio.threshold_dbm
    if margin_db < 0:
        return np.inf
    chance = delivered(np.array(margin_db)) if radio.sensitivity_dbm else 1
    return (3 * TABLE[level_dbm] / 1e3 + 50e-6 / 0.004) / chance


def test_the_curve_follows_deployed_motes():
    rssi_dbm = np.array([-98, -96, -95, -94, -93, -92, -91, -90, -88, -86, -84, -80])
    measured = [0, 0.149, 0.234, 0.407, 0.636, 0.687, 0.748, 0.86, 0.932, 0.956, 0.974, 0.99]
    assert delivered(rssi_dbm + 93.6) == pytest.approx(measured, abs=0.08)


@pytest.mark.parametrize("solver", ["auto", "exhaustive"])
@pytest.mark.parametrize("radio", [SOFT, SHANNON], ids=["sensitivity", "Shannon's rule"])
def test_the_solvers_minimise_the_whole_cost(radio, solver):
    rng = np.random.default_rng(0)
    for _ in range(15):
        gain_db, worth_w = radio.threshold_dbm + rng.uniform(-12, 25, (4, 3)), rng.uniform(0.02, 0.08, 4)
        profit_w = {
            (k, n): max(worth_w[k] - cost_w(radio, gain_db[k, n], dbm) for dbm in TABLE) for k, n in np.ndindex(4, 3)
        }
        owners = itertools.permutations(range(4), 3)
        best_w = max(sum(max(profit_w[k, n], 0) for n, k in enumerate(owner)) for owner in owners)
        power_w = solve_slot(10 ** (gain_db / 10), worth_w, radio, solver).power_w
        chosen = [(k, n, round(10 * np.log10(power_w[k, n]) + 30)) for k, n in zip(*power_w.nonzero(), strict=True)]
        assert sum(worth_w[k] - cost_w(radio, gain_db[k, n], dbm) for k, n, dbm in chosen) == pytest.approx(
            best_w, abs=5e-4
        )


@pytest.mark.parametrize("solver", ["auto", "greedy", "exhaustive"])
def test_a_radio_with_a_table_shares_a_slot_with_an_ideal_one(solver):
    power_w = solve_slot([[1e-8, 1e-7, 0], [1e-12] * 3], [1, 1], [SOFT, cells.radio(3)], solver).power_w
    assert power_w[0] == pytest.approx([0, 10**-3.8, 0])
    assert (power_w[1] > 0).tolist() == [True, False, True]


def test_an_exchange_is_part_of_an_ideal_radios_cost():
    radio = cells.radio(1, exchange_energy_j=0.01)
    assert [solve_slot([[1e-6]], [worth_w], radio).power_w.any() for worth_w in (0.99, 1.01)] == [False, True]


@pytest.mark.parametrize(
    ("limits", "levels_dbm"),
    [
        ({"tx_current_ma": TABLE, "min_power_dbm": -10, "max_power_dbm": 4}, (-8, 0)),
        ({"min_power_dbm": -5, "max_power_dbm": 5, "power_step_db": 4}, (-4, 0, 4)),
        ({"min_power_dbm": 1, "max_power_dbm": 3.5}, (1.5, 2.5, 3.5)),
        ({}, ()),
    ],
)
def test_the_levels_respect_the_radios_range(limits, levels_dbm):
    assert cells.radio(1, **limits).levels_dbm == levels_dbm


def test_a_sensitivity_alone_needs_no_table_and_no_maximum():
    power_w = solve_slot([[1e-9]], [1], cells.radio(1, sensitivity_dbm=-90)).power_w
    assert 0 <= 10 * np.log10(power_w[0, 0]) + 30 <= 2
