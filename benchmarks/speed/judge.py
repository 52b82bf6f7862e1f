"""What a day really cost, by a linear programme that shares no code with either planner.

A day that ends with fuller stores has paid for part of tomorrow. So each day is continued at best from where
it ended, and is charged what that costs more than the same continuation of the best possible day.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from speed import house

LATER_STEPS = 2 * house.DAY_STEPS


def least_costs(state, inputs):
    """The cost of each step of the cheapest way through the inputs."""
    steps, hours = len(inputs.buy), house.STEP_H
    one, before = sparse.eye_array(steps), sparse.eye_array(steps, k=-1)
    first, none = np.arange(steps) == 0, np.zeros(steps)
    heating = -hours * house.COP / house.HOUSE_KWH_PER_K * one
    filling, storing = -hours / house.TANK_KWH_PER_K, hours / house.BATTERY_KWH * one
    # import, export, heat pump, tank heater, charge, discharge, room, tank, state of charge
    rows = [
        [one, -one, -one, -one, -one, one, None, None, None],
        [None, None, heating, None, None, None, one - house.ROOM_KEPT * before, None, None],
        [None, None, None, filling * one, None, None, None, one - before, None],
        [*[None] * 4, -house.EFFICIENCY * storing, storing / house.EFFICIENCY, None, None, one - before],
    ]
    given = [
        inputs.load_kw - inputs.pv_kw,
        (1 - house.ROOM_KEPT) * inputs.outdoor_c + first * house.ROOM_KEPT * state.room_c,
        filling * (inputs.draw_kw + house.TANK_LOSS_KW) + first * state.tank_c,
        first * state.soc,
    ]
    limits_kw = *[house.GRID_KW] * 2, house.HEAT_PUMP_KW, house.TANK_KW, *[house.BATTERY_KW] * 2
    bounds = [*((0.0, most_kw) for most_kw in limits_kw), house.ROOM_C, house.TANK_C, house.SOC]
    costs = hours * np.array([inputs.buy, -inputs.sell, *[none] * 3, none + house.WEAR_PER_KWH, *[none] * 3])
    result = linprog(
        costs.ravel(),
        A_eq=sparse.block_array(rows),
        b_eq=np.concatenate(given),
        bounds=np.repeat(bounds, steps, axis=0),
    )
    if not result.success:
        raise SystemExit(f"these inputs cannot be met inside the bounds: {result.message}")
    return (costs * result.x.reshape(costs.shape)).sum(axis=0)


class Judge:
    def __init__(self, inputs):
        self._later = inputs.part(house.DAY_STEPS, LATER_STEPS)
        best = least_costs(house.State(), inputs.part(0, house.DAY_STEPS + LATER_STEPS))
        self.least_cost = float(best[: house.DAY_STEPS].sum())
        self._least_later = float(best[house.DAY_STEPS :].sum())

    def cost(self, day):
        return day.cost + float(least_costs(day.end, self._later).sum()) - self._least_later
