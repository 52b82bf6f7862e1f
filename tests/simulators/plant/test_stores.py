import math

import pytest
from scipy.optimize import brentq

from drivers.vocabulary import Command
from simulators.plant.battery import Battery
from simulators.plant.tank import Tank
from simulators.plant.tower import Tower

OFF, ON = Command(on=False), Command(on=True)
KWH_PER_K = 200 * 4186 / 3.6e6


def stepped(device, command, given, hours):
    for _ in range(round(36 * hours)):
        device.step(command, given, 100.0)
    return device


def test_a_standing_tank_cools_exponentially():
    tank = stepped(Tank(200, 2.0, loss_kw_per_k=0.002, layers_c=[60.0] * 8), OFF, 0.0, 48)
    assert tank.layers_c == pytest.approx([18 + 42 * math.exp(-48 * 0.002 / KWH_PER_K)] * 8)


def test_a_tank_heated_from_below_warms_as_one_mass():
    tank = stepped(Tank(200, 2.0, loss_kw_per_k=0.0, layers_c=[20.0] * 8), ON, 0.0, 3)
    assert tank.layers_c == pytest.approx([20 + 6 / KWH_PER_K] * 8)


def test_a_slow_draw_washes_out_the_layers_as_tanks_in_series():
    tank = Tank(200, 2.0, loss_kw_per_k=0.0, layers_c=[40.0] * 8)
    for _ in range(1000):
        tank.step(OFF, 1.0, 0.1)
    poisson = [math.exp(-4) * 4**count / math.factorial(count) for count in range(8)]  # 100 l are four layers
    assert tank.layers_c == pytest.approx([10 + 30 * sum(poisson[: at + 1]) for at in range(8)], abs=0.05)


def test_a_bath_leaves_the_top_hot_and_a_second_one_runs_cold():
    tank = stepped(Tank(200, 2.0, layers_c=[55.0] * 8), OFF, 0.15, 10 / 36)
    assert tank.layers_c[0] < 12 < 52 < tank.layers_c[-1]
    assert tank.short_kwh == 0
    stepped(tank, OFF, 0.2, 10 / 36)
    assert tank.short_kwh > 0.3
    assert tank.drawn_kwh + tank.short_kwh == pytest.approx(350 / 200 * KWH_PER_K * 30)


@pytest.mark.parametrize(
    ("command", "low_c", "high_c"),
    [
        (None, 50, 55.5),
        (Command(sg_ready=2), 50, 55.5),
        (Command(sg_ready=3), 63, 65.5),
        (Command(setpoint_c=48.0), 46, 48.5),
        (Command(sg_ready=1), 30, 40),
        (ON, 66, 68.5),
        (Command(power_kw=2.0), 66, 68.5),
        (Command(modulation=1.0), 66, 68.5),
    ],
)
def test_the_tank_settles_where_its_command_or_its_safety_thermostat_says(command, low_c, high_c):
    assert low_c <= stepped(Tank(200, 2.0, layers_c=[40.0] * 8), command, 0.0, 12).temperature_c <= high_c


def test_a_released_tank_runs_its_own_legionella_cycle():
    tank = Tank(200, 2.0, legionella_days=1)
    temperatures_c = [stepped(tank, None, 0.0, 1 / 36).temperature_c for _ in range(36 * 30)]
    assert max(temperatures_c[: 36 * 24]) < 56 < 60 <= max(temperatures_c)


def test_a_battery_gives_back_the_square_of_its_efficiency():
    battery = Battery(10.0, 5.0, efficiency=0.9, running_kw=0.0, soc=0.1)
    assert stepped(battery, Command(mode="power", power_kw=9.0), 0.0, 1).soc == pytest.approx(0.1 + 0.45)
    assert stepped(battery, Command(mode="power", power_kw=5.0), 0.0, 2).soc == pytest.approx(0.95)
    assert stepped(battery, None, 3.0, 4).soc == pytest.approx(0.1)
    assert battery.discharged_kwh / battery.charged_kwh == pytest.approx(0.81)


@pytest.mark.parametrize(
    ("mode", "importing_kw", "exporting_kw"), [("auto", -2, 2), ("no_charge", -2, 0), ("no_discharge", 0, 2)]
)
def test_a_battery_balances_the_meter_in_the_directions_that_its_mode_allows(
    mode, importing_kw, exporting_kw
):
    battery = Battery(10.0, 5.0)
    assert [battery.step(Command(mode=mode), others_kw, 60) for others_kw in (2, -2)] == [
        importing_kw,
        exporting_kw,
    ]


def tower(**given):
    return Tower(15.0, 25.0, 100.0, 1.5, 6.0, **given)


def test_the_pump_runs_where_its_curve_meets_the_pipes_and_pays_for_that_head():
    head_m = 0.75 * 0.95 * 15_000 / (9.81 * 25)

    def pipe_m(flow):
        return 0.75 * head_m + (5.0 - 3.75) + 0.25 * head_m * (flow / 25) ** 2

    flow_l_s = brentq(lambda flow: head_m * (1.3 - 0.3 * (flow / 25) ** 2) - pipe_m(flow), 1, 40)
    plant = tower(level_m=5.0)
    power_kw = plant.step(ON, 0.0, 100)
    assert plant.flow_l_s == pytest.approx(flow_l_s)
    assert power_kw == pytest.approx(0.75 + 9.81e-3 * flow_l_s * pipe_m(flow_l_s) / 0.75)


def test_half_the_power_lifts_more_than_half_the_water():
    plant = tower()
    assert plant.step(Command(power_kw=7.5), 0.0, 100) == pytest.approx(7.5)
    assert 12.5 < plant.flow_l_s < 16


def test_a_tower_drains_in_a_straight_line():
    assert stepped(tower(level_m=5.0), OFF, 10.0, 5).level_m == pytest.approx(5 - 10 * 18 / 100)


@pytest.mark.parametrize(
    ("command", "low_m", "high_m"),
    [(None, 1.5, 6.0), (OFF, 0.7, 3.75), (Command(modulation=1.0), 3.75, 6.35)],
)
def test_the_tower_neither_runs_dry_nor_overflows_whatever_it_is_told(command, low_m, high_m):
    plant = tower()
    levels_m = [stepped(plant, command, 10.0, 1 / 36).level_m for _ in range(36 * 48)]
    assert low_m <= min(levels_m) <= max(levels_m) <= high_m
    assert plant.pumped_m3 - plant.supplied_m3 == pytest.approx(100 * (plant.level_m - 3.75))
