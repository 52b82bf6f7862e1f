import math

import numpy as np
import pytest

from controller.learning.tower import TowerLearner
from drivers.series import DAY
from drivers.vocabulary import Reading
from tests.controller.forecasts.feeding import HOSTILE, MONDAY, hourly, sample, sample_times, site_with, size

PUMP = {"kind": "pump", "max_power_kw": 20, "max_flow_l_s": 60, "area_m2": 100, "low_m": 1, "high_m": 5}
WORN_L_S_PER_KW = 2.4  # the nameplate promises 3


def demand_l_s(time):
    return 20 - 10 * math.cos(2 * math.pi * time / DAY)


def run(days, metered, scatter=0.0, spoil=lambda _time, reading: reading):
    """A float switch runs the pump, and the level is read to the centimetre."""
    learner, level_m, power_kw = TowerLearner(site_with(it=PUMP), "it"), 3.0, 0.0
    random, factor = np.random.default_rng(0), 1.0
    for time in sample_times(MONDAY, days):
        factor = 1 + scatter * random.normal() if time % 7200 == 0 else factor
        power_kw = 20.0 if level_m < 2 else 0.0 if level_m > 4 else power_kw
        outflow_l_s = factor * demand_l_s(time - 150)
        level_m += (WORN_L_S_PER_KW * power_kw - outflow_l_s) * 300 / 100_000
        reading = Reading(power_kw, level_m=round(level_m, 2), outflow_l_s=outflow_l_s if metered else None)
        learner.observe(sample(time, spoil(time, reading)))
    return learner


def assert_knows_the_tower(learner, days):
    edges = hourly(MONDAY + days * DAY)
    outlook = learner.outlook(edges, 3.0)
    assert outlook.flow_l_s_per_kw == pytest.approx(WORN_L_S_PER_KW, rel=0.03)
    assert outlook.outflow_l_s == pytest.approx([demand_l_s(time - 1800) for time in edges[1:]], abs=2.0)


@pytest.mark.parametrize("metered", [True, False])
def test_worn_pump_and_demand_are_learned_with_or_without_a_flow_meter(metered):
    assert_knows_the_tower(run(4, metered), 4)


def test_reserve_grows_with_the_scatter_of_demand():
    edges = hourly(MONDAY + 7 * DAY)
    steady_m, erratic_m = (run(7, True, scatter).outlook(edges, 3.0).reserve_m.mean() for scatter in (0, 0.3))
    assert 0 < 1.5 * steady_m < erratic_m < 2


def test_level_across_a_gap_is_not_taken_for_demand():
    learner = run(9, False, spoil=lambda time, reading: reading if time % 25200 > 1800 else None)
    assert_knows_the_tower(learner, 9)


@pytest.mark.parametrize("value", HOSTILE)
@pytest.mark.parametrize("field", ["power_kw", "level_m", "outflow_l_s"])
def test_absurd_reading_is_ignored(field, value):
    def spoil(time, reading):
        return Reading(**reading.to_json() | {field: value}) if time == MONDAY + 1.5 * DAY else reading

    assert_knows_the_tower(run(2, field == "outflow_l_s", spoil=spoil), 2)


def test_memory_does_not_grow():
    assert size(run(15, False)) < 1.05 * size(run(2, False))


@pytest.mark.parametrize("bend", [0.0, 0.35])
def test_friction_is_learned_from_part_loads(bend):
    learner, level_m, random = TowerLearner(site_with(it=PUMP), "it"), 3.0, np.random.default_rng(0)
    for time in sample_times(MONDAY, 2):
        share = random.uniform(0.3, 1) * (level_m < 3)
        level_m += (80 * share * (1 - bend * share) - 20) * 300 / 100_000
        learner.observe(sample(time, Reading(20 * share, level_m=round(level_m, 2), outflow_l_s=20.0)))
    assert learner.bend() == pytest.approx(bend, abs=0.05)
