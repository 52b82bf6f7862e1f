"""What learning and forecasts tell the planner. Arrays have one value for each step of the horizon."""

from dataclasses import dataclass

import numpy as np

from drivers.series import Array


@dataclass(frozen=True, slots=True)
class WeatherOutlook:
    """Means over each step."""

    outdoor_c: Array
    ghi_w_m2: Array


@dataclass(frozen=True, slots=True)
class PriceOutlook:
    import_per_kwh: Array
    export_per_kwh: Array
    known_until: float
    """Prices from here on are estimates."""


@dataclass(frozen=True, slots=True)
class Taper:
    """Each kW beyond a knee gives that knee's share of what the first kW gives. The shares fall."""

    knees_kw: Array
    shares: Array

    def lines(self) -> tuple[Array, Array]:
        """The power that is lost is the largest of 0 and each slope · power - offset."""
        slopes = 1 - self.shares
        return slopes, np.cumsum(np.diff(slopes, prepend=0.0) * self.knees_kw)


@dataclass(frozen=True, slots=True)
class ZoneOutlook:
    """The room is `unheated_c` plus the response to the heat pump's heat from now on.

    One kWh of heat raises the room, t hours later, by sum(gains_k_per_kwh * exp(-rates_per_h * t)).
    Up to the `taper`'s first knee a kW of electricity gives `cop` kW of heat, in bursts if need be, since fan
    and pumps draw the same at any load.
    """

    room_c: float
    """Now, as estimated."""
    unheated_c: Array
    """At the end of each step, were the heat pump to stay off."""
    rates_per_h: Array
    gains_k_per_kwh: Array
    max_power_kw: Array
    """What the heat pump really draws when fully on."""
    cop: Array
    taper: Taper
    present_share: float
    """Of `cop`: what switching it fully on gives, with the emitter as warm as it is now."""
    cooling_cop: Array
    burst_kw: float
    """Below this power, bursts beat steady running; 0 when steady running is always as good."""
    margin_k: Array
    """To keep above the comfort bound, from recent prediction errors."""
    deepest_setback_k: float
    """How far under the day's highest lower bound the model can be trusted to let the room fall."""
    own_hold_c: Array | None = None
    """Where the device's own thermostat holds the room in SG Ready's normal state, once that is known."""
    lift_kw_per_k: float = 0.0
    """The electricity that a warmer room costs through a lower COP, on all the heating that it needs."""


@dataclass(frozen=True, slots=True)
class TankOutlook:
    """The tank as one node at the temperature of its sensor."""

    temperature_c: float
    capacity_kwh_per_k: float
    loss_kw_per_k: float
    ambient_c: float
    cop: float
    max_power_kw: float
    """What the heater really draws when fully on."""
    draw_kw: Array
    """Heat taken as hot water."""
    reserve_k: Array
    """To keep above the lower bound at the end of each step, for draws that come early or large."""
    own_hold_c: float | None = None
    """Where the heater's own thermostat holds the tank in SG Ready's normal state, once that is known."""
    own_top_c: float | None = None
    """Where its own thermostat cuts out although it is told to heat, once that has been seen."""


@dataclass(frozen=True, slots=True)
class TowerOutlook:
    level_m: float
    max_power_kw: float
    flow_l_s_per_kw: float
    outflow_l_s: Array
    reserve_m: Array
    """To keep above the lower bound at the end of each step, for demand above the forecast."""
