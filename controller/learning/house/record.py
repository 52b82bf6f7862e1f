"""A house's measurements on even steps, in the form that the fit needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.learning.house.network import surroundings
from controller.learning.parameters import Values
from drivers.series import Array

Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
Heat = Callable[[Values], Array]
"""The heat in each step, as [candidate, step]; without a meter it depends on the heat pump's parameters."""

_BRIDGED_ROOM_H = 3.0
_BRIDGED_WEATHER_H = 6.0
_BRIDGED_HEAT_H = 0.75
_SHORTEST_RUN_H = 2.0
_SETTLING_H = 2.0


@dataclass(frozen=True, slots=True)
class Record:
    """Temperatures are those at each step's end, and inputs are means over it. Gaps are interpolated."""

    step_h: float
    room_c: Array
    read: Mask
    """Where the room was measured. Only there do forecasts start, and only there are they scored."""
    terms: Array
    runs: tuple[tuple[int, int], ...]
    """The stretches without a long gap, as slices. Each begins with a reading."""

    @classmethod
    def of(
        cls,
        step_h: float,
        room_c: Array,
        outdoor_c: Array,
        sun_w_m2: Array,
        week_h: Array,
        heat_known: Mask,
        extra_kw: Array | float = 0.0,
    ) -> Self:
        """NaN is unknown."""
        read = np.isfinite(room_c)
        usable = (
            _bridged(read, _BRIDGED_ROOM_H / step_h)
            & _bridged(np.isfinite(outdoor_c + sun_w_m2), _BRIDGED_WEATHER_H / step_h)
            & _bridged(heat_known, _BRIDGED_HEAT_H / step_h)
        )
        runs = []
        for first, end in (
            np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2).tolist()
        ):
            first += int(np.argmax(read[first:end]))
            if read[first] and end - first > _SHORTEST_RUN_H / step_h:
                runs.append((first, end))
        terms = surroundings(filled(outdoor_c), filled(sun_w_m2), week_h, extra_kw)
        return cls(step_h, filled(room_c), read & usable, terms, tuple(runs))

    def __len__(self) -> int:
        return len(self.room_c)

    def steps(self, hours: float) -> int:
        return max(1, round(hours / self.step_h))

    def starts(self, lead: int, stride: int = 1) -> Index:
        """Where a forecast over `lead` steps can start and be scored.

        After a gap the hidden temperatures are a guess, so the filter first gets some time to settle.
        """
        parts = [
            np.arange(first + bool(number) * self.steps(_SETTLING_H), end - lead, stride)
            for number, (first, end) in enumerate(self.runs)
        ]
        starts = np.concatenate([np.zeros(0, np.intp), *parts])
        scored: Index = starts[self.read[starts] & self.read[starts + lead]]
        return scored


def filled(values: Array) -> Array:
    """With straight lines across the NaNs; zeros if nothing is known."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))


def _bridged(known: Mask, longest: float) -> Mask:
    at = np.arange(len(known))
    before = np.maximum.accumulate(np.where(known, at, -np.inf))
    after = np.minimum.accumulate(np.where(known, at, np.inf)[::-1])[::-1]
    bridged: Mask = after - before - 1 <= longest
    return bridged


def sensor_noise_k(room_c: Array) -> float:
    """A thermometer's noise and rounding, from evenly spaced readings with NaN in the gaps."""
    bends = np.abs(np.diff(room_c, 2))
    moves = np.abs(np.diff(room_c))
    bends, moves = bends[np.isfinite(bends)], moves[moves > 1e-6]
    if len(bends) < 12 or not len(moves):
        return 0.1
    # White noise of deviation s bends the curve by 1.65 s at the median. Rounding to q errs by q / √12, and
    # counts for more here since the same error lasts for many readings.
    noise_k, rounding_k = float(np.median(bends)) / 1.65, 0.45 * float(np.quantile(moves, 0.1))
    return min(max(noise_k, rounding_k, 0.02), 1.0)
