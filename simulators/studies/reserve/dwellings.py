"""The two kinds of dwelling. The paper names them and gives the buffer's size; the figures are assumed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.series import Array
from simulators.studies.reserve.day import ACTIVE_TARGET_C

WATER_KWH_L_K = 4.186 / 3600
DESIGN_OUTDOOR_C = -3.0
REHEAT_KW_M2 = 0.016  # added to the design heat loss, to recover from a setback
ROOM_KJ_M2_K = 30.0  # air, furniture and linings
ROOM_TO_FABRIC_KW_M2_K = 0.009
SCREED_KJ_M2_K = 120.0  # 6 cm
FLOOR_TO_ROOM_KW_M2_K = 0.011
FLOOR_DESIGN_DROP_K = 12.0  # from the mixed flow to the screed
RADIATOR_DESIGN_C = 50.0
RADIATOR_L_KW = 20.0  # water and steel as litres of water, for each kW at 50 °C
SUN_APERTURE = 0.03  # of the floor area
SPREAD = 0.15  # of floor area, heat loss and mass among dwellings


@dataclass(frozen=True, slots=True)
class Kind:
    floor_m2: float
    loss_w_m2_k: float
    direct_loss_share: float  # windows and ventilation, which bypass the fabric
    fabric_kj_m2_k: float
    buffer_l: float  # with a buffer the floor is heated, else radiators
    tank_l: float
    most_people: int


HOUSE = Kind(140, 2.7, 0.4, 450, buffer_l=300, tank_l=200, most_people=5)
FLAT = Kind(60, 1.2, 0.65, 100, buffer_l=0, tank_l=150, most_people=3)


class Dwellings(NamedTuple):
    """A tuple, so that compiled code can take it. Each array has one entry for each dwelling."""

    heat_pump_kw: Array  # heat, at the design outdoor temperature
    room_kwh_k: Array
    fabric_kwh_k: Array
    emitter_kwh_k: Array
    direct_loss_kw_k: Array
    fabric_loss_kw_k: Array
    room_to_fabric_kw_k: Array
    emitter_to_room_kw_k: Array
    buffer_to_floor_kw_k: Array
    aperture_m2: Array
    buffer_kwh_k: float
    tank_kwh_k: float


def draw_dwellings(kind: Kind, count: int, generator: np.random.Generator) -> Dwellings:
    size, leakiness, mass = generator.lognormal(0, SPREAD, (3, count))
    floor_m2 = kind.floor_m2 * size
    loss_kw_k = floor_m2 * kind.loss_w_m2_k * leakiness / 1000
    heat_pump_kw = loss_kw_k * (ACTIVE_TARGET_C - DESIGN_OUTDOOR_C) + REHEAT_KW_M2 * floor_m2
    room_to_fabric_kw_k = ROOM_TO_FABRIC_KW_M2_K * floor_m2
    if kind.buffer_l:
        emitter_kwh_k = SCREED_KJ_M2_K * floor_m2 / 3600
        emitter_to_room_kw_k = FLOOR_TO_ROOM_KW_M2_K * floor_m2
    else:
        emitter_kwh_k = RADIATOR_L_KW * heat_pump_kw * WATER_KWH_L_K
        emitter_to_room_kw_k = heat_pump_kw / (RADIATOR_DESIGN_C - ACTIVE_TARGET_C)
    return Dwellings(
        heat_pump_kw=heat_pump_kw,
        room_kwh_k=ROOM_KJ_M2_K * floor_m2 / 3600,
        fabric_kwh_k=kind.fabric_kj_m2_k * floor_m2 * mass / 3600,
        emitter_kwh_k=emitter_kwh_k,
        direct_loss_kw_k=loss_kw_k * kind.direct_loss_share,
        fabric_loss_kw_k=1 / (1 / (loss_kw_k * (1 - kind.direct_loss_share)) - 1 / room_to_fabric_kw_k),
        room_to_fabric_kw_k=room_to_fabric_kw_k,
        emitter_to_room_kw_k=emitter_to_room_kw_k,
        buffer_to_floor_kw_k=heat_pump_kw / FLOOR_DESIGN_DROP_K,
        aperture_m2=SUN_APERTURE * floor_m2,
        buffer_kwh_k=float(kind.buffer_l * WATER_KWH_L_K),
        tank_kwh_k=float(kind.tank_l * WATER_KWH_L_K),
    )
