"""A roof of PV panels."""

import copy
from typing import Self

import numpy as np

from drivers.series import HOUR
from drivers.vocabulary import Command
from simulators.plant.conditions import Conditions

CELL_RISE_K_PER_W_M2 = 0.03
LOSS_PER_K = 0.004
SYSTEM_EFFICIENCY = 0.88  # wiring, dirt, mismatch and the inverter


class Roof:
    def __init__(
        self, peak_kw: float, conditions: Conditions, tilt_deg: float = 35.0, turn_deg: float = 0.0
    ) -> None:
        light_w_m2 = conditions.on_plane_w_m2(tilt_deg, turn_deg)
        cell_c = conditions.outdoor_c + CELL_RISE_K_PER_W_M2 * light_w_m2
        share = light_w_m2 / 1000 * (1 - LOSS_PER_K * (cell_c - 25)) * SYSTEM_EFFICIENCY
        self.peak_kw = peak_kw
        self.available_kw = peak_kw * np.clip(share, 0.0, 1.0)
        self.power_kw = self.produced_kwh = self.curtailed_kwh = 0.0

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return copy.copy(self)  # the series never changes

    def offer_kw(self, command: Command | None, slot: int) -> float:
        available_kw: float = self.available_kw.item(slot)
        if command is None or command.limit_kw is None:
            return available_kw
        return min(available_kw, max(command.limit_kw, 0.0))

    def produce(self, power_kw: float, slot: int, seconds: float) -> None:
        self.power_kw = power_kw
        self.produced_kwh += power_kw * seconds / HOUR
        self.curtailed_kwh += (self.available_kw.item(slot) - power_kw) * seconds / HOUR
