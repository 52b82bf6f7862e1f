import copy
import random

import numpy as np
import pytest

from drivers.vocabulary import Command
from simulators.plant.battery import Battery
from simulators.plant.home import Home
from simulators.plant.pv import Roof
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs

MARCH = 1710025200.0
COMMANDS = [
    None,
    Command(power_kw=1.0),
    Command(on=True),
    Command(on=True, cooling=True),
    Command(modulation=0.4),
    Command(sg_ready=1),
    Command(setpoint_c=22.0),
    Command(mode="power", power_kw=-3.0),
    Command(mode="power", power_kw=3.0),
    Command(limit_kw=0.5),
]


def built(name, seed=0):
    return HOMES[name].build(make_inputs(HOMES[name].site, MARCH, 2).conditions, seed)


@pytest.mark.parametrize("name", HOMES)
def test_energy_is_conserved_under_random_commands_and_step_lengths(name):
    home, chance = built(name), random.Random(1)
    before, metered_kwh = copy.deepcopy(home), 0.0
    for _ in range(200):
        seconds = chance.choice([0.5, 7.0, 300.0, 1234.5])
        home.advance({each: chance.choice(COMMANDS) for each in HOMES[name].site.devices}, seconds)
        metered_kwh += home.grid_kw * seconds / 3600

    used_kwh = home.load_kwh + sum(each.used_kwh for each in (*home.tanks.values(), *home.towers.values()))
    used_kwh -= sum(roof.produced_kwh for roof in home.roofs.values())
    if home.zone:
        house = home.zone.house
        used_kwh += home.zone.pump.used_kwh
        assert house.lost_kwh > 10
        assert house.stored_kwh - before.zone.house.stored_kwh == pytest.approx(
            house.gained_kwh - house.lost_kwh
        )
    for each, tank in home.tanks.items():
        net_kwh = tank.heated_kwh - tank.drawn_kwh - tank.lost_kwh
        assert tank.stored_kwh - before.tanks[each].stored_kwh == pytest.approx(net_kwh)
    for each, battery in home.batteries.items():
        assert battery.lost_kwh > 0
        used_kwh += battery.stored_kwh - before.batteries[each].stored_kwh + battery.lost_kwh
    assert home.imported_kwh - home.exported_kwh == pytest.approx(used_kwh)
    assert metered_kwh == pytest.approx(used_kwh)


def test_sensors_are_noisy_rounded_unbiased_and_seeded():
    home, same, other = built("family-house", 1), built("family-house", 1), built("family-house", 2)
    read_c = [[each.readings()["room"].temperature_c for _ in range(400)] for each in (home, same, other)]
    assert read_c[0] == read_c[1] != read_c[2]
    assert all(value == round(value, 1) for value in read_c[0])
    assert np.mean(read_c[0]) == pytest.approx(home.zone.room_c, abs=0.01)


def test_a_copy_lives_its_own_life():
    home = built("family-house")
    twin = copy.deepcopy(home)
    twin.advance({}, 13 * 3600)
    assert home.imported_kwh == home.zone.pump.used_kwh == home.roofs["roof"].produced_kwh == 0
    home.advance({}, 13 * 3600)
    assert home.readings() == twin.readings()


@pytest.mark.parametrize(("command", "grid_kw"), [(None, -2.0), (Command(limit_kw=1.5), 0.0)])
def test_pv_feeds_house_and_battery_first_and_keeps_to_its_limits(steady, command, grid_kw):
    conditions = steady(start=1718884800.0, ghi_w_m2=800.0, load_kw=0.5)
    roofs, batteries = {"roof": Roof(8.0, conditions)}, {"battery": Battery(10.0, 1.0)}
    home = Home(conditions, roofs=roofs, batteries=batteries, export_limit_kw=2.0)
    home.advance({"roof": command}, 300)
    assert home.grid_kw == pytest.approx(grid_kw)
    assert home.powers_kw["roof"] == pytest.approx(1.5 - grid_kw)
