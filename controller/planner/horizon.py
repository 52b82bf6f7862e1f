"""The planner's steps: short at first, longer with distance, and never across a boundary."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.series import HOUR, MINUTE, Array

SHORTEST_S = 5 * MINUTE
# (step length, how far ahead steps of that length reach at least)
_GROWTH = ((SHORTEST_S, 30 * MINUTE), (15 * MINUTE, 1.5 * HOUR), (30 * MINUTE, 3 * HOUR), (HOUR, 20 * HOUR))
_SLIVER_S = 1.0
_COUNT_MULTIPLE = 4  # few step counts mean few sparsity patterns, so the solver's set-up is reused


@dataclass(frozen=True, slots=True)
class Horizon:
    edges: Array
    hours: Array
    """The length of each step."""

    ends: Array
    middles: Array
    times: list[float]
    """The edges again, for looking up a single time."""

    @classmethod
    def between(cls, edges: Array) -> "Horizon":
        starts, ends = edges[:-1], edges[1:]
        return cls(edges, (ends - starts) / HOUR, ends, (starts + ends) / 2, edges.tolist())

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def now(self) -> float:
        return self.times[0]

    @property
    def end(self) -> float:
        return self.times[-1]

    def step_at(self, time: float) -> int:
        return bisect_right(self.times, time, 1, len(self.hours)) - 1

    def steps_before(self, time: float) -> int:
        """How many steps end before `time`."""
        return bisect_left(self.times, time, 1) - 1

    def share_within(self, start: float, end: float) -> Array:
        """The part of each step that lies between `start` and `end`."""
        inside: Array = np.minimum(np.maximum(self.edges, start), max(start, end))
        return (inside[1:] - inside[:-1]) / (self.hours * HOUR)

    def means(self, values: Array, edges: Array) -> Array:
        """The means of a value that is constant in each step, over other steps inside the horizon."""
        total = np.concatenate([[0.0], np.cumsum(values * self.hours * HOUR)])
        return np.asarray(np.diff(np.interp(edges, self.edges, total)) / np.diff(edges))


def build_horizon(now: float, length_s: float, boundaries: Array, longest_s: float = 2 * HOUR) -> Horizon:
    """Steps lie on the clock's round times, so that one plan's steps are mostly the next one's too."""
    end = math.ceil((now + length_s) / longest_s) * longest_s
    times = {*boundaries.tolist(), *_multiples(longest_s, now, end)}
    for step_s, reach_s in _GROWTH:
        if step_s < longest_s:
            times.update(_multiples(step_s, now, now + reach_s + step_s))
    inner = sorted(time for time in times if now + _SLIVER_S < time < end - _SLIVER_S)
    edges = [now, *(time for last, time in pairwise([now, *inner]) if time - last > _SLIVER_S), end]
    for spare in _multiples(SHORTEST_S, now + SHORTEST_S, min(now + 2 * HOUR, end) - SHORTEST_S):
        if (len(edges) - 1) % _COUNT_MULTIPLE == 0:
            break
        place = bisect_left(edges, spare - _SLIVER_S)
        if edges[place] - spare > _SLIVER_S:
            edges.insert(place, spare)
    return Horizon.between(np.array(edges, dtype=float))


def _multiples(step_s: float, after: float, until: float) -> list[float]:
    return [count * step_s for count in range(int(after // step_s) + 1, int(until // step_s) + 1)]
