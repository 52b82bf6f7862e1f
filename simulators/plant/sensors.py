"""Measurement: noise, then rounding to the device's resolution."""

import random


class Sensors:
    """`noise` scales every sensor's error; with 0 they are exact and unrounded."""

    def __init__(self, seed: int = 0, noise: float = 1.0, room_step_k: float = 0.1) -> None:
        self._random = random.Random(seed)
        self._noise = noise
        self._room_step_k = room_step_k

    def _read(self, value: float, deviation: float, step: float) -> float:
        if not self._noise:
            return value
        return round(round((value + self._random.gauss(0.0, self._noise * deviation)) / step) * step, 6)

    def room_c(self, value: float) -> float:
        return self._read(value, 0.04, self._room_step_k)

    def temperature_c(self, value: float) -> float:
        """Of water or outdoor air."""
        return self._read(value, 0.12, 0.1)

    def power_kw(self, value: float) -> float:
        return self._read(value, 0.003 * abs(value), 0.001)

    def heat_kw(self, value: float) -> float:
        return self._read(value, 0.03 * abs(value), 0.01)

    def soc(self, value: float) -> float:
        return self._read(value, 0.0, 0.001)

    def level_m(self, value: float) -> float:
        return max(self._read(value, 0.004, 0.01), 0.0)

    def flow_l_s(self, value: float) -> float:
        return self._read(value, 0.01 * value, 0.01)
