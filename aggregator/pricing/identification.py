"""The price signal that makes a fleet show its response (Appendix B.4)."""

import numpy as np
from scipy.signal import butter, sosfilt

from drivers.series import Array

FILTER_ORDER = 5
CUT_OFF_H = 10.0
STEPS_PER_DAY = 0.7
STEP_LENGTHS_H = (2.0, 6.0)
_SETTLING_H = 100.0


def identification_signal(count: int, generator: np.random.Generator, step_h: float = 1.0) -> Array:
    """`count` prices from 0 to 1: low-passed uniform noise, with spells at the lowest or highest price."""
    settling = round(_SETTLING_H / step_h)
    low_pass = butter(FILTER_ORDER, 1 / CUT_OFF_H, fs=1 / step_h, output="sos")
    smooth = np.asarray(sosfilt(low_pass, generator.uniform(-1, 1, settling + count)), dtype=float)
    signal: Array = (0.5 + smooth[settling:] / (5 * smooth.std())).clip(0, 1)
    for start in generator.integers(count, size=round(STEPS_PER_DAY * count * step_h / 24)).tolist():
        signal[start : start + round(generator.uniform(*STEP_LENGTHS_H) / step_h)] = generator.integers(2)
    return signal
