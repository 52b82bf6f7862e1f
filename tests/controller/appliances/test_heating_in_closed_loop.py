from dataclasses import replace
from itertools import pairwise

import pytest

from controller.cycle import Controller
from tests.controller.learning.other_house import FLAT, RADIATORS, SLAB, OtherHouse

DAYS = 3


def first_days(build, steered):
    house = OtherHouse(build, DAYS, seed=5)
    planner = house.site.planner.model_copy(update={"every_minutes": 15})
    controller = Controller(house.site.model_copy(update={"planner": planner}))
    controller.set_prices(house.prices())
    controller.set_weather(house.weather())
    commands = []
    for _ in range(DAYS * 288):
        commands.append(controller.step(house.time, house.readings())["pump"] if steered else None)
        house.advance(commands[-1])
    return house, commands


@pytest.mark.parametrize(
    "build",
    [FLAT, SLAB, replace(RADIATORS, control="sg_ready"), replace(RADIATORS, control="setpoint")],
    ids=lambda build: build.control,
)
def test_its_first_three_days_are_cheaper_than_the_thermostats_and_as_warm(build):
    (own, _), (steered, commands) = first_days(build, False), first_days(build, True)
    assert steered.cost < own.cost
    assert steered.cold_kh <= own.cold_kh + 0.05
    assert sum(before != after for before, after in pairwise(commands)) < DAYS * 48
