"""The hot-water tank."""

from dataclasses import dataclass

import numpy as np

from controller.outlook import TankOutlook
from controller.planner.assets.base import Costs, Part
from controller.planner.assets.stored_load import Drive, Reservoir, StoredLoad
from controller.planner.plan import Mask
from controller.planner.program import Builder
from controller.planner.solvers.switching import Dwell
from drivers.series import Array

# For each kWh of electricity that the tank is short, or over, for an hour; in the dearest kWh.
SHORT_KWH = 8.0
OVER_KWH = 8.0
END_VALUE_SHARE = 0.9


@dataclass(frozen=True, slots=True)
class Tank:
    name: str
    outlook: TankOutlook
    low_c: Array
    """At the end of each step, reserves included."""
    high_c: Array
    min_kw: float = 0.0
    on_off: bool = False
    dwell: Dwell | None = None
    blocked: Mask | None = None
    strictness: float = 1.0
    cop_loss_per_k: float = 0.0

    def add(self, builder: Builder, costs: Costs) -> Part:
        outlook, hours = self.outlook, builder.horizon.hours
        # A heat pump pays for each kelvin on all that it heats, which acts as a further standing loss.
        lift_kw_per_k = self.cop_loss_per_k * float(outlook.draw_kw @ hours / hours.sum())
        rate_per_h = max((outlook.loss_kw_per_k + lift_kw_per_k) / outlook.capacity_kwh_per_k, 1e-6)
        draw_kw = outlook.draw_kw - lift_kw_per_k * (outlook.temperature_c - outlook.ambient_c)
        growth = np.exp(rate_per_h * np.cumsum(hours))
        drawn_k = draw_kw / outlook.capacity_kwh_per_k * np.diff(growth, prepend=1.0) / rate_per_h
        free_c = outlook.ambient_c + (outlook.temperature_c - outlook.ambient_c - np.cumsum(drawn_k)) / growth
        kwh_per_k = outlook.capacity_kwh_per_k / outlook.cop
        weight = kwh_per_k * costs.dearest * self.strictness
        reservoir = Reservoir(
            now=outlook.temperature_c,
            free=free_c,
            rates_per_h=np.array([rate_per_h]),
            gains=np.array([1 / outlook.capacity_kwh_per_k]),
            low=self.low_c,
            high=np.maximum(np.maximum(self.high_c, self.low_c), free_c),
            below_cost=SHORT_KWH * weight,
            above_cost=OVER_KWH * weight,
            end_value=np.array([END_VALUE_SHARE * costs.later * kwh_per_k]),
        )
        max_kw = np.full(len(hours), outlook.max_power_kw)
        drive = Drive(max_kw, outlook.cop, self.min_kw, self.on_off, self.dwell)
        own_hold = None if outlook.own_hold_c is None else np.full(len(hours), outlook.own_hold_c)
        return StoredLoad(self.name, builder, drive, reservoir).part(blocked=self.blocked, own_hold=own_hold)
