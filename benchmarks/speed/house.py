"""A house that both planners can model exactly: one node for the rooms, one for the tank, and a battery.

The steps are EMHASS's own equations. This file needs only numpy, since the peer's process imports it too.
"""

from typing import NamedTuple

import numpy as np

STEP_H, DAY_STEPS = 0.25, 96
LOSS_KW_PER_K, HOUSE_KWH_PER_K, HEAT_PUMP_KW, COP = 0.18, 10.0, 3.0, 3.2
ROOM_C = (20.0, 23.0)
TANK_L, WATER_KJ_PER_L_K, TANK_KW, TANK_LOSS_KW = 200.0, 4.186, 2.3, 0.06
TANK_KWH_PER_K = TANK_L * WATER_KJ_PER_L_K / 3600
TANK_C = (45.0, 65.0)
BATTERY_KWH, BATTERY_KW, EFFICIENCY, WEAR_PER_KWH = 10.0, 5.0, 0.95, 0.02
SOC = (0.1, 0.95)
PV_KWP, GRID_KW = 5.0, 17.0
ROOM_KEPT = 1 - STEP_H * LOSS_KW_PER_K / HOUSE_KWH_PER_K


class Forecast(NamedTuple):
    """One value for each step."""

    buy: np.ndarray
    sell: np.ndarray
    load_kw: np.ndarray
    pv_kw: np.ndarray
    outdoor_c: np.ndarray
    draw_kw: np.ndarray

    def part(self, first, count):
        return Forecast(*(column[first : first + count] for column in self))


class State(NamedTuple):
    room_c: float = 20.5
    tank_c: float = 52.0
    soc: float = 0.3


class Powers(NamedTuple):
    heat_pump_kw: float
    tank_kw: float
    battery_kw: float
    """Positive when charging."""


def advance(state, powers, now):
    """The next state and the step's cost. `now` holds one step's inputs."""
    heat_pump_kw, tank_kw, battery_kw = powers
    room_c = now.outdoor_c + ROOM_KEPT * (state.room_c - now.outdoor_c)
    stored_kwh = STEP_H * battery_kw * (EFFICIENCY if battery_kw > 0 else 1 / EFFICIENCY)
    after = State(
        room_c + STEP_H * COP * heat_pump_kw / HOUSE_KWH_PER_K,
        state.tank_c + STEP_H * (tank_kw - now.draw_kw - TANK_LOSS_KW) / TANK_KWH_PER_K,
        state.soc + stored_kwh / BATTERY_KWH,
    )
    grid_kw = now.load_kw - now.pv_kw + sum(powers)
    bill = grid_kw * (now.buy if grid_kw > 0 else now.sell)
    return after, STEP_H * (bill + WEAR_PER_KWH * max(-battery_kw, 0.0))


def breach_k(state):
    levels = ((state.room_c, ROOM_C), (state.tank_c, TANK_C))
    return max(max(low - level, level - high, 0.0) for level, (low, high) in levels)
