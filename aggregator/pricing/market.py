"""Delivery days, and spot prices laid on their slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from drivers.series import DAY, HOUR, Array, SpotSlot

BEYOND_H = 12  # of the next day, which give the energy left at midnight its value
LOOK_BACK_DAYS = 70
MOST_DAYS = 32
ENOUGH_ALIKE = 8
_LEVEL_KEPT = 0.6
_FADING_H = 8.0
_HALF_LIFE_DAYS = 14


@dataclass(frozen=True, slots=True)
class Day:
    """From local midnight to local midnight: 23, 24 or 25 hours."""

    date: date
    zone: ZoneInfo
    step_s: float

    @property
    def start(self) -> float:
        return datetime.combine(self.date, time(), self.zone).timestamp()

    @property
    def end(self) -> float:
        return self.shifted(1).start

    @property
    def count(self) -> int:
        return round((self.end - self.start) / self.step_s)

    def shifted(self, days: int) -> "Day":
        return Day(self.date + timedelta(days), self.zone, self.step_s)


@dataclass(frozen=True, slots=True)
class Prospects:
    """Rows of what a day and the hours after it might cost, and how much each row counts."""

    prices: Array
    weights: Array


class Spot:
    """Slots of any lengths, in any order, that do not overlap."""

    def __init__(self, slots: Sequence[SpotSlot]) -> None:
        rows = np.array(sorted((slot.start, slot.end, slot.price_per_kwh) for slot in slots))
        self._knots = rows[:, :2].ravel()
        lengths = rows[:, 1] - rows[:, 0]
        self._covered, self._total = (
            np.concatenate([[0.0], np.cumsum(part).repeat(2)[:-1]])
            for part in (lengths, lengths * rows[:, 2])
        )
        self.start, self.end = float(self._knots[0]), float(self._knots[-1])

    def means(self, start: float, count: int, step_s: float) -> Array:
        """NaN for a step that the slots do not cover."""
        edges = start + step_s * np.arange(count + 1)
        covered, total = (np.diff(np.interp(edges, self._knots, y)) for y in (self._covered, self._total))
        return np.where(covered > step_s - 1, (total / step_s).round(9), np.nan)

    def of(self, day: Day) -> Array:
        return self.means(day.start, day.count, day.step_s)

    def scenarios(self, day: Day, beyond: int) -> Array:
        """Rows of what `day` and `beyond` more slots might cost: the latest earlier days, of its own type
        where there are enough. Nothing from `day` on is read; the day before it is followed by itself."""
        rows: list[tuple[bool, Array]] = []
        for back in range(1, LOOK_BACK_DAYS + 1):
            past = day.shifted(-back)
            known = round((day.start - past.start) / day.step_s)
            prices = np.resize(
                self.means(past.start, min(known, day.count + beyond), day.step_s), day.count + beyond
            )
            if not np.isnan(prices).any():
                rows.append(((past.date.weekday() >= 5) == (day.date.weekday() >= 5), prices))
        alike = [prices for same, prices in rows if same]
        chosen = alike if len(alike) >= ENOUGH_ALIKE else [prices for _, prices in rows]
        return np.array(chosen[:MOST_DAYS]).reshape(-1, day.count + beyond)

    def prospects(self, day: Day) -> Prospects:
        """Each scenario as it was, and again near the level of the day before `day`; the later count more."""
        rows = self.scenarios(day, round(BEYOND_H * HOUR / day.step_s))
        weights, eve = 0.5 ** (np.arange(len(rows)) / _HALF_LIFE_DAYS), self.of(day.shifted(-1))
        if np.isnan(eve).any():
            return Prospects(rows, weights)
        levels = rows[:, : day.count].mean(axis=1, keepdims=True)
        moved = rows - levels + levels.mean() + _LEVEL_KEPT * (eve.mean() - levels.mean())
        return Prospects(_joined(eve[-1], np.vstack([rows, moved]), day.step_s), np.tile(weights, 2))

    def outlook(self, day: Day) -> Array:
        """The known prices of `day`, and a guess at the next 24 hours: the usual shape, near today's level,
        and without a jump at midnight."""
        today, per_day = self.of(day), round(DAY / day.step_s)
        usual = np.resize(self.scenarios(day.shifted(1), 0).mean(axis=0), per_day)
        guess = usual + _LEVEL_KEPT * (today.mean() - usual.mean())
        return np.concatenate([today, _joined(today[-1], guess, day.step_s)])


def _joined(last: float, prices: Array, step_s: float) -> Array:
    """`prices`, or each row of them, starting from `last` and fading into its own course."""
    fading = np.exp(-np.arange(prices.shape[-1]) * step_s / HOUR / _FADING_H)
    return np.asarray(prices + (last - prices[..., :1]) * fading)
