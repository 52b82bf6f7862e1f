"""The community as a controller meets it: the plants, their record, and each home's next horizon."""

import numpy as np

from drivers.series import MINUTE, Array
from simulators.studies.community import mpc
from simulators.studies.community.cases import (
    HOLD_STEPS,
    HORIZON_STEPS,
    RUN_STEPS,
    SET_POINTS_C,
    STEP_H,
    Case,
)
from simulators.studies.community.days import DAYS
from simulators.studies.community.models import MEMORY, identify
from simulators.studies.community.plant import Plant

PI_GAIN, PI_INTEGRAL_S, PI_HYSTERESIS_K = 0.35, 1800.0, 0.2  # Table 1
SETBACK_C = 16.0
END_WEIGHT = 10.0
"""The paper allows no slack in the horizon's last 15 minutes; a high cost does that and always has a plan."""


class Community:
    """The plants and their record, from the unheated start to the present `step`."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.plant = Plant()
        day = DAYS[case.season]
        self.step = -round(day.unheated_h / STEP_H)
        self._first = self.step
        steps = np.arange(float(self.step), RUN_STEPS + HORIZON_STEPS)
        hours = case.hours(steps)
        self._outdoor_c, self._ghi_w_m2 = day.outdoor_c(hours), day.ghi_w_m2(hours)
        self._window_w_m2 = self._ghi_w_m2[:, None] * day.facade_share(hours, self.plant.orientation_deg)
        self._occupied = case.occupied(steps)
        self._power_kw = np.zeros((len(SET_POINTS_C), len(steps)))
        self._air_c = np.zeros_like(self._power_kw)
        self._minutes = 0
        while self.step < 0:
            self.hold(np.zeros(len(SET_POINTS_C)))

    def follow_thermostats(self) -> None:
        """A PI controller behind an on/off hysteresis; the integral stops while the output is at a limit."""
        integral = np.zeros(len(SET_POINTS_C))
        heating = np.zeros(len(SET_POINTS_C), dtype=bool)
        while self.step < RUN_STEPS:
            error_k = (
                SET_POINTS_C if self._occupied[self.step - self._first] else SETBACK_C
            ) - self.plant.air_c
            heating = (heating | (error_k > PI_HYSTERESIS_K)) & (error_k > -PI_HYSTERESIS_K)
            wanted = PI_GAIN * error_k + integral
            integral += ((wanted > 0) & (wanted < 1)) * PI_GAIN * error_k * MINUTE / PI_INTEGRAL_S
            self.minute(heating * np.clip(wanted, 0, 1) * self.plant.compressor_kw)

    def minute(self, power_kw: Array) -> None:
        now = self.step - self._first
        self.plant.minute(power_kw, self._outdoor_c[now], self._window_w_m2[now], self._occupied[now])
        self._power_kw[:, now] += power_kw / 5
        self._air_c[:, now] = self.plant.air_c
        self._minutes += 1
        self.step = self._first + self._minutes // 5

    def hold(self, power_kw: Array) -> None:
        for _ in range(5):
            self.minute(power_kw)

    def record(self) -> tuple[Array, Array]:
        run = slice(-self._first, self.step - self._first)
        return self._power_kw[:, run], self._air_c[:, run]

    def horizon(self) -> list[mpc.HomeProblem]:
        """Each home's problem. Inside a block the present power stays until the next one begins."""
        case, now = self.case, self.step - self._first
        steps = self.step + np.arange(float(HORIZON_STEPS))
        block = steps // HOLD_STEPS - -(-self.step // HOLD_STEPS)
        spread = (block[:, None] == np.arange(block[-1] + 1)).astype(float)
        cost_per_k = np.full(HORIZON_STEPS, case.comfort_per_kh * STEP_H)
        cost_per_k[-HOLD_STEPS:] *= END_WEIGHT
        low_c, high_c = case.bounds_c(steps + 1)
        span = slice(now - 1, now + HORIZON_STEPS)
        lag = np.subtract.outer(np.arange(HORIZON_STEPS), np.arange(HORIZON_STEPS))
        homes = []
        for house, model in enumerate(identify(case.season)):
            held_kw = self._power_kw[house, now - 1] * np.append(1.0, block < 0)
            past_c = self._air_c[house, now - MEMORY : now]
            free_c = model.arx.predict(past_c, held_kw, self._outdoor_c[span], self._ghi_w_m2[span])
            pulse_k = model.arx.impulse_response(HORIZON_STEPS)
            homes.append(
                mpc.HomeProblem(
                    free_c,
                    np.where(lag >= 0, pulse_k[lag], 0) @ spread,
                    low_c[house],
                    high_c[house],
                    float(self.plant.compressor_kw[house]),
                    spread.sum(axis=0) * STEP_H,
                    case.prices(steps) @ spread / spread.sum(axis=0),
                    cost_per_k,
                )
            )
        return homes
