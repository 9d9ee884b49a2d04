"""A cell's radios in the form that the solvers work on.

The solvers know only water-filling. A radio with a level table is shown to them as an ideal one on a single
subchannel, with a load of one bit and a noise floor equal to its cost. Its power is then that cost, so they minimise
it exactly.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.radio.level_table import LevelTable
from aoi_controller.radio.radio import NATS_PER_DB, UNLIMITED_W, Radio

_level_table_of = lru_cache(maxsize=256)(LevelTable)


class RadioTable:
    """Many radios, as one array for each property."""

    def __init__(self, table: Floats, has_levels: bool, has_width_limit: bool, level_tables: list[LevelTable]) -> None:
        self._table = table
        self.load_nats: Floats = table[0]
        self.log_noise: Floats = table[1]
        self.min_w: Floats = table[2]
        self.max_w: Floats = table[3]
        self.step_db: Floats = table[4]  # 0: continuous
        self.max_subchannels: Floats = table[5]
        self.overhead_w: Floats = table[6]  # a sample's fixed energy, spread over the airtime
        self.has_levels = has_levels  # a minimum or steps: water-filling alone is not enough
        self.has_width_limit = has_width_limit
        self.level_tables = level_tables  # the table's last row counts them from 1

    @classmethod
    def of(cls, radios: Sequence[Radio]) -> Self:
        level_tables: list[LevelTable] = []
        rows: dict[Radio, tuple[float, ...]] = {}
        for radio in set(radios):
            if radio.has_level_table:
                level_tables.append(_level_table_of(radio))
                rows[radio] = (math.log(2), 0, 0, UNLIMITED_W, 0, 1, 0, len(level_tables))
                continue
            rows[radio] = (
                radio.load * math.log(2),
                math.log(radio.noise_w),
                radio.lowest_level_w,
                radio.highest_total_w,
                radio.power_step_db or 0.0,
                min(radio.max_subchannels or radio.subchannels, radio.subchannels),
                (radio.sample_energy_j + (radio.exchange_energy_j or 0.0)) / radio.airtime_s,
                0,
            )
        table = np.array([rows[radio] for radio in radios], dtype=float).reshape(-1, 8).T.copy()
        return cls(table, bool(table[[2, 4]].any()), any(radio.max_subchannels for radio in rows), level_tables)

    def __getitem__(self, rows: Ints) -> "RadioTable":
        return RadioTable(self._table.take(rows, axis=1), self.has_levels, self.has_width_limit, self.level_tables)

    def log_floor(self, gain_db: Floats) -> Floats:
        """ln(noise / gain) for each sensor and subchannel; NaN or inf where that is unusable."""
        log_floor = gain_db * -NATS_PER_DB
        log_floor += self.log_noise[:, None]
        for number, level_table in enumerate(self.level_tables, 1):
            rows = self._table[7] == number
            log_floor[rows] = level_table.log_cost_w(gain_db[rows])
        return log_floor

    def radiated_w(self, gain_db: Floats, samplers: Ints, power_w: Floats) -> Floats:
        """What to transmit, given a solver's powers for the samplers, (samplers, subchannels)."""
        for number, level_table in enumerate(self.level_tables, 1):
            used = (self._table[7, samplers, None] == number) & (power_w > 0)
            power_w = np.where(used, level_table.radiated_w(gain_db[samplers]), power_w)
        return power_w

    def packet_w(self, samplers: Ints, radiated_w: Floats) -> Floats:
        """What each one's sample and packet draw, spread over the airtime, given its total radiated power."""
        packet_w = radiated_w + self.overhead_w[samplers]
        for number, level_table in enumerate(self.level_tables, 1):
            rows = self._table[7, samplers] == number
            packet_w[rows] = level_table.packet_w(radiated_w[rows])
        return packet_w
