"""Global irradiance from its direct and diffuse parts."""

import numpy as np

from drivers.series import DAY, Array

HIGHEST_W_M2 = 1500.0
"""Above the solar constant, since cloud edges add to the sun for minutes."""
_SOLAR_CONSTANT_W_M2 = 1361.0


def sun_height(times: Array, latitude: float, longitude: float) -> Array:
    """The sine of the sun's elevation, by the first terms of Spencer's series (1971)."""
    year = 2 * np.pi * (times / DAY % 365.2422) / 365.2422
    declination = 0.006918 - 0.399912 * np.cos(year) + 0.070257 * np.sin(year) - 0.006758 * np.cos(2 * year)
    early = (
        0.001868 * np.cos(year)
        - 0.032077 * np.sin(year)
        - 0.014615 * np.cos(2 * year)
        - 0.040849 * np.sin(2 * year)
    )
    angle = 2 * np.pi * (times % DAY / DAY - 0.5) + np.radians(longitude) + early
    north = np.radians(latitude)
    height: Array = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(angle)
    return height


def from_parts(direct_w_m2: Array, diffuse_w_m2: Array, height: Array) -> Array:
    """Direct normal irradiance is cut to what clean air lets through (after Meinel, 1976, with a margin):
    files derive it by dividing by the sun's height, which gives thousands of W/m² at dawn."""
    height = np.maximum(height, 0.0)
    clearest = _SOLAR_CONSTANT_W_M2 * 0.8 ** (np.maximum(height, 0.02) ** -0.678)
    return np.clip(direct_w_m2, 0.0, clearest) * height + diffuse_w_m2
