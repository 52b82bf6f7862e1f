"""A home's published flexibility, kept small enough for many thousands of homes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aggregator.service.status import Kind
from controller.messages import Flexibility, Rank
from drivers.series import MINUTE, Array

MOST_STARTS, MOST_HOLDS = 100, 20


@dataclass(frozen=True, slots=True)
class _Holds:
    starts: Array
    minutes: list[int]
    power_kw: Array
    """By start, length, and up or down."""


@dataclass(frozen=True, slots=True)
class Offer:
    time: float
    up_kw: float
    down_kw: float
    rank: Rank | None = None
    holds: _Holds | None = None

    @classmethod
    def of(cls, message: Flexibility) -> Self:
        """Only the forecast's entries that have the same holds as its first are kept."""
        entries = sorted(message.forecast[:MOST_STARTS], key=lambda entry: entry.time)
        minutes = [hold.minutes for hold in entries[0].holds] if entries else []
        holds = None
        if 0 < len(minutes) <= MOST_HOLDS:
            entries = [entry for entry in entries if [hold.minutes for hold in entry.holds] == minutes]
            power_kw = [kw for entry in entries for hold in entry.holds for kw in (hold.up_kw, hold.down_kw)]
            starts = np.array([entry.time for entry in entries])
            holds = _Holds(starts, minutes, np.array(power_kw).reshape(len(entries), -1, 2))
        return cls(message.time, message.up_kw, message.down_kw, message.rank, holds)

    @property
    def largest_kw(self) -> float:
        return max(self.up_kw, self.down_kw, float(self.holds.power_kw.max()) if self.holds else 0.0)

    @property
    def discomfort_k(self) -> float | None:
        """How far the room is outside its bounds, if the home shares that."""
        return None if self.rank is None else max(-self.rank.above_low_k, -self.rank.below_high_k, 0.0)

    def power_kw(self, kind: Kind, start: float, end: float) -> float:
        """The shortest hold that lasts from `start` to `end`, or the longest; else the present figure."""
        if self.holds is None:
            return self.up_kw if kind == "reduce" else self.down_kw
        minutes = self.holds.minutes
        length = min((each for each in minutes if each >= (end - start) / MINUTE), default=max(minutes))
        entry = max(int(self.holds.starts.searchsorted(start, side="right")) - 1, 0)
        return float(self.holds.power_kw[entry, minutes.index(length), int(kind != "reduce")])
