"""What a gateway could have known at each moment: published prices, and weather forecasts with errors."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from drivers.series import DAY, HOUR, Array, PriceSlot, WeatherPoint
from simulators.scenarios.generated import drift
from simulators.scenarios.inputs import Inputs

PUBLICATION_HOUR = 13  # local time, for the next local day: the European day-ahead auction
FORECAST_EVERY_S, FORECAST_LENGTH_S = 6 * HOUR, 48 * HOUR
_ERROR_MEMORY_H = 8.0
_FIRST_STREAM = 100


@dataclass(frozen=True, slots=True)
class ForecastError:
    """Standard deviations. One part is the same in every forecast, and one grows with the lead time."""

    temperature_k: float = 0.8
    temperature_k_per_day: float = 1.0
    sun_share: float = 0.2
    sun_share_per_day: float = 0.2

    def scaled(self, factor: float) -> "ForecastError":
        return ForecastError(
            factor * self.temperature_k,
            factor * self.temperature_k_per_day,
            factor * self.sun_share,
            factor * self.sun_share_per_day,
        )

    def __str__(self) -> str:
        return (
            f"{self.temperature_k:.1f} K and {self.sun_share:.0%} of the irradiance for the present hour, "
            f"{np.hypot(self.temperature_k, self.temperature_k_per_day):.1f} K and "
            f"{np.hypot(self.sun_share, self.sun_share_per_day):.0%} a day ahead"
        )


USUAL_ERROR = ForecastError()


class News:
    """Each method gives what has arrived since it was last asked, which is mostly nothing."""

    def __init__(
        self, inputs: Inputs, zone: ZoneInfo, error: ForecastError = USUAL_ERROR, seed: int = 0
    ) -> None:
        self._zone, self._error, self._seed = zone, error, seed
        self._prices = sorted(
            (slot for slot in inputs.prices if slot.end > inputs.start), key=lambda s: s.start
        )
        self._starts = [slot.start for slot in self._prices]
        self._published = 0
        self._weather = np.array([(each.time, each.temperature_c, each.ghi_w_m2) for each in inputs.weather])
        self._issue: int | None = None

    def prices(self, time: float) -> list[PriceSlot]:
        now = datetime.fromtimestamp(time, self._zone)
        midnight = now.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        known_until = (midnight + timedelta(days=1 + (now.hour >= PUBLICATION_HOUR))).timestamp()
        first, self._published = self._published, max(self._published, bisect_left(self._starts, known_until))
        return self._prices[first : self._published]

    def weather(self, time: float) -> list[WeatherPoint]:
        issue = int(time // FORECAST_EVERY_S)
        if issue == self._issue:
            return []
        self._issue, issued, error = issue, issue * FORECAST_EVERY_S, self._error
        first, last = np.searchsorted(
            self._weather[:, 0], [issued - HOUR, issued + FORECAST_LENGTH_S], "right"
        )
        times, outdoor_c, ghi_w_m2 = self._weather[max(first - 1, 0) : last].T
        if not len(times):
            return []
        lead_days = np.maximum(times - issued, 0.0) / DAY

        def errors(stream: int, lasting: float, per_day: float) -> Array:
            fresh = drift(
                times, _ERROR_MEMORY_H, self._seed, _FIRST_STREAM + 2 + 2 * (issue % 2**20) + stream
            )
            total: Array = lasting * drift(times, _ERROR_MEMORY_H, self._seed, _FIRST_STREAM + stream) + (
                per_day * lead_days * fresh
            )
            return total

        outdoor_c = outdoor_c + errors(0, error.temperature_k, error.temperature_k_per_day)
        ghi_w_m2 = np.clip(ghi_w_m2 * (1 + errors(1, error.sun_share, error.sun_share_per_day)), 0.0, 1200.0)
        rows = zip(times.tolist(), outdoor_c.tolist(), ghi_w_m2.tolist(), strict=True)
        return [WeatherPoint(*row) for row in rows]
