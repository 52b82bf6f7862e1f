"""The generated inputs, and a planner's day in closed loop."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from drivers.series import HOUR
from simulators.plant.conditions import SLOT_S
from simulators.plant.pv import Roof
from simulators.plant.tank import COLD_C, TAP_C
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs, price_arrays
from speed import house

DATE = "2024-03-05"  # a working day that needs heat and has sun


class Day(NamedTuple):
    cost: float
    end: house.State
    breach_k: float
    spent: list


def generate(date, days, seed=0):
    site, step_s = HOMES["family-house"].site, house.STEP_H * HOUR
    start = datetime.fromisoformat(date).replace(tzinfo=site.zone).timestamp()
    inputs, steps, slots = make_inputs(site, start, days, seed), days * house.DAY_STEPS, int(step_s / SLOT_S)
    given = inputs.conditions
    draw_kw = given.draw_l_s * house.WATER_KJ_PER_L_K * (TAP_C - COLD_C)
    columns = given.load_kw, Roof(house.PV_KWP, given).available_kw, given.outdoor_c, draw_kw
    return house.Forecast(
        *price_arrays(inputs.prices, start + step_s * np.arange(steps)),
        *(np.asarray(column)[: steps * slots].reshape(steps, slots).mean(axis=1) for column in columns),
    )


def run_day(planner, inputs, *, horizon=house.DAY_STEPS, every=1, steps=house.DAY_STEPS):
    """Forecasts come true, so a plan can be followed for `every` steps."""
    state, cost, breach_k, spent = house.State(), 0.0, 0.0, []
    for step in range(steps):
        if step % every == 0:
            plan, took = planner.replan(step, state, inputs.part(step, horizon))
            spent.append(took)
        now = house.Forecast(*(float(column[step]) for column in inputs))
        state, step_cost = house.advance(state, plan[step % every], now)
        cost, breach_k = cost + step_cost, max(breach_k, house.breach_k(state))
    return Day(cost, state, breach_k, spent)
