"""A roof's output from forecast irradiance, calibrated to what the roof has given.

Output is linear in three inputs: the diffuse light, the direct light and the clear sky's light (which takes
over as far as the forecast proves poor). One fit over the whole day finds the plane's size and orientation;
each half hour of the sun's path then departs from it as its own samples show, which is shading.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from controller.forecasts.pattern import BINS, Departure, is_repeat
from controller.forecasts.sun import SLOTS, USUAL_CLEARNESS, sun_day
from controller.outlook import WeatherOutlook
from controller.sample import SAMPLE_S, Sample
from controller.site import Pv, Site
from drivers.series import DAY, HOUR, Array

_PER_BIN = SLOTS // BINS
_FOLD_S = 6 * HOUR
_MEMORY_DAYS = 14.0
_TILT, _PERFORMANCE = math.radians(30), 0.85  # the prior: a roof that faces the equator
# Ridge weights, in samples of 1 kW/m²: of the prior on the plane, and of the plane on each half hour.
_PLANE_WEIGHT = np.diag([0.5, 0.5, 0.5, 0.5, 2.0])
_SHADE_WEIGHT = np.diag([2.0, 0.5, 4.0])
_OVERCAST, _SUNNY, _MOST_DIRECT = 0.35, 1.0, 0.85  # clearness at which direct light begins, and is most
_MOST_CLEARNESS = 2.0  # hourly values, interpolated, overshoot the clear sky at dawn and dusk
_DARK_KW_M2 = 0.005
_LOW_SUN = 0.1  # the sine of about 6°, under which the ratio of tilted to level light is held
_PRIOR_ERROR, _LEAST_ERROR = 0.5, 0.03
_DAY_KNOTS = np.arange(SLOTS + 1) / SLOTS
Values = TypeVar("Values", float, Array)


@dataclass(frozen=True, slots=True)
class _Roof:
    """One day's sun on the fitted roof. Outputs are shares of the peak; light is in kW/m²."""

    day: int
    clear: list[float]
    gains: list[list[float]]
    """For each 5 minutes: the output for a unit of each input."""
    running: Array
    """Integrals over the day of the clear sky's light: alone, then times each gain."""


