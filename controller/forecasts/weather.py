"""The weather forecast, corrected by the outdoor sensor and carried on past its end."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from controller.forecasts.pattern import is_repeat
from controller.forecasts.sun import SLOTS, USUAL_CLEARNESS, sun_day
from controller.outlook import WeatherOutlook
from controller.sample import SAMPLE_S, Sample
from controller.site import HeatPump, Site
from drivers.series import DAY, HOUR, Array, WeatherPoint

LONGEST_GAP_S = 6 * HOUR
"""Between points further apart than this, there is no forecast."""

MOST_POINTS = 40_000
"""Beyond it the furthest go, so that no sender can fill the memory."""

_PAST_DAYS = 4
_REDRAW_S = 3 * HOUR
_ANOMALY_FADE_S = 12 * HOUR
_BIAS_FADE_S = 6 * HOUR
_BIAS_GAIN = 0.3  # for each sample: evens out a sensor's rounding and a defrost's draught
_OFFSET_GAIN = SAMPLE_S / (3 * DAY)
_LARGEST_BIAS_K = 15.0  # beyond it the sensor is broken, or in the sun
_MOST_C = 60.0  # an open or shorted sensor reads far beyond it
_TIME = attrgetter("time")


@dataclass(frozen=True, slots=True)
class _Curve:
    """Integrals up to each knot."""

    span: tuple[float, float]
    knots: Array
    outdoor: Array
    ghi: Array


class WeatherBook:
    def __init__(self, site: Site) -> None:
        self._place = site.site.latitude, site.site.longitude
        self._sensor = next(iter(site.devices_of(HeatPump)), "")
        self._points: list[WeatherPoint] = []
        self._curve: _Curve | None = None
        self._hourly: deque[tuple[float, float]] = deque(maxlen=24 * _PAST_DAYS)
        self._sensed_at, self._sensed_c = -math.inf, 0.0
        # The sensor less the forecast: of late, and over days (the valley, or the wall that it hangs on).
        self._bias_k: float | None = None
        self._offset_k = 0.0

    def update(self, points: Iterable[WeatherPoint]) -> bool:
        """The points replace the span from their first to their last. True when anything changed."""
        sound = {p.time: p for p in points if math.isfinite(p.time + p.temperature_c + p.ghi_w_m2)}
        new = sorted(sound.values(), key=_TIME)
        if not new:
            return False
        first = bisect_left(self._points, new[0].time, key=_TIME)
        last = bisect_right(self._points, new[-1].time, key=_TIME)
        if self._points[first:last] == new:
            return False
        self._points[first:last] = new
        del self._points[MOST_POINTS:]
        self._curve = None
        if self._bias_k is not None and (forecast_c := self.at(self._sensed_at)[0]) is not None:
            self._bias_k = self._sensed_c - forecast_c  # the old forecast's error is not the new one's
        return True

    def forget(self, before: float) -> None:
        # The last point before stays: the span that it begins is still needed.
        if (count := bisect_right(self._points, before, key=_TIME) - 1) > 0:
            del self._points[:count]
            self._curve = None

    def at(self, time: float) -> tuple[float | None, float | None]:
        """The forecast's own outdoor temperature and irradiance; None where it does not reach."""
        index = bisect_left(self._points, time, key=_TIME)
        if index == len(self._points):
            return None, None
        after = self._points[index]
        if after.time == time:
            return after.temperature_c, max(after.ghi_w_m2, 0.0)
        before = self._points[index - 1]
        if index == 0 or after.time - before.time > LONGEST_GAP_S:
            return None, None
        share = (time - before.time) / (after.time - before.time)
        return (
            before.temperature_c + share * (after.temperature_c - before.temperature_c),
            max(before.ghi_w_m2 + share * (after.ghi_w_m2 - before.ghi_w_m2), 0.0),
        )

    def observe(self, sample: Sample) -> None:
        reading = sample.readings.get(self._sensor)
        sensed_c = reading.outdoor_c if reading else None
        if sensed_c is None or not abs(sensed_c) < _MOST_C or is_repeat(sample.time, self._sensed_at):
            return
        forecast_c = self.at(sample.time)[0]
        if forecast_c is None:
            self._bias_k = None
        elif abs(bias_k := sensed_c - forecast_c) > _LARGEST_BIAS_K:
            return
        else:
            if self._bias_k is None or sample.time - self._sensed_at > HOUR:
                self._bias_k = bias_k
            self._bias_k += _BIAS_GAIN * (bias_k - self._bias_k)
            self._offset_k += _OFFSET_GAIN * (bias_k - self._offset_k)
        if sample.time < self._sensed_at:
            self._hourly.clear()
        if sample.time // HOUR != self._sensed_at // HOUR:
            self._hourly.append((sample.time, sensed_c))
            if forecast_c is None:
                self._curve = None
        self._sensed_at, self._sensed_c = sample.time, sensed_c

    def outlook(self, edges: Array) -> WeatherOutlook:
        now = float(edges[0])
        span = now // _REDRAW_S * _REDRAW_S, (float(edges[-1]) // DAY + 1) * DAY
        if self._curve is None or self._curve.span != span:
            self._curve = self._draw(span)
        curve, lengths = self._curve, edges[1:] - edges[:-1]
        outdoor, ghi = np.interp(edges, curve.knots, curve.outdoor), np.interp(edges, curve.knots, curve.ghi)
        outdoor_c = (outdoor[1:] - outdoor[:-1]) / lengths + self._offset_k
        if abs(now - self._sensed_at) < DAY:
            if self._bias_k is None:
                ends = np.interp([now, now + SAMPLE_S], curve.knots, curve.outdoor)
                passing_k = self._sensed_c - (ends[1] - ends[0]) / SAMPLE_S - self._offset_k
            else:
                passing_k = self._bias_k - self._offset_k
            ages = np.maximum(edges[1:] - lengths / 2 - self._sensed_at, 0)
            outdoor_c += passing_k * np.exp(ages / -_BIAS_FADE_S)
        return WeatherOutlook(outdoor_c, np.maximum(ghi[1:] - ghi[:-1], 0) / lengths)

    def _draw(self, span: tuple[float, float]) -> _Curve:
        first_day, end_day = int(span[0] // DAY) - _PAST_DAYS, int(span[1] // DAY)
        knots: Array = np.arange(first_day * DAY, end_day * DAY + 1, SAMPLE_S, dtype=float)
        times = knots[1:] - SAMPLE_S / 2
        first = bisect_left(self._points, knots[0] - LONGEST_GAP_S, key=_TIME)
        points = self._points[first : bisect_right(self._points, span[1] + LONGEST_GAP_S, key=_TIME)]
        forecast = [(point.time, point.temperature_c, max(point.ghi_w_m2, 0.0)) for point in points]
        outdoor_c, ghi_w_m2 = _interpolate(np.array(forecast).reshape(-1, 3).T, times)

        ahead = slice(int((span[0] - knots[0]) / SAMPLE_S), None)
        missing = np.isnan(ghi_w_m2)
        if missing[ahead].any():
            clear = np.concatenate([sun_day(*self._place, d).clear_w_m2 for d in range(first_day, end_day)])
            day_of_sun = clear[:SLOTS].sum() + 1.0
            clearness = (ghi_w_m2[~missing].sum() + 2 * day_of_sun * USUAL_CLEARNESS) / (
                clear[~missing].sum() + 2 * day_of_sun
            )
            ghi_w_m2[missing] = min(clearness, 1.1) * clear[missing]
            (sensed_c,) = _interpolate(np.array(self._hourly).reshape(-1, 2).T, times)
            outdoor_c[missing] = sensed_c[missing] - self._offset_k
            if (
                self._hourly
                and missing[index := min(times.searchsorted(self._hourly[-1][0]), len(times) - 1)]
            ):
                outdoor_c[index] = self._hourly[-1][1] - self._offset_k
            outdoor_c = _carry_on(outdoor_c, self._climate_c(times))
        outdoor, ghi = (np.append(0.0, np.cumsum(part[ahead]) * SAMPLE_S) for part in (outdoor_c, ghi_w_m2))
        return _Curve(span, knots[ahead], outdoor, ghi)

    def _climate_c(self, times: Array) -> Array:
        """A rough climate by latitude, coldest in late January (July in the south) and at 3 by the sun."""
        latitude, longitude = self._place
        season = math.cos(2 * math.pi * (times[-1] / DAY - 22) / 365.2425)
        mean_c = 27 - 0.52 * max(abs(latitude) - 18, 0) - 0.16 * latitude * season
        day_c = mean_c - 2.5 * np.cos(2 * np.pi * ((times[:SLOTS] - 3 * HOUR) / DAY + longitude / 360))
        return np.tile(day_c, len(times) // SLOTS)


def _interpolate(rows: Array, times: Array) -> Array:
    """Rows 1 on, which hold values at the times of row 0, at `times`; NaN outside them and in long gaps."""
    if not rows.size:
        return np.full((len(rows) - 1, len(times)), np.nan)
    bridged = np.concatenate(([False], np.diff(rows[0]) <= LONGEST_GAP_S, [False]))
    values = [np.interp(times, rows[0], row) for row in rows[1:]]
    return np.where(bridged[rows[0].searchsorted(times)], values, np.nan)


def _carry_on(outdoor_c: Array, climate_c: Array) -> Array:
    """Fills whole days' unknown values with the usual day, approached from the last known value."""
    known = ~np.isnan(outdoor_c)
    if not known.any():
        return climate_c
    slots = np.arange(len(known))
    weights = known * np.exp((slots - len(slots)) / (2 * SLOTS))
    weights /= weights.max()
    anomaly_k = np.where(known, outdoor_c - climate_c, 0.0)
    level_k = weights @ anomaly_k / weights.sum()
    by_slot = (weights * (anomaly_k - level_k)).reshape(-1, SLOTS).sum(axis=0)
    by_slot /= weights.reshape(-1, SLOTS).sum(axis=0) + 0.5
    # Only the first harmonic: the rest of a few days' shape is passing weather.
    wave = np.exp(2j * np.pi * slots[:SLOTS] / SLOTS)
    swing_k = 2 * (by_slot @ wave.conj() * wave).real / SLOTS
    usual_c = climate_c + level_k + np.tile(swing_k, len(slots) // SLOTS)
    last = np.maximum.accumulate(np.where(known, slots, known.argmax()))
    fade = np.exp(np.abs(slots - last) * (-SAMPLE_S / _ANOMALY_FADE_S))
    return np.asarray(usual_c + (outdoor_c[last] - usual_c[last]) * fade)
