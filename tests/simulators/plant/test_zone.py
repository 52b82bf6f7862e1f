import numpy as np
import pytest

from drivers.vocabulary import Command
from simulators.plant.heat_pump import STANDBY_KW, HeatPump
from simulators.plant.home import Home
from simulators.plant.house import Fabric
from simulators.plant.zone import Zone


def heated(conditions, room_c=20.0, emitter="radiators", **pump):
    zone = Zone(Fabric.of(0.15, emitter=emitter), HeatPump(3.0, **pump), conditions, room_c)
    return Home(conditions, zone=zone, heat_pump="pump", thermostats=("room",))


def test_the_cop_is_the_nameplates_at_its_rating_point_and_falls_with_the_lift():
    pump = HeatPump(2.0, cop=4.0)
    assert pump.steady_heat_kw(1.0, 7.0, 32.0) == pytest.approx(8.0)
    assert pump.steady_heat_kw(1.0, -7.0, 32.0) < 6.5
    assert pump.steady_heat_kw(1.0, 7.0, 52.0) < 6.5


def test_fan_and_pumps_make_the_least_load_less_efficient_than_half_load():
    pump = HeatPump(2.0, fixed_share=0.1)
    assert pump.steady_heat_kw(0.15, 7.0, 30.0) / 0.15 < 0.6 * pump.steady_heat_kw(0.5, 7.0, 30.0) / 0.5


@pytest.mark.parametrize(
    ("outdoor_c", "ground_c", "frosts"), [(1, None, True), (10, None, False), (1, 3, False)]
)
def test_only_an_air_coil_near_freezing_defrosts(outdoor_c, ground_c, frosts):
    pump, heats_kw = HeatPump(2.0, ground_c=ground_c), []
    for _ in range(36 * 48):
        pump.step(1.0, False, outdoor_c, 35.0, 100.0)
        heats_kw.append(pump.heat_kw)
    assert (min(heats_kw) < 0) == frosts
    assert np.mean(heats_kw) == pytest.approx(pump.mean_heat_kw(1.0, outdoor_c, 35.0), rel=0.01)


@pytest.mark.parametrize(
    ("command", "power_kw"),
    [
        (Command(power_kw=1.2), 1.2),
        (Command(power_kw=9.0), 3.0),
        (Command(power_kw=0.5), 0.75),
        (Command(power_kw=0.2), STANDBY_KW),
        (Command(modulation=1.0), 3.0),
        (Command(modulation=0.01), 0.75),
        (Command(modulation=0.0), STANDBY_KW),
        (Command(on=True), 3.0),
        (Command(on=False), STANDBY_KW),
        (Command(sg_ready=1), STANDBY_KW),
        (Command(sg_ready=3), 3.0),
        (Command(sg_ready=4), 3.0),
        (Command(setpoint_c=23.0), 3.0),
        (Command(setpoint_c=17.0), STANDBY_KW),
        (Command(on=True, cooling=True), STANDBY_KW),
    ],
)
def test_the_heat_pump_obeys_each_way_of_control_within_its_limits(steady, command, power_kw):
    home = heated(steady())
    home.advance({"pump": command}, 300)
    assert home.grid_kw == pytest.approx(power_kw)


def test_a_thermostats_setpoint_steers_the_heat_pump(steady):
    home = heated(steady())
    home.advance({"room": Command(setpoint_c=22.0), "pump": None}, 2 * 86400)
    assert home.zone.room_c == pytest.approx(22.0, abs=0.2)


def test_a_block_cannot_freeze_the_house(steady):
    home = heated(steady(outdoor_c=-15.0), room_c=6.0)
    home.advance({"pump": Command(sg_ready=1)}, 2 * 86400)
    assert 4.5 < home.zone.room_c < 8


def test_forced_running_stops_at_the_floors_flow_limit(steady):
    home = heated(steady(), emitter="floor", hottest_flow_c=32.0)
    home.advance({"pump": Command(on=True)}, 2 * 86400)
    assert 29 < home.zone.flow_c <= 32


def test_the_compressor_does_not_restart_at_once(steady):
    home = heated(steady())
    for on in (True, False, True):
        home.advance({"pump": Command(on=on)}, 60)
    assert home.grid_kw == pytest.approx(STANDBY_KW)


def test_the_own_thermostat_sets_back_at_night_and_is_warm_on_time(steady):
    hours = np.arange(864) / 12 % 24
    home, rooms_c = heated(steady(outdoor_c=0.0, low_c=np.where(hours >= 12, 21.0, 15.0)), 21.0, "fan"), []
    for _ in range(48):
        home.advance({}, 3600)
        rooms_c.append(home.zone.room_c)
    assert min(rooms_c[24:36]) < 20
    assert 21.0 <= rooms_c[35] < 21.8
    assert home.zone.cold_kh < 0.1


def test_a_reversible_unit_keeps_a_hot_day_out(steady):
    homes = [heated(steady(outdoor_c=34.0), 23.0, "fan", can_cool=each) for each in (True, False)]
    for home in homes:
        home.advance({}, 2 * 86400)
    assert homes[0].zone.hot_kh < 0.5
    assert homes[1].zone.hot_kh > 20
