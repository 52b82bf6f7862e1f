import numpy as np
import pytest

from controller.learning.heat_pump.curve import Nameplate, full_load_cop, part_load
from controller.learning.heat_pump.output import Operation
from controller.learning.heat_pump.response import Response
from controller.learning.house.fit import NAMEPLATE_PRIOR
from controller.learning.parameters import NAMES, positions, to_numbers
from drivers.vocabulary import Command

PLATE = Nameplate(power_kw=3.0, cop=3.5, least_load=0.1)


def operation(heat_scale=1.0):
    """0.6 kW for fan and pumps; a full-load COP of 3 at 7 °C, +3 % a kelvin outdoors, -2.5 % of flow."""
    random = np.random.default_rng(0)
    load = random.uniform(0.3, 1, 2000) * (random.random(2000) < 0.7)
    outdoor_c, excess_k = random.uniform(-8, 14, 2000), random.normal(0, 4, 2000)
    heat_kw = np.maximum(3 * load - 0.6, 0) * 3 / 0.8 * np.exp(0.03 * (outdoor_c - 7) - 0.025 * excess_k)
    return Operation(
        PLATE, load, outdoor_c, heat_scale * heat_kw + random.normal(0, 0.1, 2000), 35 + excess_k, load
    )


def test_a_heat_meter_gives_the_curve_and_the_fixed_draw():
    seen = operation()
    point = seen.fit_curve(np.zeros(len(NAMES)), positions(3, "pump"), seen.usual_flow(), NAMEPLATE_PRIOR)
    numbers = to_numbers(point, PLATE.size_kw_per_k)
    assert full_load_cop(numbers, PLATE, np.array([7.0, -5.0])) == pytest.approx(
        [3, 3 * np.exp(-0.36)], rel=0.03
    )
    assert 3 * numbers["fixed_share"] / (1 + numbers["fixed_share"]) == pytest.approx(0.6, abs=0.06)
    assert numbers["flow_loss_per_k"] == pytest.approx(0.025, abs=0.003)


@pytest.mark.parametrize(
    ("scale", "believed"), [(1, True), (1000, False), (0, False), (-1, False), (np.nan, False)]
)
def test_a_heat_meter_in_watts_dead_or_reversed_is_not_believed(scale, believed):
    assert operation(scale).is_metered() is believed


def shape(modulates=True, **numbers):
    plain = {"fixed_share": 0.0, "part_load_gain": 0.0, "emitter_loss": 0.0, "emitter_lag_h": 0.5}
    return part_load(plain | numbers, PLATE, 1.0, modulates, 0.3)


def test_a_large_fixed_draw_calls_for_bursts_and_none_for_steady_running():
    assert shape(fixed_share=0.3).burst_load > 0.8
    steady = shape(part_load_gain=0.3)
    assert steady.burst_load == 0
    assert steady.efficiencies[0] > 1 > steady.efficiencies[-1]


def test_a_fan_coil_pays_for_a_stretch_of_heating_more_than_a_slab_does():
    fan, slab = (shape(emitter_loss=0.5, emitter_lag_h=lag_h) for lag_h in (0.01, 9.0))
    heat = np.diff([0, *fan.knee_loads, 1]) @ fan.efficiencies
    assert heat == pytest.approx(np.exp(-0.5 * 0.5), rel=0.01)
    fan_fall, slab_fall = (np.log(each.efficiencies[0] / each.efficiencies[-1]) for each in (fan, slab))
    followed = 1 - 3 / 8 * (1 - np.exp(-8 / 3))  # water that lags by 3 h, on average over 8 h
    assert slab_fall == pytest.approx(followed * fan_fall, rel=0.1)


def test_an_on_off_unit_on_a_fast_emitter_has_one_cop_at_any_duty():
    efficiencies = shape(modulates=False, emitter_loss=0.5, emitter_lag_h=0.001).efficiencies
    assert efficiencies == pytest.approx(np.exp(-0.25), rel=0.01)


def test_the_modulation_for_a_power_is_learned():
    response = Response(3.0)
    for modulation in np.random.default_rng(1).uniform(0.02, 1, 200).tolist():
        response.observe(Command(modulation=modulation), 0.3 + 0.5 * modulation**2, 20.0, 7.0, 20.0)
    assert response.modulation_for(0.3 + 0.5 * 0.6**2, 7.0) == pytest.approx(0.6, abs=0.03)
    assert response.top_load(7.0) == pytest.approx(0.8, abs=0.02)
    assert response.idle_load() == pytest.approx(0.3, abs=0.03)


def test_a_thermostat_that_reads_warmer_than_the_room_gets_a_higher_setpoint():
    response = Response(3.0)
    for lift_k in np.random.default_rng(2).uniform(-3, 5, 1500).tolist():
        response.observe(
            Command(setpoint_c=20 + lift_k), float(np.clip((lift_k - 2) / 2, 0, 1)), 20.0, 7.0, 20.0
        )
    assert response.setpoint_lift_k(0.5) == pytest.approx(3.0, abs=0.3)
    assert response.setpoint_lift_k(1.0) >= 4.0
    assert response.setpoint_lift_k(0.0) <= 2.0


@pytest.mark.parametrize(("load", "state"), [(1.0, 3), (0.0, 4)])
def test_sg_ready_4_is_used_only_where_3_does_not_start_the_unit(load, state):
    response = Response(3.0)
    for _ in range(24):
        response.observe(Command(sg_ready=3), load, 20.5, 7.0, 20.0)
    assert response.boost_state() == state
