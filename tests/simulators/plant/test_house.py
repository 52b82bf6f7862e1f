import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simulators.plant.house import Fabric, House
from simulators.plant.sun import locate_sun


def test_a_house_with_its_nodes_tied_together_cools_as_one_exponential():
    tied = dict.fromkeys(
        ("interior_kw_per_k", "wall_inner_kw_per_k", "emitter_kw_per_k", "core_kw_per_k"), 1e5
    )
    fabric = replace(
        Fabric.of(0.2),
        capacities_kwh_per_k=(1, 4, 3, 1, 1),
        vent_kw_per_k=0.15,
        wall_outer_kw_per_k=0.05,
        **tied,
    )
    house = House(fabric, 20.0)
    for hour in range(1, 49):
        house.step(1.0, 0.0, 0.0, 0.0, 3600)
        assert house.room_c == pytest.approx(5 + 15 * math.exp(-hour * 0.2 / 10), abs=1e-3)


def test_a_step_of_heat_into_a_slab_follows_the_closed_form_of_two_lags():
    # Slab (4 kWh/K) -- 1 kW/K -- air (2 kWh/K) -- 0.25 kW/K -- outdoors; the other nodes are cut off.
    fabric = Fabric((2, 1, 1, 1, 3), 0.25, 1e-9, 1e-9, 1e-9, 1.0, 1e6, 0.0, 0.0)
    house = House(fabric, 0.0)
    fast, slow = sorted(np.roots([8, 4 * 1.25 + 2, 0.25]))
    for hour in range(1, 73):
        house.step(3.0, 0.0, 0.0, 0.0, 3600)
        expected = 12 * (1 + (fast * math.exp(slow * hour) - slow * math.exp(fast * hour)) / (slow - fast))
        assert house.room_c == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("emitter", ["radiators", "floor", "fan"])
def test_all_five_nodes_match_an_ode_solver(emitter):
    f = Fabric.of(0.2, emitter=emitter)

    def slopes(_, temperatures):
        air, interior, wall, surface, core = temperatures
        to_air = f.emitter_kw_per_k * (1 - f.radiant_share) * (surface - air)
        radiated = f.emitter_kw_per_k * f.radiant_share * (surface - interior)
        soaked, walled = f.interior_kw_per_k * (air - interior), f.wall_inner_kw_per_k * (air - wall)
        conducted = f.core_kw_per_k * (core - surface)
        flows = (
            to_air - soaked - walled - f.vent_kw_per_k * (air + 5) + 0.3 + f.sun_air_share * 0.8,
            radiated + soaked + (1 - f.sun_air_share) * 0.8,
            walled - f.wall_outer_kw_per_k * (wall + 5),
            conducted - to_air - radiated,
            6.0 - conducted,
        )
        return np.array(flows) / f.capacities_kwh_per_k

    house = House(f, 18.0)
    for seconds in (7.0, 93.0, 3500.0, 18000.0):
        house.step(6.0, -5.0, 0.3, 0.8, seconds)
    expected = solve_ivp(slopes, (0, 6), [18.0] * 5, "LSODA", rtol=1e-9, atol=1e-9).y[:, -1]
    assert house.temperatures_c == pytest.approx(expected, abs=1e-5)


def test_a_heated_house_settles_at_heat_over_loss_above_outdoors():
    house = House(Fabric.of(0.25, emitter="fan"), 10.0)
    house.step(5.0, 2.0, 0.0, 0.0, 200 * 86400)
    assert house.room_c == pytest.approx(2 + 5 / 0.25)


@pytest.mark.parametrize(("latitude", "height_deg"), [(56.0, 90 - 56 + 23.44), (-34.0, 90 - 34 - 23.44)])
def test_the_noon_sun_of_the_june_solstice_stands_at_its_textbook_height(latitude, height_deg):
    sun = locate_sun(latitude, 0.0, np.array([1718884800.0]))
    assert math.degrees(math.asin(sun.up[0])) == pytest.approx(height_deg, abs=0.2)
    assert sun.north[0] * latitude < 0


def test_a_level_plane_gets_the_global_irradiance():
    sun = locate_sun(56.0, 0.0, 1718841600.0 + 3600 * np.arange(24.0))
    ghi_w_m2 = 0.7 * sun.clear_w_m2()
    assert sun.on_plane_w_m2(ghi_w_m2, 0.0, 180.0) == pytest.approx(ghi_w_m2)
