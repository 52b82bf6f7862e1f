"""The household's own use of electricity."""

import math
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecasts.pattern import Departure, WeekPattern, by_half_hour, is_repeat, steps_of
from controller.sample import SAMPLE_S, Sample
from drivers.series import DAY, Array

# About 3,700 kWh a year, with a small morning and a large evening peak.
_PRIOR_KW = by_half_hour([0.25] * 6 + [0.4, 0.5, 0.45] + [0.4] * 7 + [0.5] + [0.7] * 4 + [0.6, 0.45, 0.3])
_PRIOR_ERROR_KW = 0.2 + _PRIOR_KW
_LEAST_ERROR_KW = 0.02
_MOST_KW = 25.0  # over ten times the mean: a cooker and a car, but not a meter's glitch


class LoadForecast:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._usual = WeekPattern(
            zone, _PRIOR_KW, memory_days=14, blur_h=0.4, level_days=0.1, shape_days=0.7, kind_days=3
        )
        self._variance = WeekPattern(
            zone, _PRIOR_ERROR_KW**2, memory_days=14, blur_h=1.0, level_days=1.0, shape_days=2, kind_days=6
        )
        self._departure = Departure(passing_h=1.0, passing_share=0.8, lasting_memory_h=24, lasting_h=36)
        self._time, self._last_kw = -math.inf, 0.0
        self._changes = 12.0  # the prior counts as an hour of samples
        self.step_kw = 0.2
        """The mean size of the change from one sample to the next."""

    def observe(self, sample: Sample) -> float:
        """Returns the sample's load less what is usual at its time, or 0 where it tells nothing new."""
        if sample.load_kw is None or not math.isfinite(sample.load_kw) or is_repeat(sample.time, self._time):
            return 0.0
        # It can be negative: PV that the site file does not list shows up here.
        most_kw = _MOST_KW + 10 * abs(self._usual.mean)
        load_kw = min(max(sample.load_kw, -most_kw), most_kw)
        residual_kw = load_kw - self._usual.add(sample.time, load_kw)
        self._variance.add(sample.time, residual_kw**2)
        self._departure.add(sample.time, residual_kw)
        if sample.time - self._time == SAMPLE_S:
            self._changes = min(self._changes + 1, 2 * DAY / SAMPLE_S)
            self.step_kw += (abs(load_kw - self._last_kw) - self.step_kw) / self._changes
        self._time, self._last_kw = sample.time, load_kw
        return residual_kw

    def power_kw(self, edges: Array) -> Array:
        steps = steps_of(self._zone, edges)
        usual_kw = self._usual.means(steps)
        floor_kw = np.minimum(0.3 * usual_kw, 2 * usual_kw)  # a correction never turns use into production
        return np.maximum(usual_kw + self._departure.ahead(edges[0], steps.lead_h), floor_kw)

    def error_kw(self, edges: Array) -> Array:
        """The standard deviation of a 5-minute mean about the forecast, with no credit for the correction."""
        return np.sqrt(np.maximum(self._variance.means(steps_of(self._zone, edges)), _LEAST_ERROR_KW**2))
