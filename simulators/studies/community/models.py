"""The paper's section 2.3: an ARX model of each house, from a pseudo-random heating signal."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from controller.learning.arx import PAPER_LAGS, Arx, fit_arx
from drivers.series import Array
from simulators.studies.community.days import DAYS, Season, occupied
from simulators.studies.community.plant import Plant

TRAINING_DAYS, VALIDATION_DAYS = 5, 3
STEPS_A_DAY = 288
MEMORY = max(PAPER_LAGS)
WARMEST_C = 22.0
# The COP falls with the load, so a linear model holds only near the loads and durations that it was shown.
SIGNAL_STEPS, HIGHEST_LOAD = 12, 0.5


@dataclass(frozen=True, slots=True)
class Model:
    arx: Arx
    validation_mse_k2: float
    """Of one step, on the three days after those that it was fitted to."""


@cache
def identify(season: Season) -> tuple[Model, ...]:
    day, plant = DAYS[season], Plant()
    days = TRAINING_DAYS + VALIDATION_DAYS
    chance = np.random.default_rng(day.day_of_year)
    hours = np.arange(days * STEPS_A_DAY) * 24 / STEPS_A_DAY
    daily_swing_k = np.interp(hours, np.arange(days + 1) * 24, chance.normal(0, 2, days + 1))
    outdoor_c = day.outdoor_c(hours) + daily_swing_k
    ghi_w_m2 = day.ghi_w_m2(hours) * np.repeat(chance.uniform(0.5, 1.5, days), STEPS_A_DAY)
    window_w_m2 = ghi_w_m2[:, None] * day.facade_share(hours, plant.orientation_deg)
    at_home = occupied(hours)
    power_kw = np.zeros_like(window_w_m2)
    air_c = np.empty_like(power_kw)
    for step in range(len(hours)):
        if step % SIGNAL_STEPS == 0 and at_home[step]:
            load = HIGHEST_LOAD * chance.random(len(plant.air_c)) * (plant.air_c < WARMEST_C)
            power_kw[step : step + SIGNAL_STEPS] = load * plant.compressor_kw
        for _ in range(5):
            plant.minute(power_kw[step], outdoor_c[step], window_w_m2[step], at_home[step])
        air_c[step] = plant.air_c
    return tuple(
        _fit(air, power, outdoor_c, ghi_w_m2) for air, power in zip(air_c.T, power_kw.T, strict=True)
    )


def _fit(air_c: Array, power_kw: Array, outdoor_c: Array, ghi_w_m2: Array) -> Model:
    split = TRAINING_DAYS * STEPS_A_DAY
    arx = fit_arx(air_c[:split], power_kw[:split], outdoor_c[:split], ghi_w_m2[:split], [PAPER_LAGS])
    now = np.arange(split, len(air_c))
    predicted_c = (
        air_c[now[:, None] - np.array(arx.lags)] @ arx.room
        + power_kw[now[:, None] - np.arange(2)] @ arx.heat
        + arx.outdoor * outdoor_c[now - 1]
        + arx.sun * ghi_w_m2[now - 1]
        + arx.constant
    )
    return Model(arx, float(np.mean((predicted_c - air_c[now]) ** 2)))
