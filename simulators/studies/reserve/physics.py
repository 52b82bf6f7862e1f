"""One minute of a cluster: thermostats, on/off heat pumps, boilers, and five temperatures a dwelling."""

import numpy as np
from numpy.typing import NDArray

from aggregator.compiled import compiled
from drivers.series import Array
from simulators.studies.reserve.day import ACTIVE_TARGET_C, SETBACK_C
from simulators.studies.reserve.dwellings import DESIGN_OUTDOOR_C, WATER_KWH_L_K, Dwellings

STEP_H = 1 / 60
BAND_K = 0.5  # either side of the room's target
WATER_LOW_C, WATER_HIGH_C = 48.0, 55.0  # the paper's limits for buffer and tank
CUT_OUT_C = 60.0  # the heat pump's own limit, which no call overrides
FLOOR_FLOW_C = 40.0
MAINS_C = 10.0
STORE_LOSS_KW_K = 0.0015
CARNOT_SHARE, FLOW_ABOVE_WATER_K, EVAPORATOR_BELOW_AIR_K = 0.42, 3.0, 5.0
CAPACITY_PER_K = 0.025
FROST_BELOW_C, FROST_K_MINUTES, DEFROST_MINUTES = 7.0, 300.0, 5.0  # every hour of running at 2 °C
DEFROST_DRAW = 0.5  # of the rated heat, taken back from the water
BOILER_SIZE, BOILER_EFFICIENCY = 1.5, 0.88
BOOST_BELOW_C = 30.0  # the boiler also helps while the heating water is this cold

HOLD, FREE, FORCE = -1, 0, 1

State = NDArray[np.void]
STATE = np.dtype(
    [(name, np.float64) for name in ("room_c", "fabric_c", "emitter_c", "buffer_c", "tank_c")]
    + [(name, np.float64) for name in ("frost_k_minutes", "defrost_minutes", "heat_kw", "rating_kw")]
    + [(name, np.bool_) for name in ("room_calls", "water_calls", "tank_calls", "wanted", "forceable")],
    align=True,
)


def draw_state(count: int, generator: np.random.Generator) -> State:
    state = np.zeros(count, STATE)
    state["room_c"] = state["emitter_c"] = state["fabric_c"] = generator.uniform(17, 20, count)
    state["buffer_c"], state["tank_c"] = generator.uniform(WATER_LOW_C, WATER_HIGH_C, (2, count))
    state["frost_k_minutes"] = generator.uniform(0, FROST_K_MINUTES, count)
    return state


@compiled
def sense(
    state: State, has_buffer: bool, size_kw: Array, active: NDArray[np.bool_], outdoor_c: float
) -> None:
    """Sets what each heat pump is `wanted` to do, and the `rating_kw` that it would draw if it ran."""
    for n in range(len(state)):
        home = state[n]
        target_c = ACTIVE_TARGET_C if active[n] else SETBACK_C
        water_c = home["buffer_c"] if has_buffer else home["emitter_c"]
        home["room_calls"] = home["room_c"] < target_c + (BAND_K if home["room_calls"] else -BAND_K)
        home["water_calls"] = water_c < (WATER_HIGH_C if home["water_calls"] else WATER_LOW_C)
        home["tank_calls"] = home["tank_c"] < (WATER_HIGH_C if home["tank_calls"] else WATER_LOW_C)
        home["wanted"] = home["tank_calls"] or (home["water_calls"] and (has_buffer or home["room_calls"]))
        home["forceable"] = not home["wanted"] and water_c < CUT_OUT_C
        flow_c = max(home["tank_c"] if home["tank_calls"] else water_c, 25.0) + FLOW_ABOVE_WATER_K
        cop = CARNOT_SHARE * (flow_c + 273.15) / (flow_c - outdoor_c + EVAPORATOR_BELOW_AIR_K)
        home["heat_kw"] = size_kw[n] * (1 + CAPACITY_PER_K * (outdoor_c - DESIGN_OUTDOOR_C))
        home["rating_kw"] = home["heat_kw"] / cop


