"""The planner's steps: short at first, longer with distance, and never across a boundary."""

from dataclasses import dataclass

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

    @classmethod
    def between(cls, edges: Array) -> "Horizon":
        return cls(edges, np.diff(edges) / HOUR)

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def now(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @property
    def ends(self) -> Array:
        return self.edges[1:]

    @property
    def middles(self) -> Array:
        return self.edges[:-1] + self.hours * (HOUR / 2)

    def step_at(self, time: float) -> int:
        return min(max(int(self.edges.searchsorted(time, side="right")) - 1, 0), len(self) - 1)

    def share_within(self, start: float, end: float) -> Array:
        """The part of each step that lies between `start` and `end`."""
        return np.diff(self.edges.clip(start, max(start, end))) / (self.hours * HOUR)

    def means(self, values: Array, edges: Array) -> Array:
        """The means of a value that is constant in each step, over other steps inside the horizon."""
        total = np.concatenate([[0.0], np.cumsum(values * self.hours * HOUR)])
        return np.asarray(np.diff(np.interp(edges, self.edges, total)) / np.diff(edges))


def build_horizon(now: float, length_s: float, boundaries: Array, longest_s: float = 2 * HOUR) -> Horizon:
    """Steps lie on the clock's round times, so that one plan's steps are mostly the next one's too."""
    end = float(np.ceil((now + length_s) / longest_s) * longest_s)
    parts = [boundaries]
    for step_s, reach_s in _GROWTH:
        if step_s < longest_s:
            parts.append(np.arange(now // step_s + 1, (now + reach_s) // step_s + 2) * step_s)
    parts.append(np.arange(now // longest_s + 1, end // longest_s) * longest_s)
    inner = np.unique(np.concatenate(parts))
    inner = inner[(inner > now + _SLIVER_S) & (inner < end - _SLIVER_S)]
    inner = inner[np.diff(inner, prepend=now) > _SLIVER_S]
    edges = np.concatenate([[now], inner, [end]])
    spare = np.arange(now // SHORTEST_S + 2, (now + 2 * HOUR) // SHORTEST_S) * SHORTEST_S
    spare = spare[
        np.abs(edges[edges.searchsorted(spare - _SLIVER_S).clip(max=len(inner) + 1)] - spare) > _SLIVER_S
    ]
    spare = spare[spare < end][: -(len(edges) - 1) % _COUNT_MULTIPLE]
    return Horizon.between(np.sort(np.concatenate([edges, spare])))
