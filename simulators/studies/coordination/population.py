"""The homes and supply of section 4.1. What the paper gives only as a figure, or not at all, is assumed."""

import numpy as np

from aggregator.coordination.model import Homes, Supply
from drivers.series import Array

STEPS, STEP_H = 96, 0.25
PAPER_HOMES = 200_000
SLOPE_PER_MW2_H, BASE_PER_MWH = 0.03, 12.0
RETENTION, RETENTION_DEVIATION = 0.94, 0.05
LIFT_K, LIFT_DEVIATION_K = 2.0, 0.1

# Assumed from here on.
RETENTION_RANGE = (0.89, 0.99)  # keeps the mean; below it the heater could not hold 21 °C
POWER_KW, POWER_DEVIATION_KW = 7.0, 0.7  # with the mean lift and retention, a heat loss of 210 W/K
CHANGES_H = (7.0, 9.0, 17.0, 23.0)  # wake, leave, come back, go to bed
PERIOD_OF_CHANGES = np.array([0, 1, 2, 1, 0])
AWAY = 2
LOW_C, HIGH_C = (16.0, 19.0, 7.0), (23.0, 23.0, 26.0)  # asleep, awake, away
NARROWEST_BAND_K = 2.5  # a band narrower than one step's lift cannot be kept
COLDEST_C, WARMEST_C = 2.0, 8.0
GAINS_KW = (0.2, 0.5, 0.1)
OTHER_KW_BY_HOUR = {0: 0.4, 4: 0.25, 6: 0.35, 8: 0.6, 12: 0.5, 15: 0.5, 18: 0.95, 21: 0.75, 24: 0.4}
WIND_KW, NOON_SOLAR_KW = 0.1, 0.1

_HOURS = (np.arange(STEPS) + 0.5) * STEP_H


def draw_homes(count: int, generator: np.random.Generator) -> Homes:
    retention = _draw_retention(count, generator)
    lift_k = generator.normal(LIFT_K, LIFT_DEVIATION_K, count)
    power_kw = generator.normal(POWER_KW, POWER_DEVIATION_KW, count)
    changes_h = np.sort(generator.normal(CHANGES_H, 1, (count, 4)))
    period = PERIOD_OF_CHANGES.astype(np.int8)[(changes_h[:, :, None] <= _HOURS).sum(axis=1, dtype=np.int8)]
    low_c = generator.normal(LOW_C, 1, (count, 3))
    high_c = np.maximum(generator.normal(HIGH_C, 1, (count, 3)), low_c + NARROWEST_BAND_K)
    start_c = (low_c[:, 0] + high_c[:, 0]) / 2 + generator.uniform(-1, 1, count)

    outdoor_c = COLDEST_C + (WARMEST_C - COLDEST_C) * (1 + np.cos((_HOURS - 15) * np.pi / 12)) / 2
    drift_k = outdoor_c + generator.normal(0, 1, (count, 1))
    drift_k *= (1 - retention)[:, None]
    drift_k += np.take_along_axis(np.outer(lift_k / power_kw, GAINS_KW), period, axis=1)
    low_c, high_c = (np.take_along_axis(bound_c, period, axis=1) for bound_c in (low_c, high_c))
    return Homes(power_kw, retention, lift_k, start_c, drift_k, low_c, high_c, period != AWAY)


def supply_for(count: int) -> Supply:
    """The slope is scaled, so that a fleet of any size meets the prices that 200,000 homes would."""
    other_kw = np.interp(_HOURS, list(OTHER_KW_BY_HOUR), list(OTHER_KW_BY_HOUR.values()))
    solar_kw = np.where(abs(_HOURS - 12) < 4, NOON_SOLAR_KW * np.cos((_HOURS - 12) * np.pi / 8), 0)
    slope = SLOPE_PER_MW2_H / 1e6 * PAPER_HOMES / count
    return Supply(count * (other_kw - WIND_KW - solar_kw), slope, BASE_PER_MWH / 1e3, STEP_H)


def _draw_retention(count: int, generator: np.random.Generator) -> Array:
    retention = np.zeros(count)
    while (outside := (retention < RETENTION_RANGE[0]) | (retention > RETENTION_RANGE[1])).any():
        retention[outside] = generator.normal(RETENTION, RETENTION_DEVIATION, np.count_nonzero(outside))
    return retention
