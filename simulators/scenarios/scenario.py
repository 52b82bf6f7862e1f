"""A site, which is all that the controller is told, and the plant that stands behind its nameplates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller import site as plates
from controller.site import Site
from drivers.series import MINUTE
from simulators.plant.battery import Battery
from simulators.plant.conditions import Conditions
from simulators.plant.heat_pump import HeatPump
from simulators.plant.home import Home
from simulators.plant.house import Emitter, Fabric
from simulators.plant.pv import Roof
from simulators.plant.sensors import Sensors
from simulators.plant.tank import Tank
from simulators.plant.tower import Tower
from simulators.plant.zone import Zone

DESIGN_OUTDOOR_C, DESIGN_CORE_C, DESIGN_LIFT_K = -10.0, 42.0, 30.0
OVERSIZE = 1.15
USUAL_TANK_L = 200.0
LEAST_HEATER_KW = 0.7  # of heat, to make the usual tank's daily draws in eight hours
_FLOW_LIMITS_C: dict[Emitter, tuple[float, float]] = {
    "radiators": (12.0, 62.0),
    "floor": (15.0, 42.0),
    "fan": (4.0, 58.0),
}


@dataclass(frozen=True, slots=True)
class Traits:
    """What no nameplate tells. The defaults are a middling house with radiators."""

    loss_kw_per_k: float | None = None
    """None for the house that the heat pump would have been bought for."""
    mass_h: float = 80.0
    emitter: Emitter = "radiators"
    emitter_lag_h: float | None = None
    window_m2: float | None = None
    window_turn_deg: float = 0.0
    cop_factor: float = 1.0
    """The heat pump's true COP over its nameplate's."""
    fixed_share: float = 0.05
    ground_c: float | None = None
    heat_meter: bool = False
    roof_tilt_deg: float = 35.0
    roof_turn_deg: float = 0.0
    friction_share: float = 0.25
    room_step_k: float = 0.1
    noise: float = 1.0


@dataclass(frozen=True, slots=True)
class Scenario:
    site: Site
    traits: Traits = Traits()
    summary: str = "a middling house, sized to the nameplates"

    def with_house(self, loss_kw_per_k: float | None, mass_h: float | None, emitter: Emitter | None) -> Self:
        """With what the owner knows of the house in place of the assumptions."""
        if not (loss_kw_per_k or mass_h or emitter):
            return self
        traits = replace(
            self.traits,
            loss_kw_per_k=loss_kw_per_k or self.traits.loss_kw_per_k,
            mass_h=mass_h or self.traits.mass_h,
            emitter=emitter or self.traits.emitter,
            emitter_lag_h=None if emitter else self.traits.emitter_lag_h,
        )
        return replace(self, traits=traits, summary=f"a house as given, heated by {traits.emitter}")

    def planning_every(self, minutes: int) -> Self:
        """Fewer plans make a long run quicker; commands still follow every tick."""
        planner = self.site.planner.model_validate(
            self.site.planner.model_dump() | {"every_minutes": minutes}
        )
        return replace(self, site=self.site.model_copy(update={"planner": planner}))

    def build(self, conditions: Conditions, seed: int = 0) -> Home:
        """A fresh plant. Homes built from the same arguments behave alike, sensor noise included."""
        site, traits = self.site, self.traits
        pumps, thermostats = site.devices_of(plates.HeatPump), tuple(site.devices_of(plates.Thermostat))
        heaters, towers = site.devices_of(plates.WaterHeater), site.devices_of(plates.Pump)
        flow_l_s = sum(plate.max_flow_l_s for plate in towers.values())
        return Home(
            conditions,
            meter=next(iter(site.devices_of(plates.Meter))),
            zone=self._zone(next(iter(pumps.values()), None), conditions) if pumps or thermostats else None,
            heat_pump=next(iter(pumps), None),
            thermostats=thermostats,
            tanks={name: _tank(plate) for name, plate in heaters.items()},
            batteries={name: _battery(plate) for name, plate in site.devices_of(plates.Battery).items()},
            roofs={
                name: Roof(plate.peak_kw, conditions, traits.roof_tilt_deg, traits.roof_turn_deg)
                for name, plate in site.devices_of(plates.Pv).items()
            },
            towers={
                name: self._tower(plate, plate.max_flow_l_s / flow_l_s) for name, plate in towers.items()
            },
            contacts=dict.fromkeys(site.devices_of(plates.Contact), False),
            export_limit_kw=site.site.export_limit_kw,
            electric_heating=bool(pumps or site.heating_controls()),
            heat_meter=traits.heat_meter,
            sensors=Sensors(seed, traits.noise, traits.room_step_k),
        )

    def _zone(self, plate: plates.HeatPump | None, conditions: Conditions) -> Zone:
        traits = self.traits
        plate = plate or plates.HeatPump(profile="unlisted", max_power_kw=3.0)
        pump = HeatPump(
            max_power_kw=plate.max_power_kw,
            cop=plate.cop if plate.cop < 1.3 else max(plate.cop * traits.cop_factor, 1.3),
            least_load=_least_load(plate, 0.0 if plate.control in ("power", "modulation") else 0.25),
            fixed_share=traits.fixed_share,
            coldest_flow_c=_FLOW_LIMITS_C[traits.emitter][0],
            hottest_flow_c=_FLOW_LIMITS_C[traits.emitter][1],
            can_cool=plate.can_cool and plate.cop >= 1.3,
            own_run_s=MINUTE * plate.min_run_minutes,
            own_rest_s=MINUTE * plate.min_rest_minutes,
            ground_c=traits.ground_c,
        )
        design_kw = pump.mean_heat_kw(1.0, DESIGN_OUTDOOR_C, DESIGN_CORE_C)
        loss_kw_per_k = traits.loss_kw_per_k or design_kw / DESIGN_LIFT_K / OVERSIZE
        window_m2 = 25 * loss_kw_per_k if traits.window_m2 is None else traits.window_m2
        fabric = Fabric.of(
            loss_kw_per_k,
            traits.mass_h,
            traits.emitter,
            window_m2,
            traits.window_turn_deg,
            traits.emitter_lag_h,
        )
        return Zone(fabric, pump, conditions)

    def _tower(self, plate: plates.Pump, demand_share: float) -> Tower:
        return Tower(
            plate.max_power_kw,
            plate.max_flow_l_s,
            plate.area_m2,
            plate.low_m,
            plate.high_m,
            friction_share=self.traits.friction_share,
            least_load=_least_load(plate),
            demand_share=demand_share,
        )


def _least_load(plate: plates.Load, unstated: float = 0.0) -> float:
    return 1.0 if plate.control == "switch" else plate.min_power_kw / plate.max_power_kw or unstated


def _tank(plate: plates.WaterHeater) -> Tank:
    size = plate.volume_l / USUAL_TANK_L
    return Tank(
        plate.volume_l,
        plate.max_power_kw,
        plate.low_c,
        plate.high_c,
        plate.cop,
        least_load=_least_load(plate) if plate.control in ("power", "modulation") else 1.0,
        loss_kw_per_k=0.0016 * float(np.cbrt(size)) ** 2,  # with the surface
        legionella_c=plate.legionella_c,
        legionella_days=plate.legionella_days,
        draw_share=min(size, plate.max_power_kw * plate.cop / LEAST_HEATER_KW),
    )


def _battery(plate: plates.Battery) -> Battery:
    return Battery(
        plate.capacity_kwh,
        plate.max_power_kw,
        plate.min_soc,
        plate.max_soc,
        plate.efficiency,
        running_kw=0.002 * plate.max_power_kw,
        soc=(plate.min_soc + plate.max_soc) / 2,
    )
