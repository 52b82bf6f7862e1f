"""What a device's nameplate allows it to read, and how a sensor shows that it has failed."""

import math
from dataclasses import dataclass

from controller.site import Battery, Device, HeatPump, Load, Meter, Pump, Pv, Site, Thermostat, WaterHeater
from drivers.series import DAY, HOUR, MINUTE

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


@dataclass(frozen=True, slots=True)
class Pace:
    """How a level can move. A fall is believed sooner than a rise: it errs towards warmth."""

    field: str
    step: float
    """The largest believable rise between two readings, beyond `per_h`."""
    per_h: float
    largest_fall: float
    least_patience_s: float
    most_patience_s: float


def pace_of(device: Device) -> Pace | None:
    match device:
        case Thermostat():
            return Pace("temperature_c", 3.0, 12.0, 8.0, 1.5 * HOUR, 6 * HOUR)
        case WaterHeater():
            return Pace("temperature_c", 25.0, 120.0, math.inf, 3 * HOUR, 9 * HOUR)
        case Pump():
            per_h = 7.2 * device.max_flow_l_s / device.area_m2
            return Pace("level_m", 0.3 * device.high_m, per_h, math.inf, 1.5 * HOUR, 6 * HOUR)
    return None


class LevelWatch:
    """Catches a level that jumps, or that stands still for far longer than this sensor ever does."""

    _BELIEVED_AFTER_S = 30 * MINUTE  # a new level that lasts is real: the sensor may have been moved

    def __init__(self, pace: Pace) -> None:
        self.pace = pace
        self._value = math.nan
        self._seen_at = self._changed_at = -math.inf
        self._longest_rest_s = 0.22 * pace.most_patience_s

    def fault(self, time: float, value: float) -> str | None:
        pace, passed_s = self.pace, time - self._seen_at
        if not 0 <= passed_s <= self._BELIEVED_AFTER_S:
            self._changed_at = time
        else:
            change, moved = value - self._value, pace.per_h * passed_s / HOUR
            if change > pace.step + moved / 2 or -change > pace.largest_fall + moved / 2:
                return f"{pace.field} jumped from {self._value:g} to {value:g}"
            self._longest_rest_s *= math.exp(-passed_s / (3 * DAY))
        rest_s = time - self._changed_at
        patience_s = min(max(3 * self._longest_rest_s, pace.least_patience_s), pace.most_patience_s)
        frozen = value == self._value and rest_s > patience_s
        if value != self._value:
            self._longest_rest_s = max(self._longest_rest_s, min(rest_s, pace.most_patience_s / 3))
            self._changed_at = time
        self._value, self._seen_at = value, time
        return f"{pace.field} is frozen at {value:g}" if frozen else None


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
