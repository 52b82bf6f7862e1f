"""What a device's nameplate allows it to read, and how a meter shows that it has failed."""

import math

from controller.site import Battery, Device, HeatPump, Load, Meter, Pump, Pv, Site, Thermostat, WaterHeater
from drivers.series import MINUTE

Limits = dict[str, tuple[float, float]]


def limits_of(device: Device, site: Site) -> Limits:
    """Wide enough for a backup heater or a cloud's edge, and narrow enough to catch W read as kW."""
    limits: Limits = {}
    match device:
        case Meter():
            reach_kw = 3 * max(site.site.import_limit_kw, 10.0)
            limits["power_kw"] = (-reach_kw, reach_kw)
        case Thermostat():
            limits["temperature_c"] = (-15.0, 50.0)
        case Battery():
            reach_kw = 2 * device.max_power_kw + 1
            limits.update(power_kw=(-reach_kw, reach_kw), soc=(-0.01, 1.02))
        case Pv():
            limits["power_kw"] = (-0.2 - 0.05 * device.peak_kw, 1.5 * device.peak_kw + 0.5)
        case HeatPump():
            heat_kw = 15 * device.max_power_kw
            limits.update(outdoor_c=(-60.0, 60.0), flow_c=(0.0, 100.0), heat_kw=(-heat_kw, heat_kw))
        case WaterHeater():
            limits["temperature_c"] = (0.5, 100.0)
        case Pump():
            limits.update(level_m=(-0.1, 2 * device.high_m), outflow_l_s=(-0.5, 20 * device.max_flow_l_s))
    if isinstance(device, Load):
        limits["power_kw"] = (-0.2, 3 * device.max_power_kw + 9)
    return limits


class MeterWatch:
    """Checks the meter against the power balance."""

    _PATIENCE_S = 30 * MINUTE

    def __init__(self) -> None:
        self._reversed_s = 0.0
        self._grid_kw = self._devices_kw = math.nan
        self._still_s, self._unseen_steps = 0.0, 0

    def fault(self, passed_s: float, grid_kw: float, devices_kw: float, production_known: bool) -> str | None:
        """`devices_kw` is what the listed devices draw. Without `production_known`, PV may be unlisted."""
        load_kw, flipped_kw = grid_kw - devices_kw, -grid_kw - devices_kw
        if production_known and load_kw < -0.2 and flipped_kw > -0.1:
            self._reversed_s = min(self._reversed_s + passed_s, 2 * self._PATIENCE_S)
        elif load_kw > 0 and flipped_kw < -0.2:
            self._reversed_s = max(self._reversed_s - 4 * passed_s, 0.0)
        if grid_kw != self._grid_kw or abs(grid_kw) < 0.05:
            self._still_s, self._unseen_steps = 0.0, 0
        else:
            self._still_s += passed_s
            self._unseen_steps += abs(devices_kw - self._devices_kw) > 0.3
        self._grid_kw, self._devices_kw = grid_kw, devices_kw
        if self._reversed_s >= self._PATIENCE_S:
            return "its sign looks reversed: the household would be producing power; import must be positive"
        if self._still_s >= self._PATIENCE_S and self._unseen_steps >= 3:
            return f"power_kw is frozen at {grid_kw:g}"
        return None
