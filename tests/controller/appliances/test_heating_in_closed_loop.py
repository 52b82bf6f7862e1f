from dataclasses import replace
from itertools import pairwise

import pytest

from controller.cycle import Controller
from tests.controller.learning.other_house import FLAT, RADIATORS, SLAB, OtherHouse

STEPS = 2 * 288


def two_days(build, steered):
    house = OtherHouse(build, 2, seed=5)
    planner = house.site.planner.model_copy(update={"every_minutes": 15})
    controller = Controller(house.site.model_copy(update={"planner": planner}))
    controller.set_prices(house.prices())
    controller.set_weather(house.weather())
    commands = []
    for _ in range(STEPS):
        commands.append(controller.step(house.time, house.readings())["pump"] if steered else None)
        house.advance(commands[-1])
    return house, commands


@pytest.mark.parametrize(
    "build",
    [FLAT, SLAB, replace(RADIATORS, control="sg_ready"), replace(RADIATORS, control="setpoint")],
    ids=lambda build: build.control,
)
def test_from_the_first_day_it_is_cheaper_than_the_thermostat_and_as_warm(build):
    (own, _), (steered, commands) = two_days(build, False), two_days(build, True)
    assert steered.cost < own.cost
    assert steered.cold_kh <= own.cold_kh + 0.05
    assert sum(before != after for before, after in pairwise(commands)) < 2 * 48
