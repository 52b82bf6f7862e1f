"""Runs in the peer's environment: a forecast and a state in, EMHASS's plan out, as lines of JSON.

One `Optimization` is kept and updated, as EMHASS's own cache does. Settings that do not describe the house
keep their defaults, among them the 45 s limit, the 1 % gap and the use of all cores.
"""

import asyncio
import json
import logging
import sys
import warnings
from functools import partial
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

from speed import house
from speed.timing import resident_mib, timed

log = logging.getLogger("emhass")
START = pd.Timestamp("2024-01-01", tz="UTC")
STEP = pd.Timedelta(hours=house.STEP_H)


async def settings(on_off):
    data = Path(emhass.__file__).parent / "data"
    paths = {"associations_path": data / "associations.csv", "root_path": data.parent}
    config = await utils.build_config(paths, log, data / "config_defaults.json")
    config |= {
        "optimization_time_step": round(60 * house.STEP_H),
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 1000 * house.GRID_KW,
        "maximum_power_to_grid": 1000 * house.GRID_KW,
        "nominal_power_of_deferrable_loads": [1000 * house.HEAT_PUMP_KW, 1000 * house.TANK_KW],
        "operating_hours_of_each_deferrable_load": [0, 0],
        "treat_deferrable_load_as_semi_cont": [on_off, on_off],
        "battery_nominal_energy_capacity": 1000 * house.BATTERY_KWH,
        # Its limits are on the cells' side of the losses.
        "battery_charge_power_max": 1000 * house.BATTERY_KW * house.EFFICIENCY,
        "battery_discharge_power_max": 1000 * house.BATTERY_KW / house.EFFICIENCY,
        "battery_charge_efficiency": house.EFFICIENCY,
        "battery_discharge_efficiency": house.EFFICIENCY,
        "battery_minimum_state_of_charge": house.SOC[0],
        "battery_maximum_state_of_charge": house.SOC[1],
        "weight_battery_discharge": house.WEAR_PER_KWH,
    }
    return utils.get_yaml_parse(await utils.build_params(paths, {"time_zone": "UTC"}, config, log), log)


def thermal_loads(state, forecast):
    def bounded(start_c, band_c):
        low, high = ([each] * len(forecast.buy) for each in band_c)
        return {"start_temperature": start_c, "min_temperatures": low, "max_temperatures": high}

    rooms = {
        "heating_rate": house.COP * house.HEAT_PUMP_KW / house.HOUSE_KWH_PER_K,
        "cooling_constant": house.LOSS_KW_PER_K / house.HOUSE_KWH_PER_K,
    }
    tank = {
        "volume": house.TANK_L / 1000,
        "density": 1000.0,
        "heat_capacity": house.WATER_KJ_PER_L_K,
        "efficiency": 1.0,
        "thermal_loss": house.TANK_LOSS_KW,
        "draw_off_demand": (house.STEP_H * forecast.draw_kw).tolist(),
    }
    return [
        {"thermal_config": rooms | bounded(state.room_c, house.ROOM_C)},
        {"thermal_battery": tank | bounded(state.tank_c, house.TANK_C)},
    ]


class Emhass:
    def __init__(self, on_off):
        self._settings, self._optimization = asyncio.run(settings(on_off)), None

    def plan(self, state, forecast, table):
        self._settings[1]["def_load_config"] = thermal_loads(state, forecast)
        if self._optimization is None:
            self._optimization = Optimization(
                *self._settings, "buy", "sell", "profit", {}, log, num_timesteps=len(table)
            )
        optimization = self._optimization
        optimization.optim_conf["def_load_config"] = self._settings[1]["def_load_config"]
        optimization.update_thermal_start_temps(optimization.optim_conf)
        return optimization.perform_optimization(
            table,
            1000 * forecast.pv_kw,
            1000 * forecast.load_kw,
            forecast.buy,
            forecast.sell,
            soc_init=state.soc,
            soc_final=house.SOC[0],
        )


def main():
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # at its time limit; the status says so
    peer = Emhass(on_off=sys.argv[1] == "on_off")
    for line in sys.stdin:
        step, state, columns = json.loads(line)
        state, forecast = house.State(*state), house.Forecast(*np.array(columns))
        table = pd.DataFrame(
            {"buy": forecast.buy, "sell": forecast.sell, "outdoor_temperature_forecast": forecast.outdoor_c},
            index=pd.date_range(START + step * STEP, periods=len(forecast.buy), freq=STEP),
        )
        plan, spent = timed(partial(peer.plan, state, forecast, table))
        powers_w = plan[["P_deferrable0", "P_deferrable1", "P_batt"]].to_numpy()
        answer = {
            "powers": (powers_w * [1e-3, 1e-3, -1e-3]).tolist(),
            "status": plan["optim_status"].iloc[0],
            "spent": spent,
            "memory_mib": resident_mib(),
        }
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
