"""A winter weekday, minute by minute: the weather, and what each household does.

The paper gives the range of the outdoor temperature and the two set-points. The rest is assumed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.series import Array

MINUTES = 1440
ACTIVE_TARGET_C, SETBACK_C = 21.0, 17.0
COLDEST_C, WARMEST_C = 0.3, 5.4
NOON_SUN_W_M2 = 150.0

STANDBY_KW, ACTIVE_KW, PERSON_KW = 0.12, 0.25, 0.08
# Uses a day, minutes each, and kW or litres a minute.
APPLIANCES = ((4.0, 3, 2.5), (1.2, 30, 2.0), (0.7, 25, 2.0))  # kettle, cooker, washing
HOT_WATER_A_PERSON = ((0.7, 6, 5.0), (6.0, 1, 3.0))  # shower, tap: 39 litres a day

_HOURS = np.arange(MINUTES) / 60
OUTDOOR_C = COLDEST_C + (WARMEST_C - COLDEST_C) * (1 + np.cos((_HOURS - 15) * np.pi / 12)) / 2
SUN_W_M2 = np.where(abs(_HOURS - 12) < 4, NOON_SUN_W_M2 * np.cos((_HOURS - 12) * np.pi / 8), 0.0)


@dataclass(frozen=True, slots=True)
class Households:
    """Arrays are [minute, dwelling]. A household is active when somebody is at home and awake."""

    active: NDArray[np.bool_]
    appliances_kw: Array
    gains_kw: Array
    hot_water_l: Array


def draw_households(count: int, most_people: int, generator: np.random.Generator) -> Households:
    active = _draw_activity(count, generator)
    people = generator.integers(1, most_people + 1, count)
    appliances_kw = (
        STANDBY_KW + ACTIVE_KW * active + _draw_uses(APPLIANCES, np.ones(count), active, generator)
    )
    # A third of the appliances' heat leaves with drain water and extracted air.
    gains_kw = appliances_kw * 2 / 3 + PERSON_KW * people * active
    return Households(
        active, appliances_kw, gains_kw, _draw_uses(HOT_WATER_A_PERSON, people, active, generator)
    )


def _draw_activity(count: int, generator: np.random.Generator) -> NDArray[np.bool_]:
    def between(start_h: Array, end_h: Array) -> NDArray[np.bool_]:
        hours = _HOURS[:, None]
        return np.asarray(((hours >= start_h) & (hours < end_h)) | (hours < end_h - 24))

    def hour(mean: float, deviation: float) -> Array:
        return generator.normal(mean, deviation, count)

    rise_h = hour(6.75, 0.75)
    works = generator.random(count) < 0.6
    errand_h = generator.uniform(9, 15, count)
    leave_h = np.where(works, rise_h + generator.uniform(0.75, 2, count), errand_h)
    back_h = np.where(works, hour(17.25, 1.25), errand_h + generator.uniform(0.5, 4, count))
    outing_h = hour(19, 1)
    outing_length_h = generator.uniform(1, 3, count) * (generator.random(count) < 0.2)
    awake = between(rise_h, hour(23, 0.9))
    return awake & ~between(leave_h, back_h) & ~between(outing_h, outing_h + outing_length_h)


def _draw_uses(
    kinds: tuple[tuple[float, int, float], ...],
    users: Array | NDArray[np.int64],
    active: NDArray[np.bool_],
    generator: np.random.Generator,
) -> Array:
    """Uses start at random among a household's active minutes."""
    active_minutes = np.flatnonzero(active.T) % MINUTES
    counts = active.sum(axis=0)
    firsts = np.cumsum(counts) - counts
    rates = np.zeros(active.shape)
    for a_day, minutes, rate in kinds:
        dwelling = np.repeat(np.arange(len(users)), generator.poisson(a_day * users * (counts > 0)))
        start = active_minutes[firsts[dwelling] + generator.integers(counts[dwelling])]
        np.add.at(rates, ((start + np.arange(minutes)[:, None]) % MINUTES, dwelling), rate)
    return rates
