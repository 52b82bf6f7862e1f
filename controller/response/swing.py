"""What a plan's step means hide: devices that cycle, and devices that choose their own moments."""

from collections.abc import Set

import numpy as np

from controller.planner.plan import BatterySchedule, LoadSchedule, Plan
from drivers.series import Array

OWN_START_K = 0.8  # a device on its own thermostat may start this far above the level that it holds


def loads_swing_kw(plan: Plan, sign: float, wilful: Set[str]) -> Array:
    """How far cycling loads take the grid power above its mean, or under it for a `sign` of -1.

    The `wilful` take only a setpoint, and may meet it by cycling at full power.
    """
    swing_kw = np.zeros(len(plan.horizon))
    steady = 0.96 if sign > 0 else 0.88  # far steps keep a tenth of the power in reserve
    for name, schedule in plan.schedules.items():
        if isinstance(schedule, LoadSchedule):
            whole = schedule.on_off or name in wilful
            on_kw = schedule.max_kw if whole else np.minimum(schedule.min_kw, schedule.max_kw)
            cycling = (schedule.power_kw > 0.04 * on_kw) & (schedule.power_kw < steady * on_kw)
            if sign > 0 and schedule.blocked is not None:
                store = schedule.store
                held = store.low if schedule.own_hold is None else schedule.own_hold
                cycling |= ~schedule.blocked & (store.level < held + OWN_START_K)
            swing_kw += cycling * (on_kw - schedule.power_kw if sign > 0 else schedule.power_kw)
    return swing_kw


def swing_kw(plan: Plan, sign: float, wilful: Set[str]) -> Array:
    """The same, less what batteries absorb."""
    batteries = (each for each in plan.schedules.values() if isinstance(each, BatterySchedule))
    absorbed_kw = sum(each.max_kw + sign * each.power_kw for each in batteries)
    return np.maximum(loads_swing_kw(plan, sign, wilful) - absorbed_kw, 0.0)
