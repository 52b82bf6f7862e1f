"""Everything that happens to a plant from outside, as means over five-minute slots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from drivers.series import DAY, Array
from simulators.plant.sun import Sun, locate_sun

SLOT_S = 300.0
DAY_SLOTS = int(DAY / SLOT_S)


def slot_middles(start: float, slots: int) -> Array:
    return start + (np.arange(slots) + 0.5) * SLOT_S


@dataclass(frozen=True, eq=False)
class Conditions:
    """The arrays are equally long, begin at `start`, and repeat when a plant runs past their end."""

    start: float
    latitude: float
    longitude: float
    outdoor_c: Array
    ghi_w_m2: Array
    load_kw: Array
    """The household's own use."""
    occupants_kw: Array
    """Heat from people, which no meter sees."""
    draw_l_s: Array
    """Hot water as it leaves the tap, mixed."""
    demand_l_s: Array
    """What a water tower supplies."""
    low_c: Array
    high_c: Array

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # never changed, so copies of a plant share it

    @property
    def slots(self) -> int:
        return len(self.outdoor_c)

    @property
    def equator_deg(self) -> float:
        return 180.0 if self.latitude >= 0 else 0.0

    def slot(self, time: float) -> int:
        return int((time - self.start + 1e-6) // SLOT_S) % len(self.outdoor_c)

    @cached_property
    def sun(self) -> Sun:
        return locate_sun(self.latitude, self.longitude, slot_middles(self.start, self.slots))

    @cached_property
    def daily_outdoor_c(self) -> Array:
        """The mean of the 24 hours up to each slot; before the start, the first value holds."""
        sums = np.cumsum(np.concatenate([np.full(DAY_SLOTS, self.outdoor_c[0]), self.outdoor_c]))
        means_c: Array = (sums[DAY_SLOTS:] - sums[:-DAY_SLOTS]) / DAY_SLOTS
        return means_c

    def on_plane_w_m2(self, tilt_deg: float, turn_deg: float) -> Array:
        """Sunlight on a plane that is turned clockwise from facing the equator."""
        return self.sun.on_plane_w_m2(self.ghi_w_m2, tilt_deg, self.equator_deg + turn_deg)
