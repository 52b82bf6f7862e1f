"""The heat pump's own control: a programmable room thermostat with a heating curve and optimum start."""

import numpy as np

from drivers.series import HOUR, Array
from simulators.plant.conditions import SLOT_S, Conditions
from simulators.plant.heat_pump import HeatPump
from simulators.plant.house import AIR, CORE, Fabric, modes

OFFSET_K = 0.3  # inside the comfort bound, so that ripple and the sensor's error stay within it
BAND_K = 1.0  # the error that calls for full load
FREE_HEAT_K = 3.0  # what people and appliances add to the room
RESET_H = 3.0
CYCLE_H = 0.5
LONGEST_START_H = 24.0
START_RESERVE = 0.3  # of the unit's spare heat; a steeper start costs more, since it warms the emitter
SLOW_EMITTER_H = 3.0


def optimum_start_c(fabric: Fabric, pump: HeatPump, conditions: Conditions, cooling: bool) -> Array:
    """The schedule's bound, approached early enough to be reached at the present outdoor temperature.

    It is commissioned with the true step response, as a self-learning thermostat is after some weeks.
    A slab cannot follow a daily schedule, so it is held at the strictest bound of the coming day.
    """
    sign = -1.0 if cooling else 1.0
    bound = -conditions.high_c if cooling else conditions.low_c
    grid_c = np.arange(-40.0, 51.0, 2.0)
    full_kw = [
        abs(pump.mean_heat_kw(1.0, each, 12.0 if cooling else 42.0, cooling)) for each in grid_c.tolist()
    ]
    need_k = np.maximum(bound.max() - sign * (conditions.outdoor_c + FREE_HEAT_K), 0.0)
    spare_kw = np.interp(conditions.outdoor_c, grid_c, full_kw) - fabric.loss_kw_per_k * need_k
    spare_kw = START_RESERVE * np.maximum(spare_kw, 0.0) * (fabric.emitter_lag_h < SLOW_EMITTER_H)
    rates_per_h, shapes = modes(fabric)
    target = bound.copy()
    for ahead in range(1, int(LONGEST_START_H * HOUR / SLOT_S)):
        rise_k_per_kw = (
            shapes[AIR] * shapes[CORE] @ (-np.expm1(-rates_per_h * ahead * SLOT_S / HOUR) / rates_per_h)
        )
        np.maximum(target[:-ahead], bound[ahead:] - spare_kw[:-ahead] * rise_k_per_kw, out=target[:-ahead])
    return sign * (target + OFFSET_K)


class Thermostat:
    """Heating curve plus PI. Below the unit's least load it runs for that share of the time."""

    def __init__(self, fabric: Fabric, pump: HeatPump) -> None:
        self._pump = pump
        self._loss_kw_per_k = fabric.loss_kw_per_k
        self._reset_h = RESET_H + 3 * fabric.emitter_lag_h
        self._integral = 0.0
        self._owed_h = 0.0
        self._cooling = False

    def load(
        self, target_c: float, cooling: bool, room_c: float, outdoor_c: float, core_c: float, seconds: float
    ) -> float:
        pump, hours, sign = self._pump, seconds / HOUR, -1.0 if cooling else 1.0
        if cooling != self._cooling:
            self._cooling, self._integral, self._owed_h = cooling, 0.0, 0.0
        error = sign * (target_c - room_c) / BAND_K
        need_kw = self._loss_kw_per_k * (target_c - FREE_HEAT_K - outdoor_c)
        curve = max(need_kw / pump.steady_heat_kw(1.0, outdoor_c, core_c, cooling), 0.0)
        wanted = min(max(curve + self._integral, 0.0), 1.0) + error
        if 0 < wanted < 1 and abs(error) < 0.5:
            self._integral = min(max(self._integral + error * hours / self._reset_h, -curve), 0.5)
        least, running = pump.least_load, pump.load > 0
        if wanted <= 0 or wanted >= least:
            self._owed_h, run = 0.0, wanted > 0
        else:
            self._owed_h += (wanted - pump.load) * hours
            swing_h = least * CYCLE_H / 8
            run = self._owed_h > (-swing_h if running else swing_h)
        if pump.unchanged_s < (pump.own_run_s if running else pump.own_rest_s):
            run = running
        return min(max(wanted, least), 1.0) if run else 0.0