@compiled
def advance(
    state: State,
    built: Dwellings,
    hybrid: bool,
    orders: NDArray[np.int8],
    outdoor_c: float,
    sun_w_m2: float,
    gains_kw: Array,
    hot_water_l: Array,
    power_kw: Array,
) -> float:
    """Runs the minute that `sense` prepared. Fills `power_kw`, and returns the cluster's gas in kW."""
    gas_kw = 0.0
    has_buffer = built.buffer_kwh_k > 0
    for n in range(len(state)):
        home = state[n]
        room_c = home["room_c"]
        runs = orders[n] != HOLD and (home["wanted"] or (orders[n] == FORCE and home["forceable"]))
        power_kw[n] = home["rating_kw"] if runs else 0.0

        heat_kw = 0.0
        if runs and home["defrost_minutes"] > 0:
            home["defrost_minutes"] -= 1
            heat_kw = -DEFROST_DRAW * built.heat_pump_kw[n]
        elif runs:
            heat_kw = home["heat_kw"]
            home["frost_k_minutes"] += max(FROST_BELOW_C - outdoor_c, 0.0)
            if home["frost_k_minutes"] >= FROST_K_MINUTES:
                home["frost_k_minutes"], home["defrost_minutes"] = 0.0, DEFROST_MINUTES
        water_c = home["buffer_c"] if has_buffer else home["emitter_c"]
        needs_boost = water_c < BOOST_BELOW_C and not home["tank_calls"]
        if hybrid and home["wanted"] and (orders[n] == HOLD or needs_boost):
            heat_kw += BOILER_SIZE * built.heat_pump_kw[n]
            gas_kw += BOILER_SIZE * built.heat_pump_kw[n] / BOILER_EFFICIENCY

        to_tank_kw = heat_kw if home["tank_calls"] else 0.0
        to_emitter_kw = heat_kw - to_tank_kw
        stores_kw = STORE_LOSS_KW_K * (home["tank_c"] - room_c)
        drawn_kw = hot_water_l[n] * WATER_KWH_L_K * (home["tank_c"] - MAINS_C) / STEP_H
        home["tank_c"] += STEP_H * (to_tank_kw - drawn_kw - stores_kw) / built.tank_kwh_k
        if has_buffer:
            to_floor_kw = 0.0
            if home["room_calls"] or orders[n] == FORCE:
                drop_k = max(min(water_c, FLOOR_FLOW_C) - home["emitter_c"], 0.0)
                to_floor_kw = built.buffer_to_floor_kw_k[n] * drop_k
            lost_kw = STORE_LOSS_KW_K * (water_c - room_c)
            home["buffer_c"] += STEP_H * (to_emitter_kw - to_floor_kw - lost_kw) / built.buffer_kwh_k
            to_emitter_kw = to_floor_kw
            stores_kw += lost_kw

        emitted_kw = built.emitter_to_room_kw_k[n] * (home["emitter_c"] - room_c)
        to_fabric_kw = built.room_to_fabric_kw_k[n] * (room_c - home["fabric_c"])
        free_kw = gains_kw[n] + stores_kw + built.aperture_m2[n] * sun_w_m2 / 1000
        direct_kw = built.direct_loss_kw_k[n] * (room_c - outdoor_c)
        through_kw = built.fabric_loss_kw_k[n] * (home["fabric_c"] - outdoor_c)
        home["emitter_c"] += STEP_H * (to_emitter_kw - emitted_kw) / built.emitter_kwh_k[n]
        home["fabric_c"] += STEP_H * (to_fabric_kw - through_kw) / built.fabric_kwh_k[n]
        home["room_c"] += STEP_H * (emitted_kw + free_kw - to_fabric_kw - direct_kw) / built.room_kwh_k[n]
    return gas_kw
