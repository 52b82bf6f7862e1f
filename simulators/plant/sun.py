"""The sun's position, and its light on a tilted plane."""

from dataclasses import dataclass

import numpy as np

from drivers.series import DAY, HOUR, Array

SOLAR_CONSTANT_W_M2 = 1361.0
GROUND_REFLECTANCE = 0.2
_LOWEST_SINE = 0.065  # nearer the horizon, dividing by the sun's height only magnifies errors


@dataclass(frozen=True, slots=True)
class Sun:
    """The unit vector towards the sun."""

    east: Array
    north: Array
    up: Array

    def clear_w_m2(self) -> Array:
        """Global irradiance under a clear sky, with the air-mass law of Meinel."""
        up = np.maximum(self.up, 0.0)
        return 1.1 * SOLAR_CONSTANT_W_M2 * up * 0.7 ** (np.maximum(up, 0.02) ** -0.678)

    def on_plane_w_m2(self, ghi_w_m2: Array, tilt_deg: float, azimuth_deg: float) -> Array:
        """Erbs's diffuse share under an isotropic sky. The azimuth runs clockwise from north."""
        up = np.maximum(self.up, _LOWEST_SINE)
        clearness = np.minimum(ghi_w_m2 / (SOLAR_CONSTANT_W_M2 * up), 0.8)
        middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
        diffuse_share = np.where(clearness <= 0.22, 1 - 0.09 * clearness, middle)
        direct_w_m2 = np.minimum(ghi_w_m2 * (1 - diffuse_share) / up, 1000.0) * (self.up > _LOWEST_SINE)
        diffuse_w_m2 = ghi_w_m2 - direct_w_m2 * up
        tilt, azimuth = np.radians(tilt_deg), np.radians(azimuth_deg)
        level = np.cos(tilt)
        facing = np.sin(tilt) * (self.east * np.sin(azimuth) + self.north * np.cos(azimuth)) + level * self.up
        light: Array = (
            direct_w_m2 * np.maximum(facing, 0.0)
            + diffuse_w_m2 * (1 + level) / 2
            + ghi_w_m2 * GROUND_REFLECTANCE * (1 - level) / 2
        )
        return light


def locate_sun(latitude: float, longitude: float, times: Array) -> Sun:
    """Spencer's Fourier series for the declination and the equation of time."""
    year = 2 * np.pi * (times / DAY / 365.2422 % 1)
    cos1, sin1, cos2, sin2 = np.cos(year), np.sin(year), np.cos(2 * year), np.sin(2 * year)
    declination = 0.006918 - 0.399912 * cos1 + 0.070257 * sin1 - 0.006758 * cos2 + 0.000907 * sin2
    ahead = 0.001868 * cos1 - 0.032077 * sin1 - 0.014615 * cos2 - 0.040849 * sin2
    angle = np.radians(15 * (times % DAY / HOUR - 12) + longitude) + ahead
    sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    meridian = np.cos(declination) * np.cos(angle)
    return Sun(
        east=-np.cos(declination) * np.sin(angle),
        north=cosine * np.sin(declination) - sine * meridian,
        up=sine * np.sin(declination) + cosine * meridian,
    )
