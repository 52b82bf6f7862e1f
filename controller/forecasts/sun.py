"""Where the sun stands and what a clear sky gives, through one day."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.sample import SAMPLE_S
from drivers.series import DAY, HOUR, Array

SLOTS = int(DAY / SAMPLE_S)
USUAL_CLEARNESS = 0.6
"""Irradiance over the clear sky's, when nothing better is known."""


@dataclass(frozen=True, slots=True)
class SunDay:
    """At the middle of each 5 minutes of a UTC day. `east`, `north` and `up` point to the sun."""

    east: Array
    north: Array
    up: Array
    clear_w_m2: Array


@lru_cache(maxsize=64)
def sun_day(latitude: float, longitude: float, day: int) -> SunDay:
    """`day` counts from 1970. Low-precision almanac formulas; Haurwitz's clear sky (1945)."""
    since_2000 = day - 10957.0
    mean_longitude = math.radians(280.460 + 0.9856474 * since_2000)
    anomaly = math.radians(357.528 + 0.9856003 * since_2000)
    ecliptic = mean_longitude + math.radians(1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly))
    obliquity = math.radians(23.437)
    declination = math.asin(math.sin(obliquity) * math.sin(ecliptic))
    ascension = math.atan2(math.cos(obliquity) * math.sin(ecliptic), math.cos(ecliptic))

    hours = (np.arange(SLOTS) + 0.5) * SAMPLE_S / HOUR
    angle = np.radians(15 * (hours - 12) + longitude) + mean_longitude - ascension
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    meridian = math.cos(declination) * np.cos(angle)
    up = sine * math.sin(declination) + cosine * meridian
    north = cosine * math.sin(declination) - sine * meridian
    clear_w_m2 = 1098 * np.maximum(up, 0) * np.exp(-0.059 / np.maximum(up, 1e-3))
    return SunDay(-math.cos(declination) * np.sin(angle), north, up, clear_w_m2)
