"""How far above its lower bound a tank must be kept, by time of day, for the draws that may come."""

import math
from collections import deque
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecasts.pattern import BIN_S, BINS, by_half_hour
from controller.sample import SAMPLE_S
from controller.site import WaterHeater
from drivers.localtime import wall_time
from drivers.series import DAY, Array

_DAYS = 21
_NEAR = range(-1, 3)  # the half hours that stand in for one: a shower may come earlier, or later
_HOURS = (np.arange(-1, BINS + 1) + 0.5) / 2
_LEAST_K = 1.0
_HARMLESS_K = 7.0  # unseen, over the whole tank: its lowest sixth is cold
# Shares of the band. The first is about where a thermostat switches on.
_THERMOSTAT, _MOST = 0.22, 0.7
_PRIOR = by_half_hour([0.2] * 5 + [0.55] * 4 + [0.4] * 9 + [0.5] * 5 + [0.3])
_PRIOR_DAYS = 4.0


class Reserve:
    """A moment's need is how far the sensor would have fallen from then on, with the heater fully on.

    The reserve is the same quantile of past needs at each time of day: the lowest that would have left no
    more need uncovered than a thermostat does. That risk costs the fewest kelvin-hours of reserve.
    """

    def __init__(self, zone: ZoneInfo, heater: WaterHeater) -> None:
        self._zone, self._heater = zone, heater
        self._band_k = heater.high_c - heater.low_c
        self._needs_k: deque[Array] = deque(maxlen=_DAYS)
        self._today: deque[tuple[int, float, float]] = deque(maxlen=int(2 * DAY / SAMPLE_S))
        self._day, self._samples = 0, 0
        self._table_k = self._tabulate()

    def observe(self, time: float, draw_k: float, heating_k: float) -> None:
        """What one sample's draw took from the sensor, and what full power could have added."""
        day, half_hour = divmod(int(wall_time(self._zone, time - SAMPLE_S / 2) // BIN_S), BINS)
        if day != self._day and self._today:
            self._close_day()
        self._day = day
        self._today.append((half_hour, draw_k, heating_k))

    def at(self, week_hours: Array, top_c: float | None, unseen_k: float) -> Array:
        band_k = min(self._heater.high_c, top_c or math.inf) - self._heater.low_c
        usual_k = np.interp(week_hours % 24, _HOURS, self._table_k)
        return np.minimum(usual_k + max(unseen_k - _HARMLESS_K, 0.0), _MOST * band_k)

    def _close_day(self) -> None:
        needs_k, need_k = np.full(BINS, np.nan), 0.0
        for half_hour, draw_k, heating_k in reversed(self._today):
            # The heater starts one sample late.
            need_k = min(max(draw_k, 0.0) + max(need_k - heating_k, 0.0), _MOST * self._band_k)
            needs_k[half_hour] = np.fmax(needs_k[half_hour], need_k)
        self._needs_k.append(needs_k)
        self._samples += len(self._today)
        self._today.clear()
        self._table_k = self._tabulate()

    def _tabulate(self) -> Array:
        prior_k = table_k = self._band_k * _PRIOR
        if self._needs_k:
            days_k = np.array(self._needs_k)
            days_k = np.where(np.isnan(days_k), prior_k, days_k)
            # Each row is one quantile of the needs, the lowest first.
            ranks_k = np.sort(np.vstack([np.roll(days_k, -shift, axis=1) for shift in _NEAR]), axis=0)
            allowed_k = np.maximum(ranks_k - _THERMOSTAT * self._band_k, 0.0).sum()
            totals_k = ranks_k.sum(axis=1)
            uncovered_k = np.cumsum(totals_k[::-1])[::-1] - totals_k * np.arange(len(totals_k), 0, -1)
            learned_k = _LEAST_K + ranks_k[np.argmax(uncovered_k <= allowed_k + 1e-6)]
            doubt = math.exp(-((self._samples * SAMPLE_S / DAY / _PRIOR_DAYS) ** 2))
            table_k = learned_k + doubt * (prior_k - learned_k)
        return np.concatenate((table_k[-1:], table_k, table_k[:1]))


class Unseen:
    """Cold water that has gathered under the sensor, in kelvin over the whole tank.

    A sensor high in a layered tank shows a draw only when the tank is nearly spent. What it hides comes to
    light as heating that fails to move it, and is taken to gather at the same mean rate ever after.
    """

    _KEPT = 1 - SAMPLE_S / (7 * DAY)
    _TELLING_K = 1.5  # more than a coarse sensor's step

    def __init__(self) -> None:
        self.cold_k = 0.0
        self._found_k, self._samples = 0.0, DAY / SAMPLE_S
        self._heated_k = self._rise_k = 0.0

    def observe(self, heated_k: float, rise_k: float) -> None:
        """What one sample's heating should have added to the sensor, and how far it really rose."""
        self._found_k *= self._KEPT
        self._samples = self._KEPT * self._samples + 1
        self.cold_k += self._found_k / self._samples
        if heated_k > 0:
            self._heated_k += heated_k
            self._rise_k += rise_k
        if self._heated_k >= self._TELLING_K:
            # Only a sensor that answers shows that the water under it is hot again.
            if self._rise_k > self._heated_k / 2:
                self.cold_k = 0.0
            else:
                self._found_k += self._heated_k - max(self._rise_k, 0.0)
            self._heated_k = self._rise_k = 0.0
