"""The site file of the paper's house, and generated stand-ins for the inputs that the paper only draws."""

from dataclasses import replace
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.site import Site
from drivers.series import DAY, HOUR, Array
from simulators.plant.conditions import DAY_SLOTS, SLOT_S, Conditions, slot_middles
from simulators.plant.pv import Roof
from simulators.plant.sun import locate_sun
from simulators.plant.tank import COLD_C, TAP_C
from simulators.scenarios import generated
from simulators.scenarios.inputs import make_inputs
from simulators.studies.prosumer import house
from simulators.studies.prosumer.house import Exposure

MINUTES_PER_SLOT = int(SLOT_S / house.STEP_S)
# The date, the mean temperature and its swing, and the share of the clear sky's light.
KINDS_OF_DAY = {
    "winter_sunny": ("2024-01-24", 0.0, 4.0, 1.0),
    "winter_cloudy": ("2024-01-24", 1.0, 1.0, 0.3),
    "summer_sunny": ("2024-07-17", 25.0, 6.0, 1.0),
    "summer_cloudy": ("2024-07-17", 21.0, 3.0, 0.45),
}
_TANK_SHARE = (TAP_C - COLD_C) / ((house.TANK_LOW_C + house.TANK_HIGH_C) / 2 - COLD_C)  # the rest is mains


@cache
def paper_site() -> Site:
    switched = {"control": "switch", "min_run_minutes": 5, "min_rest_minutes": 5}
    devices: dict[str, dict[str, object]] = {
        "meter": {"kind": "meter"},
        "room": {"kind": "thermostat"},
        "heat_pump": {"kind": "heat_pump", "max_power_kw": 1.6, "cop": house.COP, **switched},
        "tank": {
            "kind": "water_heater",
            "max_power_kw": house.TANK_KW,
            "volume_l": house.TANK_KG,
            "low_c": house.TANK_LOW_C,
            "high_c": house.TANK_HIGH_C,
            "cop": house.TANK_EFFICIENCY,
            **switched,
        },
        "battery": {
            "kind": "battery",
            "capacity_kwh": house.BATTERY_KWH,
            "max_power_kw": house.BATTERY_KW,
            "min_soc": house.MIN_SOC,
            "max_soc": house.MAX_SOC,
            "efficiency": house.BATTERY_EFFICIENCY,
        },
        "roof": {"kind": "pv", "peak_kw": house.ROOF_KW},
    }
    return Site.model_validate(
        {
            "site": {"id": "prosumer", "timezone": "Europe/Budapest", "latitude": 47.1, "longitude": 17.9},
            "clock": {"source": "rig"},
            "comfort": {"low_c": house.ROOM_LOW_C, "high_c": house.ROOM_HIGH_C},
            "devices": {name: {"profile": "rig", **table} for name, table in devices.items()},
        }
    )


def midnight(date: str) -> float:
    return datetime.fromisoformat(date).replace(tzinfo=paper_site().zone).timestamp()


def exposures(conditions: Conditions, days: int) -> list[Exposure]:
    """One for each minute; each holds for the five minutes of its slot."""
    pv_kw = Roof(house.ROOF_KW, conditions).available_kw
    columns = conditions.outdoor_c, pv_kw, conditions.load_kw, conditions.draw_l_s * HOUR * _TANK_SHARE
    rows = np.column_stack(columns)[: days * DAY_SLOTS].tolist()
    return [exposure for row in rows for exposure in [Exposure(*row)] * MINUTES_PER_SLOT]


def kind_of_day(kind: str, seed: int) -> list[Exposure]:
    """As in the paper, load and hot water are the mean day of two years, and the same for each kind."""
    date, mean_c, swing_k, clearness = KINDS_OF_DAY[kind]
    site, start = paper_site(), midnight(date)
    times = slot_middles(start, DAY_SLOTS)
    clear_w_m2 = locate_sun(site.site.latitude, site.site.longitude, times).clear_w_m2()
    clouds = np.minimum(clearness * np.exp((1 - clearness) * 0.6 * generated.drift(times, 1.5, seed, 50)), 1)
    load_kw, draw_l_s = _mean_day(seed)
    conditions = replace(
        make_inputs(site, start, 1, seed).conditions,
        outdoor_c=mean_c + swing_k * np.cos(2 * np.pi * (times - start - 15 * HOUR) / DAY),
        ghi_w_m2=clouds * clear_w_m2,
        load_kw=load_kw,
        draw_l_s=draw_l_s,
    )
    return exposures(conditions, 1)


@cache
def _mean_day(seed: int) -> tuple[Array, Array]:
    times, zone = slot_middles(0.0, 730 * DAY_SLOTS), ZoneInfo("UTC")
    load_kw, draw_l_s = (
        make(times, zone, seed).reshape(-1, DAY_SLOTS).mean(axis=0)
        for make in (generated.load_kw, generated.draw_l_s)
    )
    return load_kw, draw_l_s
