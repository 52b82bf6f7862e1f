"""How a sensor of temperature, level or charge shows that it has failed: it jumps, or it stands still."""

import math
from dataclasses import dataclass

from controller.site import Battery, Device, Pump, Thermostat, WaterHeater
from drivers.series import DAY, HOUR, MINUTE
from drivers.vocabulary import Reading

WATER_KWH_PER_L_K = 4.186 / 3600
ROOM_K_PER_FULL_HOUR = 0.25  # of a heavy house, whose heat pump is sized for 35 K and whose lag is 140 h
MOST_COARSENESS = 8.0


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
    resolutions: tuple[float, ...]
    """Those that such sensors have, coarsest first. The patience is meant for the last one."""


def pace_of(device: Device) -> Pace | None:
    """A tower or a battery may rest for any time: only its flows can show that it should have moved."""
    match device:
        case Thermostat():
            return Pace("temperature_c", 3.0, 12.0, 8.0, 1.5 * HOUR, 6 * HOUR, (1.0, 0.5, 0.1))
        case WaterHeater():
            return Pace("temperature_c", 25.0, 120.0, math.inf, 3 * HOUR, 9 * HOUR, (1.0, 0.5))
        case Pump():
            per_h = 7.2 * device.max_flow_l_s / device.area_m2
            return Pace("level_m", 0.3 * device.high_m, per_h, math.inf, math.inf, math.inf, (0.5, 0.1, 0.02))
        case Battery():
            return Pace("soc", math.inf, 0.0, math.inf, math.inf, math.inf, (0.25, 0.1, 0.05))
    return None


def least_move_per_h(device: Device, reading: Reading, expected_kw: float | None) -> float:
    """How fast, at the very least, the device's own flows move its level. Positive is up."""
    power_kw = expected_kw if reading.power_kw is None else reading.power_kw
    if power_kw is None:
        return 0.0
    match device:
        case WaterHeater() if reading.power_kw is not None:
            # A thermostat of its own may have cut a command short; draws and layers hide most of the rest.
            return 0.2 * max(power_kw * device.cop - 1.0, 0.0) / (device.volume_l * WATER_KWH_PER_L_K)
        case Pump():
            share, most_l_s = max(power_kw / device.max_power_kw, 0.0), device.max_flow_l_s
            least_in, most_in = max(share - 0.35, 0.0) * most_l_s, 3 * share * most_l_s
            outflow = reading.outflow_l_s
            least_out, most_out = (0.05 * most_l_s, 0.6 * most_l_s) if outflow is None else (outflow, outflow)
            net_l_s = max(least_in - most_out, 0.0) + min(most_in - least_out, 0.0)
            return 0.5 * 3.6 * net_l_s / device.area_m2
        case Battery() if abs(power_kw) > 0.05 * device.max_power_kw:  # less may be its own use
            return 0.7 * power_kw / device.capacity_kwh
    return 0.0


class HeatingDrive:
    """A room moves when it gets much more or less heat than it has needed of late."""

    _MEMORY_H = 24.0

    def __init__(self) -> None:
        self._usual, self._known_h = 0.3, 2.0

    def least_move_per_h(self, passed_s: float, share: float | None) -> float:
        if share is None:
            return 0.0
        self._known_h = min(self._known_h + passed_s / HOUR, self._MEMORY_H)
        self._usual += (share - self._usual) * passed_s / HOUR / self._known_h
        # More heat may go into a slab or out with a cold spell, and to miss that leaves nobody cold.
        return ROOM_K_PER_FULL_HOUR * (share - self._usual) * (0.3 if share > self._usual else 1.0)


class LevelWatch:
    """A level is frozen when it rests far longer than this sensor does, or while it must have moved."""

    _BELIEVED_AFTER_S = 30 * MINUTE  # a new level that lasts is real: the sensor may have been moved
    _LEAST_REST_S = 30 * MINUTE  # a sensor may report seldom

    def __init__(self, pace: Pace) -> None:
        self.pace = pace
        self._value = math.nan
        self._seen_at = self._changed_at = -math.inf
        self._usual_rest = 0.22  # the longest of late, as a share of the most patience
        self._smallest_change = math.inf
        self._missed_move = 0.0
        self._usual_miss = 0.8  # the largest of late, as a share of what this resolution can hide
        self._frozen = False

    def fault(self, time: float, value: float, least_move_per_h: float = 0.0) -> str | None:
        pace, passed_s = self.pace, time - self._seen_at
        if not 0 <= passed_s <= self._BELIEVED_AFTER_S:
            self._changed_at, self._missed_move = time, 0.0
        else:
            change, moved = value - self._value, pace.per_h * passed_s / HOUR
            if not self._frozen and (
                change > pace.step + moved / 2 or -change > pace.largest_fall + moved / 2
            ):
                return f"{pace.field} jumped from {self._value:g} to {value:g}"
            self._usual_rest *= math.exp(-passed_s / (3 * DAY))
            self._usual_miss *= math.exp(-passed_s / (3 * DAY))
            self._missed_move += least_move_per_h * passed_s / HOUR
            self._smallest_change = min(self._smallest_change, abs(change) or math.inf)
        rest_s, resolution = time - self._changed_at, self._resolution(value)
        coarseness = min(resolution / pace.resolutions[-1], MOST_COARSENESS)
        most_s = coarseness * pace.most_patience_s
        miss = abs(self._missed_move) / max(resolution, 2 * pace.resolutions[-1])
        if value != self._value:
            self._usual_miss = max(self._usual_miss, min(1.5 * miss, 3.0))
            if not self._frozen or rest_s <= most_s:
                self._usual_rest = max(self._usual_rest, min(rest_s / most_s, 1 / 3))
            self._changed_at, self._missed_move, self._frozen = time, 0.0, False
        else:
            patience_s = max(
                3 * self._usual_rest * most_s, min(coarseness**2 * pace.least_patience_s, most_s)
            )
            stuck = rest_s > self._LEAST_REST_S and miss > max(1.25 * self._usual_miss, 0.7)
            self._frozen |= stuck or rest_s > patience_s
        self._value, self._seen_at = value, time
        return f"{pace.field} is frozen at {value:g}" if self._frozen else None

    def _resolution(self, value: float) -> float:
        """The smallest change seen; before any, the coarsest step that the value is a multiple of."""
        steps = self.pace.resolutions
        if self._smallest_change < math.inf:
            return min(max(self._smallest_change, steps[-1]), steps[0])
        return next((step for step in steps if abs(value / step - round(value / step)) < 1e-4), steps[-1])
