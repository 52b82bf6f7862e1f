"""A quantity that follows the wall clock: its usual week, and how far it is from that at present."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.sample import SAMPLE_S
from drivers.localtime import WEEK_H, wall_time, week_hours
from drivers.series import DAY, HOUR, Array

BINS = 48
BIN_S = DAY / BINS
_FOLD_S = 2 * HOUR  # new samples enter the table this often, which keeps `add` and `means` cheap
_KIND_OF_DAY = [0, 0, 0, 0, 0, 1, 1]
_WEEK_KNOTS_H = np.linspace(0, WEEK_H, 7 * BINS + 1)


def is_weekend(wall_day: int) -> bool:
    """`wall_day` counts from 1 January 1970, a Thursday."""
    return (wall_day + 3) % 7 >= 5


def is_repeat(time: float, latest: float) -> bool:
    """A sample from much further back is no repeat: the clock had run ahead, and has been set right."""
    return 0 <= latest - time < DAY


def by_half_hour(hourly: Sequence[float]) -> Array:
    return np.repeat(np.array(hourly, dtype=float), 2)


@dataclass(frozen=True, slots=True)
class Steps:
    """A horizon's steps on the wall clock. The arrays are shared: never write to them."""

    length_h: Array
    lead_h: Array
    """From now to each step's middle."""
    weeks: Array
    hours: Array
    """Whole weeks and hours into the week: the starts in row 0, the ends in row 1."""


def steps_of(zone: ZoneInfo, edges: Array) -> Steps:
    return _steps_of(zone, np.asarray(edges, dtype=float).tobytes())


@lru_cache(maxsize=4)
def _steps_of(zone: ZoneInfo, packed: bytes) -> Steps:
    edges = np.frombuffer(packed)
    length_h = (edges[1:] - edges[:-1]) / HOUR
    # Ends count from the starts, so that a step across a clock change keeps its true length.
    start_h = week_hours(zone, edges[:-1])
    weeks, hours = np.divmod(np.array((start_h, start_h + length_h)), WEEK_H)
    return Steps(length_h, (edges[1:] - edges[0]) / HOUR - length_h / 2, weeks, hours)


def blur(width_h: float) -> Array:
    """The matrix that spreads each half hour of the day over its neighbours, keeping the sum."""
    apart = np.abs(np.arange(BINS)[:, None] - np.arange(BINS))
    kernel = np.exp(-0.5 * (np.minimum(apart, BINS - apart) / (2 * width_h)) ** 2)
    return np.asarray(kernel / kernel[0].sum())


class WeekPattern:
    """Means by half hour, for working days and weekends.

    Each kind of day leans on all days, and those on the prior's shape at the level seen so far, until
    they have data of their own. Old data fades only as new data comes, so an outage forgets nothing.
    """

    def __init__(
        self,
        zone: ZoneInfo,
        prior: Array,
        *,
        memory_days: float,
        blur_h: float,
        level_days: float,
        shape_days: float,
        kind_days: float,
    ) -> None:
        """The last three say how many days of data weigh as much as what each leans on."""
        self._zone, self._prior, self._blur = zone, prior, blur(blur_h)
        self._memory_days = memory_days
        self._leaning = level_days, shape_days, kind_days
        self._days, self._sums = np.zeros((2, BINS)), np.zeros((2, BINS))
        self._pending: list[tuple[int, int, float]] = []
        self._period = -math.inf
        self._fold()

    def add(self, time: float, value: float) -> float:
        """Takes the sample that ends at `time`, and returns what was usual for it."""
        if time // _FOLD_S != self._period:
            self._period = time // _FOLD_S
            self._fold()
        day, half_hour = divmod(int(wall_time(self._zone, time - SAMPLE_S / 2) // BIN_S), BINS)
        kind = int(is_weekend(day))
        self._pending.append((kind, half_hour, value))
        return self._table.item(kind, half_hour)

    def means(self, steps: Steps) -> Array:
        total = np.interp(steps.hours, _WEEK_KNOTS_H, self._running) + steps.weeks * self._running[-1]
        return np.asarray((total[1] - total[0]) / steps.length_h)

    @property
    def mean(self) -> float:
        return float(self._running[-1]) / WEEK_H

    def _fold(self) -> None:
        kept = math.exp(-len(self._pending) * SAMPLE_S / DAY / self._memory_days)
        self._days *= kept
        self._sums *= kept
        share = SAMPLE_S / BIN_S
        for kind, half_hour, value in self._pending:
            self._days[kind, half_hour] += share
            self._sums[kind, half_hour] += share * value
        self._pending.clear()

        level_days, shape_days, kind_days = self._leaning
        days, sums = self._days @ self._blur, self._sums @ self._blur
        all_days, all_sums = days[0] + days[1], sums[0] + sums[1]
        anchor = level_days * self._prior.sum()
        level = (all_sums.sum() + anchor) / (all_days @ self._prior + anchor)
        any_day = (all_sums + shape_days * level * self._prior) / (all_days + shape_days)
        self._table: Array = (sums + kind_days * any_day) / (days + kind_days)
        self._running = np.zeros(7 * BINS + 1)
        np.cumsum(self._table[_KIND_OF_DAY] * (BIN_S / HOUR), out=self._running[1:])


class Departure:
    """How far the latest samples are from the usual: a part that passes in hours, and one that lasts days.

    The passing part is a median, so that a kettle is not taken for the evening to come.
    """

    def __init__(
        self, *, passing_h: float, passing_share: float, lasting_memory_h: float, lasting_h: float
    ) -> None:
        self._passing_h, self._passing_share = passing_h, passing_share
        self._gain, self._lasting_h = SAMPLE_S / HOUR / lasting_memory_h, lasting_h
        self._latest: deque[float] = deque([0.0] * 3, maxlen=3)
        self._time = -math.inf
        self.lasting = 0.0

    def add(self, time: float, residual: float) -> None:
        missed_h = (time - self._time - SAMPLE_S) / HOUR
        if missed_h > 0:
            self.lasting *= math.exp(-missed_h / self._lasting_h)
        if missed_h > self._passing_h / 2:
            self._latest.extend([self.lasting] * 3)
        self._time = time
        self._latest.append(residual)
        self.lasting += self._gain * (residual - self.lasting)

    def ahead(self, now: float, lead_h: Array) -> Array:
        age_h = lead_h + max(now - self._time, 0.0) / HOUR
        passing = self._passing_share * (sorted(self._latest)[1] - self.lasting)
        return np.asarray(
            passing * np.exp(age_h / -self._passing_h) + self.lasting * np.exp(age_h / -self._lasting_h)
        )
