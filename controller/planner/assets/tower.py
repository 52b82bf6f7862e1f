"""A water tower and its pump."""

from dataclasses import dataclass

import numpy as np

from controller.outlook import TowerOutlook
from controller.planner.assets.base import Costs, Part
from controller.planner.assets.stored_load import Drive, Reservoir, StoredLoad
from controller.planner.plan import Mask
from controller.planner.program import Builder, Index
from controller.planner.solvers.switching import Dwell
from controller.site import Pump
from drivers.series import DAY, HOUR, Array

# For each kWh of pumping that the tower is short, or over, for an hour; in the dearest kWh.
OUT_OF_BOUNDS_KWH = 8.0
STALE_KWH = 5.0  # for each kWh of pumping that a day's mean level is too high; running dry weighs more
END_VALUE_SHARE = 0.98
FRICTION_PRICE = 0.65  # of the typical one: hard pumping falls in cheap hours, and lets the drive rest
LIFT_KW_PER_L_S_M = 9.81e-3 / 0.7  # at a usual pump's efficiency
M3_PER_H = 3.6  # in one l/s


@dataclass(frozen=True, slots=True)
class Tower:
    """Water stays fresh when a day's outflow is at least `daily_turnover` times the mean stored volume."""

    name: str
    outlook: TowerOutlook
    pump: Pump
    low_m: Array
    """At the end of each step, reserves included."""
    min_kw: float = 0.0
    on_off: bool = False
    dwell: Dwell | None = None
    blocked: Mask | None = None
    strictness: float = 1.0
    day_start: float | None = None
    """The last midnight, and the level's mean since then: the turnover counts by calendar day."""
    mean_level_m: float = 0.0
    bend: float = 0.0
    """The share of the flow for a kW that the pipe's friction takes at full power."""

    def add(self, builder: Builder, costs: Costs) -> Part:
        outlook, pump, hours = self.outlook, self.pump, builder.horizon.hours
        m_per_kwh = outlook.flow_l_s_per_kw * M3_PER_H / pump.area_m2
        drawn_m = outlook.outflow_l_s * hours * M3_PER_H / pump.area_m2
        free_m = outlook.level_m - np.cumsum(drawn_m)
        kwh_cost = costs.dearest / m_per_kwh
        # The level stays linear in power. The water that friction loses is paid for instead.
        friction = 0.0 if self.on_off else FRICTION_PRICE * self.bend / (1 - self.bend)
        curvature = 2 * friction / outlook.max_power_kw
        mean_kw = min(float(drawn_m.sum() / hours.sum()) / m_per_kwh, outlook.max_power_kw)
        kwh_cost += curvature * outlook.max_power_kw / m_per_kwh
        reservoir = Reservoir(
            now=outlook.level_m,
            free=free_m,
            rates_per_h=np.zeros(1),
            gains=np.array([m_per_kwh]),
            low=np.minimum(self.low_m, pump.high_m),
            high=np.maximum(pump.high_m, free_m),
            below_cost=OUT_OF_BOUNDS_KWH * kwh_cost * self.strictness,
            above_cost=OUT_OF_BOUNDS_KWH * kwh_cost * self.strictness,
            end_value=np.array([END_VALUE_SHARE * (costs.later + curvature * mean_kw) / m_per_kwh]),
        )
        drive = Drive(np.full(len(hours), outlook.max_power_kw), 1.0, self.min_kw, self.on_off, self.dwell)
        load = StoredLoad(self.name, builder, drive, reservoir)
        # Water that is pumped early is head that all later water must be lifted against.
        head_per_h = LIFT_KW_PER_L_S_M * mean_kw * outlook.flow_l_s_per_kw * m_per_kwh
        head_cost = head_per_h * (builder.horizon.end - builder.horizon.middles) / HOUR
        piped = builder.power(f"{self.name}.piped", 0.0, np.inf, head_cost, curvature=curvature)
        builder.constrain(f"{self.name}.piped", 0.0, np.inf, (piped, 1.0), (load.power, -1.0))
        if pump.daily_turnover:
            first_day = builder.horizon.share_within(builder.horizon.now, builder.horizon.now + DAY)
            highest_m = float(drawn_m @ first_day) * 24 / float(hours @ first_day) / pump.daily_turnover
            self._limit_mean_level(
                builder, load.modes[0], free_m, highest_m, STALE_KWH * kwh_cost, load.scale
            )
        return load.part(blocked=self.blocked)

    def _limit_mean_level(
        self, builder: Builder, added: Index, free_m: Array, highest_m: float, cost: float, scale: float
    ) -> None:
        horizon = builder.horizon
        first = horizon.now if self.day_start is None else self.day_start
        for day, start in enumerate(np.arange(first, horizon.end, DAY).tolist()):
            past_h = max(horizon.now - start, 0.0) / HOUR
            step_h = horizon.share_within(start, start + DAY) * horizon.hours
            weights = (step_h + np.append(step_h[1:], 0.0)) / 2 / 24  # the trapezoid rule
            known = (
                past_h * self.mean_level_m + step_h[0] / 2 * self.outlook.level_m
            ) / 24 + weights @ free_m
            allowed = highest_m * (past_h + step_h.sum()) / 24
            stale = builder.scalar(f"{self.name}.stale{day}", 0.0, np.inf, cost / scale)
            builder.constrain_sum(
                f"{self.name}.turnover{day}",
                -np.inf,
                float(allowed - known),
                (added, weights),
                (stale, -1 / scale),
                scale=scale,
            )
