"""Hearthflex's planner on the benchmark's house, with its ordinary settings."""

import math
from itertools import accumulate

import numpy as np

from controller.outlook import PriceOutlook, TankOutlook, Taper, ZoneOutlook
from controller.planner.assets.battery import Storage
from controller.planner.assets.pv import Solar
from controller.planner.assets.tank import Tank
from controller.planner.assets.zone import Zone
from controller.planner.horizon import Horizon
from controller.planner.planner import Planner, Problem
from controller.planner.solvers.switching import Dwell
from controller.site import Battery
from drivers.series import HOUR
from speed import house
from speed.timing import timed

STEP_S = house.STEP_H * HOUR
BATTERY = Battery(
    profile="rig",
    capacity_kwh=house.BATTERY_KWH,
    max_power_kw=house.BATTERY_KW,
    min_soc=house.SOC[0],
    max_soc=house.SOC[1],
    efficiency=house.EFFICIENCY,
    wear_per_kwh=house.WEAR_PER_KWH,
)
# The continuous mode that gives the house's steps exactly.
RATE_PER_H = -math.log(house.ROOM_KEPT) / house.STEP_H
GAIN_K_PER_KWH = RATE_PER_H / house.LOSS_KW_PER_K
NO_TAPER = Taper(np.array([house.HEAT_PUMP_KW]), np.ones(1))


class Ours:
    def __init__(self, on_off):
        self.planner, self.problems = Planner(), []
        self._on_off, self._running = on_off, (False, False)

    def replan(self, step, state, forecast):
        def work():
            problem = self._problem(step, state, forecast)
            return problem, self.planner.plan(problem).schedules

        (problem, schedules), spent = timed(work)
        self.problems.append(problem)
        powers = [float(schedules[name].power_kw[0]) for name in ("heat_pump", "tank", "battery")]
        self._running = powers[0] > 0, powers[1] > 0
        return [house.Powers(*powers)], spent

    def _problem(self, step, state, forecast):
        ones = np.ones(len(forecast.buy))
        horizon = Horizon.between(STEP_S * np.arange(step, step + len(ones) + 1))
        unheated_c = accumulate(
            forecast.outdoor_c.tolist(),
            lambda room_c, outdoor_c: outdoor_c + house.ROOM_KEPT * (room_c - outdoor_c),
            initial=state.room_c,
        )
        most_kw, cop, none = house.HEAT_PUMP_KW * ones, house.COP * ones, 0 * ones
        zone = ZoneOutlook(
            room_c=state.room_c,
            unheated_c=np.array(list(unheated_c)[1:]),
            rates_per_h=np.array([RATE_PER_H]),
            gains_k_per_kwh=np.array([GAIN_K_PER_KWH]),
            max_power_kw=most_kw,
            cop=cop,
            taper=NO_TAPER,
            present_share=1.0,
            cooling_cop=cop,
            burst_kw=0.0,
            margin_k=none,
            deepest_setback_k=10.0,
        )
        draw_kw = forecast.draw_kw + house.TANK_LOSS_KW
        tank = TankOutlook(state.tank_c, house.TANK_KWH_PER_K, 0.0, 18.0, 1.0, house.TANK_KW, draw_kw, none)
        pump_keys, tank_keys = (
            {"on_off": True, "dwell": Dwell(STEP_S, STEP_S, on)} if self._on_off else {}
            for on in self._running
        )
        assets = [
            Zone("heat_pump", zone, house.ROOM_C[0] * ones, house.ROOM_C[1] * ones, **pump_keys),
            Tank("tank", tank, house.TANK_C[0] * ones, house.TANK_C[1] * ones, **tank_keys),
            Storage("battery", BATTERY, state.soc),
            Solar("roof", forecast.pv_kw, curtailable=False),
        ]
        prices = PriceOutlook(forecast.buy, forecast.sell, horizon.end)
        return Problem(horizon, prices, forecast.load_kw, assets, house.GRID_KW, house.GRID_KW)
