"""The case days. Time is in hours of local solar time since the case day's midnight.

The paper gives 0 to -2.5 °C and 4 to 2.2 °C for the winter and autumn afternoons, and 30 and 100 W/m² at
15:00. The rest follows its words: colder mornings, and a spring day like autumn's with more sun.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.series import Array

Season = Literal["winter", "spring", "autumn"]
Period = Literal["morning", "afternoon"]

LATITUDE = np.radians(53.0)  # Nottingham
DIFFUSE_SHARE = 0.7
GROUND_REFLECTANCE = 0.2
_KNOTS_H = (0.0, 6.5, 9.0, 14.0, 16.5, 19.0, 24.0)


@dataclass(frozen=True, slots=True)
class Day:
    day_of_year: int
    outdoor_at_knots_c: tuple[float, ...]
    ghi_at_15_w_m2: float
    unheated_h: float
    """How long before a run the houses start at 20 °C, as in the authors' published scripts."""

    def outdoor_c(self, hours: Array) -> Array:
        return np.interp(hours % 24, _KNOTS_H, self.outdoor_at_knots_c)

    def ghi_w_m2(self, hours: Array) -> Array:
        height_at_15 = self._sun(np.array([15.0]))[2]
        return self.ghi_at_15_w_m2 * np.maximum(self._sun(hours)[2], 0) / height_at_15

    def facade_share(self, hours: Array, orientation_deg: Array) -> Array:
        """Irradiance on windows split between two opposite walls, over the horizontal; times by houses."""
        east, north, up = self._sun(hours)
        angle = np.radians(orientation_deg)
        facing = np.abs(np.outer(east, np.sin(angle)) + np.outer(north, np.cos(angle)))
        beam = facing / np.maximum(up, 0.15)[:, None]  # bounded at sunrise and sunset
        return np.asarray((DIFFUSE_SHARE + GROUND_REFLECTANCE + (1 - DIFFUSE_SHARE) * beam) / 2)

    def _sun(self, hours: Array) -> tuple[Array, Array, Array]:
        """The unit vector to the sun: east, north, up."""
        declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + self.day_of_year) / 365)
        angle = np.radians(15 * (hours - 12))
        across, along = np.cos(declination) * np.cos(angle), np.sin(declination)
        return (
            -np.cos(declination) * np.sin(angle),
            along * np.cos(LATITUDE) - across * np.sin(LATITUDE),
            along * np.sin(LATITUDE) + across * np.cos(LATITUDE),
        )


DAYS: dict[Season, Day] = {
    "winter": Day(7, (-3.0, -3.0, -3.0, 1.5, 0.0, -2.5, -3.0), 30.0, 1.5),
    "spring": Day(60, (1.0, 0.0, 0.0, 7.0, 5.0, 2.5, 1.0), 300.0, 4.5),
    "autumn": Day(325, (1.0, 0.5, 0.0, 6.0, 4.0, 2.2, 1.0), 100.0, 4.5),
}


def occupied(hours: Array) -> Array:
    """1 in the mornings and evenings of the days that the models are identified on."""
    clock = hours % 24
    return (((clock >= 7) & (clock < 10)) | ((clock >= 17) & (clock < 23))).astype(float)
