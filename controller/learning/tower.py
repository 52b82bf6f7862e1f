"""A water tower: the town's demand, and what the pump delivers for a kW."""

import math
from collections import deque

import numpy as np

from controller.forecasts.pattern import Departure, WeekPattern, by_half_hour, is_repeat, steps_of
from controller.learning.drive import Drive
from controller.outlook import TowerOutlook
from controller.sample import SAMPLE_S, Sample
from controller.site import Pump, Site
from drivers.series import DAY, HOUR, Array

_DEMAND_SHAPE = by_half_hour([0.55] * 5 + [0.7, 1.1, 1.4, 1.4] + [1.15] * 9 + [1.3] * 3 + [1.1, 0.9, 0.7])
_BLOCK = 3  # samples over which the level's slope is taken, against the sensor's rounding
_KEPT = 1 - SAMPLE_S / (7 * DAY)
_RESERVE_H = 0.5  # how long an error in demand goes on before new plans have made up for it
_PRIOR_BEND, _BEND_WEIGHT = 0.2, 0.3
_MOST_TIMES_NAMEPLATE = 5.0
_SENSOR_STEP_M = 0.1


def _within(value: float | None, most: float) -> float | None:
    return value if value is not None and abs(value) <= most else None


class TowerLearner:
    def __init__(self, site: Site, name: str) -> None:
        self._name, self._zone = name, site.zone
        self._pump = pump = site.devices_of(Pump)[name]
        self._drive = Drive(pump)
        prior_l_s = 0.35 * pump.max_flow_l_s * _DEMAND_SHAPE
        self._demand = WeekPattern(
            site.zone, prior_l_s, memory_days=10, blur_h=0.2, level_days=0.02, shape_days=0.2, kind_days=0.5
        )
        self._departure = Departure(passing_h=2.0, passing_share=0.8, lasting_memory_h=12, lasting_h=48)
        self._flow_l_s_per_kw = self._nameplate_l_s_per_kw = pump.max_flow_l_s / pump.max_power_kw
        self._flow_by_power = self._power_squared = 0.0
        self._bend_moments = np.zeros((3, 3))  # of power, its square and flow, as shares of the nameplate
        self._recent: deque[tuple[float, float]] = deque(maxlen=2 * _BLOCK)  # power, and flow into store
        self._error_l_s, self._variance = 0.0, (0.25 * pump.max_flow_l_s) ** 2
        self._time = -math.inf
        self._level_m: float | None = None

    def observe(self, sample: Sample) -> None:
        reading = sample.readings.get(self._name)
        if reading is None or is_repeat(sample.time, self._time):
            return
        pump = self._pump
        most_l_s = _MOST_TIMES_NAMEPLATE * pump.max_flow_l_s
        level_m = _within(reading.level_m, _MOST_TIMES_NAMEPLATE * pump.high_m)
        power_kw = _within(reading.power_kw, _MOST_TIMES_NAMEPLATE * pump.max_power_kw)
        outflow_l_s = _within(reading.outflow_l_s, most_l_s)
        measured = outflow_l_s is not None
        before_m = self._level_m if sample.time - self._time == SAMPLE_S else None
        self._time, self._level_m = sample.time, level_m
        stored_l_s = None
        if before_m is not None and level_m is not None:
            litres_per_m = 1000 * pump.area_m2
            most_l_s += litres_per_m * _SENSOR_STEP_M / SAMPLE_S
            stored_l_s = _within(litres_per_m * (level_m - before_m) / SAMPLE_S, most_l_s)
        if stored_l_s is None or power_kw is None:
            self._recent.clear()
            self._drive.interrupt()
        else:
            self._drive.observe(power_kw, sample.commands.get(self._name))
            self._learn_flow(power_kw, stored_l_s, outflow_l_s)
            if outflow_l_s is None:
                outflow_l_s = self._flow_l_s_per_kw * power_kw - stored_l_s
        if outflow_l_s is not None:
            residual_l_s = outflow_l_s - self._demand.add(sample.time, outflow_l_s)
            self._error_l_s += (residual_l_s - self._error_l_s) * SAMPLE_S / HOUR
            self._variance += (self._error_l_s**2 - self._variance) * SAMPLE_S / DAY
            # The level's slope over one sample is mostly the sensor's noise.
            self._departure.add(sample.time, residual_l_s if measured else self._error_l_s)

    def outlook(self, edges: Array, level_m: float) -> TowerOutlook:
        pump, steps = self._pump, steps_of(self._zone, edges)
        outflow_l_s = np.maximum(self._demand.means(steps) + self._departure.ahead(edges[0], steps.lead_h), 0)
        # Three deviations of demand, and the outflow of a rest that the pump may just have begun.
        litres = 3 * math.sqrt(self._variance) * _RESERVE_H * HOUR
        litres_by_step = litres + outflow_l_s * (60 * pump.min_rest_minutes + SAMPLE_S)
        band_m = pump.high_m - pump.low_m
        return TowerOutlook(
            level_m=level_m,
            max_power_kw=self._drive.max_power_kw,
            flow_l_s_per_kw=self._flow_l_s_per_kw,
            outflow_l_s=outflow_l_s,
            reserve_m=np.minimum(0.02 * band_m + litres_by_step / (1000 * pump.area_m2), 0.5 * band_m),
        )

    def modulation_for(self, power_kw: float) -> float:
        return self._drive.modulation_for(power_kw)

    def bend(self) -> float:
        """The share of the flow for a kW that the pipe's friction takes at full power.

        Flow is a·P·(1 - bend·P), with P as a share of the nameplate.
        """
        slope = self._flow_l_s_per_kw / self._nameplate_l_s_per_kw / (1 - _PRIOR_BEND)
        (linear, square) = np.linalg.solve(
            self._bend_moments[:2, :2] + _BEND_WEIGHT * np.eye(2),
            self._bend_moments[:2, 2] + _BEND_WEIGHT * slope * np.array([1, -_PRIOR_BEND]),
        ).tolist()
        return float(min(max(-square / max(linear, 0.1), 0.0), 0.45))

    def summary(self) -> dict[str, float | None]:
        return {
            "demand_m3_per_day": max(self._demand.mean, 0.0) * DAY / 1000,
            "flow_l_s_per_kw": self._flow_l_s_per_kw,
            "bend": self.bend(),
            "max_power_kw": self._drive.max_power_kw,
        }

    def _learn_flow(self, power_kw: float, stored_l_s: float, outflow_l_s: float | None) -> None:
        """Least squares through the origin, with the nameplate as one sample at full power."""
        if outflow_l_s is not None:
            flow_l_s, squared = stored_l_s + outflow_l_s, power_kw**2
        else:
            # Demand changes little in half an hour, so a change in the level's slope is the pump's doing.
            self._recent.append((power_kw, stored_l_s))
            if len(self._recent) < 2 * _BLOCK:
                return
            recent = list(self._recent)
            pairs = list(zip(recent[:_BLOCK], recent[_BLOCK:], strict=True))
            power_kw = sum(late[0] - early[0] for early, late in pairs) / _BLOCK
            squared = sum(late[0] ** 2 - early[0] ** 2 for early, late in pairs) / _BLOCK
            flow_l_s = sum(late[1] - early[1] for early, late in pairs) / _BLOCK
            if abs(power_kw) < 0.3 * self._drive.max_power_kw:
                return
        self._flow_by_power = _KEPT * self._flow_by_power + flow_l_s * power_kw
        self._power_squared = _KEPT * self._power_squared + power_kw**2
        weight, nameplate = self._pump.max_power_kw**2, self._nameplate_l_s_per_kw
        row = np.array([power_kw / weight**0.5, squared / weight, flow_l_s / self._pump.max_flow_l_s])
        self._bend_moments = _KEPT * self._bend_moments + row[:, None] * row
        learned = (self._flow_by_power + weight * nameplate) / (self._power_squared + weight)
        self._flow_l_s_per_kw = min(max(learned, 0.2 * nameplate), 5 * nameplate)
