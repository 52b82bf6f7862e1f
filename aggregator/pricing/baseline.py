"""The demand at a constant price, by hour of the day for work days and for weekends (Appendix B.2).

Heating follows the weather, which the paper leaves out: the profile may scale with the outdoor temperature.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from drivers.localtime import week_hours
from drivers.series import DAY, HOUR, Array, WeatherPoint

_FELT_HOURS = np.arange(-15.0, 9.0)  # a house answers to the last hours' cold, its controller to the next
_LEAST_SPREAD_K = 0.5  # days that differ by less than this say little about the slope


@dataclass(frozen=True, slots=True)
class Outdoor:
    times: Array
    temperature_c: Array

    @classmethod
    def of(cls, points: Sequence[WeatherPoint]) -> "Outdoor":
        return cls(*np.array(sorted((point.time, point.temperature_c) for point in points)).T)

    def felt_c(self, times: Array) -> Array:
        around = np.interp(times[:, None] + HOUR * _FELT_HOURS, self.times, self.temperature_c)
        return np.asarray(around.mean(axis=1))


@dataclass(frozen=True, slots=True)
class Baseline:
    timezone: str
    workday_kw: tuple[float, ...]
    weekend_kw: tuple[float, ...]
    share_per_k: float = 0.0
    """How the profile grows for each kelvin above `reference_c`: negative for heating."""
    reference_c: float = 0.0
    outdoor: Outdoor | None = None
    """The weather to go by; without any, it is as at `reference_c`."""

    @classmethod
    def estimate(cls, timezone: str, times: Array, demand_kw: Array) -> "Baseline":
        """An hour never measured takes the other type of day's value, else its neighbours'."""
        known = ~np.isnan(demand_kw)
        cells = _cells(timezone, times[known])
        counts = np.bincount(cells, minlength=48).reshape(2, 24)
        sums = np.bincount(cells, demand_kw[known], minlength=48).reshape(2, 24)
        seen = np.flatnonzero(counts.any(axis=0))
        either = np.interp(np.arange(24), seen, sums.sum(axis=0)[seen] / counts.sum(axis=0)[seen], period=24)
        workday_kw, weekend_kw = np.where(counts > 0, sums / np.maximum(counts, 1), either).tolist()
        return cls(timezone, tuple(workday_kw), tuple(weekend_kw))

    @classmethod
    def estimate_with_weather(
        cls, timezone: str, times: Array, demand_kw: Array, steady: NDArray[np.bool_], outdoor: Outdoor
    ) -> "Baseline":
        """The profile comes from the `steady` steps, those at a constant price. The slope comes from the
        means of all days, since a price moves demand mostly within a day."""
        known = ~np.isnan(demand_kw)
        felt_c = outdoor.felt_c(times)
        reference_c = float(felt_c[steady & known].mean())
        days = ((times[known] - times[0]) // DAY).astype(int)
        weights = np.bincount(days).astype(float)
        day_c, day_kw = (np.bincount(days, each[known]) / weights.clip(1) for each in (felt_c, demand_kw))
        mean_c, mean_kw = np.average(day_c, weights=weights), np.average(day_kw, weights=weights)
        spread = np.average((day_c - mean_c) ** 2, weights=weights) + _LEAST_SPREAD_K**2
        kw_per_k = np.average((day_c - mean_c) * day_kw, weights=weights) / spread
        level_kw = mean_kw + kw_per_k * (reference_c - mean_c)
        share_per_k = float(np.clip(kw_per_k / level_kw, -0.5, 0.5)) if level_kw > 0 else 0.0
        scale = np.maximum(1 + share_per_k * (felt_c - reference_c), 0.25)
        profile = cls.estimate(timezone, times, np.where(steady, demand_kw / scale, np.nan))
        return replace(profile, share_per_k=share_per_k, reference_c=reference_c, outdoor=outdoor)

    def at(self, times: Array) -> Array:
        profile_kw = np.array(self.workday_kw + self.weekend_kw)[_cells(self.timezone, times)]
        if self.outdoor is None:
            return profile_kw
        warmer_k = self.outdoor.felt_c(times) - self.reference_c
        return np.asarray(profile_kw * np.maximum(1 + self.share_per_k * warmer_k, 0.0))


def _cells(timezone: str, times: Array) -> NDArray[np.intp]:
    days, hours = np.divmod((week_hours(ZoneInfo(timezone), times) + 1e-6).astype(np.intp), 24)
    return np.asarray(hours + 24 * (days >= 5))
