"""The heated (or cooled) zone and its heat pump."""

from dataclasses import dataclass

import numpy as np

from controller.outlook import ZoneOutlook
from controller.planner.assets.base import Costs, Part
from controller.planner.assets.stored_load import Drive, Reservoir, StoredLoad
from controller.planner.plan import Mask
from controller.planner.program import Builder
from controller.planner.solvers.switching import Dwell
from drivers.series import Array

# A kelvin-hour of discomfort costs as much as this many of the dearest kWh. The paper's 500 per Kh binds no
# better, and makes the solver forty times slower at the 99th percentile.
COLD_KWH = 10.0
HOT_KWH = 3.0
BINDING_KWH = 4.0  # at least this, for each kWh of electricity that the room is short for an hour
NARROWEST_BAND_K = 0.4
POWER_RESERVE = 0.1
HOLDING_CAUTION = 2.0  # stored heat is also wasted whenever sun or people bring more than was forecast
LEAK_CAUTION = 0.3  # the least, for heaters whose efficiency does not fall as the house warms
END_VALUE_SHARE = 0.9  # below 1, so that heating at the horizon's end never pays for itself


@dataclass(frozen=True, slots=True)
class Zone:
    name: str
    outlook: ZoneOutlook
    low_c: Array
    """At the end of each step, margins included."""
    high_c: Array
    cooling: bool = False
    min_kw: float = 0.0
    on_off: bool = False
    dwell: Dwell | None = None
    blocked: Mask | None = None
    strictness: float = 1.0

    def add(self, builder: Builder, costs: Costs) -> Part:
        outlook = self.outlook
        low_c, high_c = self.low_c, np.maximum(self.high_c, self.low_c + NARROWEST_BAND_K)
        weight = costs.dearest * self.strictness
        # No penalty for what the heat pump can do nothing about: summer heat, or cold while it cools.
        if self.cooling:
            low_c, cop, below, above = (
                np.minimum(low_c, outlook.unheated_c),
                -outlook.cooling_cop,
                COLD_KWH,
                COLD_KWH,
            )
            needed = outlook.unheated_c[-1] > self.high_c.min()
        else:
            high_c, cop, below, above = np.maximum(high_c, outlook.unheated_c), outlook.cop, COLD_KWH, HOT_KWH
            needed = outlook.unheated_c[-1] < self.low_c.max()
        # In a heavy house a kWh moves the room little, so a kelvin must weigh more for the bound to bind.
        lags_h = np.array([[0.5], [2.0], [6.0]])
        k_per_kwh = float((np.exp(-lags_h * outlook.rates_per_h) @ outlook.gains_k_per_kwh).max())
        weight *= min(max(BINDING_KWH / (COLD_KWH * k_per_kwh * float(np.abs(cop).mean())), 1.0), 10.0)
        tapers = not self.cooling and bool((outlook.taper.shares < 0.99).any())
        # A step that is all on or all off does not show its duty, so the emitter's present warmth prices it.
        near = self.dwell.near_steps(builder.horizon) if tapers and self.on_off and self.dwell else 0
        drive = Drive(
            max_kw=outlook.max_power_kw,
            input_yield=np.append(cop[:near] * outlook.present_share, cop[near:]),
            min_kw=self.min_kw,
            on_off=self.on_off,
            dwell=self.dwell,
            taper=outlook.taper if tapers else None,
            straight_steps=near,
            reserve=POWER_RESERVE,
        )
        # Heat left in a mode is worth the heat that would give the room as many kelvin-hours.
        rates = np.maximum(outlook.rates_per_h, 1e-4)
        steady_k_per_kw = float(outlook.gains_k_per_kwh @ (1 / rates))
        heat_kwh_per_k = 1 / rates / steady_k_per_kw
        value = needed * END_VALUE_SHARE * costs.later / cop[np.abs(cop).argmax()]
        leak_kw_per_k = 1 / steady_k_per_kw / float(np.abs(cop).mean())
        holding_kw_per_k = max(HOLDING_CAUTION * outlook.lift_kw_per_k, LEAK_CAUTION * leak_kw_per_k)
        reservoir = Reservoir(
            now=outlook.room_c,
            free=outlook.unheated_c,
            rates_per_h=outlook.rates_per_h,
            gains=outlook.gains_k_per_kwh,
            low=low_c,
            high=high_c,
            below_cost=below * weight,
            above_cost=above * weight,
            end_value=value * heat_kwh_per_k,
            holding_cost=0.0 if self.cooling else holding_kw_per_k * costs.later,
        )
        load = StoredLoad(self.name, builder, drive, reservoir)
        return load.part(cooling=self.cooling, blocked=self.blocked, own_hold=outlook.own_hold_c)