class PvForecast:
    def __init__(self, site: Site, name: str) -> None:
        self._name, self._peak_kw = name, site.devices_of(Pv)[name].peak_kw
        self._place = site.site.latitude, site.site.longitude
        north = -math.copysign(math.sin(_TILT), site.site.latitude)
        self._prior = _PERFORMANCE * np.array([(1 + math.cos(_TILT)) / 2, math.cos(_TILT), 0, north, 0])
        self._moments = np.zeros((BINS, 4, 4))  # of the three inputs and the output
        self._pending: list[tuple[float, float, float, float, float]] = []
        self._roof: _Roof | None = None
        self._departure = Departure(passing_h=1.5, passing_share=0.9, lasting_memory_h=6, lasting_h=8)
        self._time = -math.inf
        self._squared_error, self._squared_scale = 5 * _PRIOR_ERROR**2, 5.0
        self._last: tuple[bytes, bytes, Array, Array] | None = None

    def observe(self, sample: Sample) -> None:
        reading = sample.readings.get(self._name)
        power_kw = reading.power_kw if reading else None
        if power_kw is None or not math.isfinite(power_kw) or is_repeat(sample.time, self._time):
            return
        if self._pending and sample.time // _FOLD_S != self._time // _FOLD_S:
            self._fold()
        self._time = sample.time
        day, slot = divmod(int(sample.time / SAMPLE_S - 0.5), SLOTS)
        roof = self._roof_on(day)
        clear = roof.clear[slot]
        if clear < _DARK_KW_M2:
            return
        known = sample.ghi_w_m2 is not None and math.isfinite(sample.ghi_w_m2)
        light = max(sample.ghi_w_m2 or 0.0, 0.0) / 1000 if known else USUAL_CLEARNESS * clear
        light = min(light, _MOST_CLEARNESS * clear)
        direct = light * _MOST_DIRECT * min(max((light / clear - _OVERCAST) / (_SUNNY - _OVERCAST), 0.0), 1.0)
        gains = roof.gains[slot]
        expected = min(max(gains[0] * (light - direct) + gains[1] * direct + gains[2] * clear, 0.0), 1.0)
        output = min(max(power_kw / self._peak_kw, 0.0), 1.2)

        command = sample.commands.get(self._name)
        limit = math.inf if command is None or command.limit_kw is None else command.limit_kw / self._peak_kw
        # Where the limit was expected to bind, the samples under it are only the cloudy ones: they go too.
        if limit < 1 and max(output, expected) > 0.95 * limit - 0.01:
            return
        self._pending.append((slot // _PER_BIN, light - direct, direct, clear, output))
        scale = _scale(expected, clear)
        self._departure.add(sample.time, (output - expected) / max(scale, 0.05))
        kept = 1 - SAMPLE_S / (4 * DAY)
        self._squared_error = kept * self._squared_error + (output - expected) ** 2
        self._squared_scale = kept * self._squared_scale + scale**2

    def power_kw(self, edges: Array, weather: WeatherOutlook) -> Array:
        expected, scale = self._expect(edges, weather)
        lead_h = (edges[1:] + edges[:-1] - 2 * edges[0]) / (2 * HOUR)
        output = expected + scale * self._departure.ahead(edges[0], lead_h)
        return self._peak_kw * np.minimum(np.maximum(output, 0.0), 1.0)

    def error_kw(self, edges: Array, weather: WeatherOutlook) -> Array:
        """The standard deviation of a 5-minute mean about the forecast, with no credit for the correction."""
        share = max(math.sqrt(self._squared_error / self._squared_scale), _LEAST_ERROR)
        return self._peak_kw * share * self._expect(edges, weather)[1]

    def _expect(self, edges: Array, weather: WeatherOutlook) -> tuple[Array, Array]:
        """The output and the scale of its errors. Today's path of the sun serves the whole horizon."""
        roof = self._roof_on(int(edges[0] // DAY))
        asked = edges.tobytes(), weather.ghi_w_m2.tobytes()
        if self._last and self._last[:2] == asked:
            return self._last[2:]
        days, parts = np.divmod(edges / DAY - roof.day, 1)
        totals = np.array([np.interp(parts, _DAY_KNOTS, row) for row in roof.running])
        totals += days * roof.running[:, -1:]
        clear, diffuse_gain, direct_gain, base = (totals[:, 1:] - totals[:, :-1]) / (edges[1:] - edges[:-1])
        clearness = np.minimum(weather.ghi_w_m2 / (1000 * clear + 1e-6), _MOST_CLEARNESS)
        direct = np.interp(clearness, (_OVERCAST, _SUNNY), (0.0, _MOST_DIRECT))
        output = clearness * (diffuse_gain + direct * (direct_gain - diffuse_gain)) + base
        expected = np.minimum(np.maximum(output, 0.0), 1.0)
        self._last = *asked, expected, _scale(expected, np.maximum(clear, 0.0))
        return self._last[2:]

    def _fold(self) -> None:
        rows = np.array(self._pending)
        self._moments *= math.exp(-_FOLD_S * 4 / 3 / DAY / _MEMORY_DAYS)  # about one fold in four is dark
        np.add.at(self._moments, rows[:, 0].astype(int), rows[:, 1:, None] * rows[:, None, 1:])
        self._pending.clear()
        self._roof = None

    def _roof_on(self, day: int) -> _Roof:
        if self._roof is None or self._roof.day != day:
            self._roof, self._last = self._fit(day), None
        return self._roof

    def _fit(self, day: int) -> _Roof:
        sun = sun_day(*self._place, day)
        # From the plane's five parameters to the three gains, in each 5 minutes.
        geometry = np.zeros((SLOTS, 3, 5))
        geometry[:, 0, 0] = geometry[:, 1, 1] = geometry[:, 2, 4] = 1.0
        geometry[:, 1, 2:4] = np.array((sun.east, sun.north)).T / np.maximum(sun.up, _LOW_SUN)[:, None]
        binned = geometry.reshape(BINS, _PER_BIN, 3, 5).mean(axis=1)
        inputs, outputs = self._moments[:, :3, :3], self._moments[:, :3, 3:]
        plane = np.linalg.solve(
            (binned.mT @ inputs @ binned).sum(axis=0) + _PLANE_WEIGHT,
            (binned.mT @ outputs).sum(axis=0)[:, 0] + _PLANE_WEIGHT @ self._prior,
        )
        shade = np.linalg.solve(inputs + _SHADE_WEIGHT, outputs - inputs @ (binned @ plane)[:, :, None])
        gains = geometry @ plane + np.repeat(shade[:, :, 0], _PER_BIN, axis=0)
        gains[:, :2] = np.maximum(gains[:, :2], 0.0)
        clear = sun.clear_w_m2 / 1000
        running = np.zeros((4, SLOTS + 1))
        np.cumsum(np.vstack((clear, clear * gains.T)) * SAMPLE_S, axis=1, out=running[:, 1:])
        return _Roof(day, clear.tolist(), gains.tolist(), running)


def _scale(expected: Values, clear: Values) -> Values:
    """What errors grow with: a dull forecast can be wrong too, when the sun is high."""
    return 0.6 * expected + 0.3 * clear
