"""The 5-minute slots on the clock in which calls are metered and settled."""

import math
from collections.abc import Iterable

import numpy as np

from drivers.series import Array

SLOT_S = 300.0


def slot_start(time: float) -> float:
    return math.floor(time / SLOT_S) * SLOT_S


def slot_end(time: float) -> float:
    return math.ceil(time / SLOT_S) * SLOT_S


def cover(starts: Array, ends: Array, edges: Array) -> Array:
    """The share of each slot that each span covers; spans by slots."""
    inside_s = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    return np.asarray(np.maximum(inside_s, 0) / np.diff(edges))


def mean_kw(spans: Iterable[tuple[float, float, float]], edges: Array) -> Array:
    """The mean of (start, end, kW) over the part of each slot that they cover; NaN where they cover none."""
    starts, ends, power_kw = np.array(list(spans), dtype=float).reshape(-1, 3).T
    shares = cover(starts, ends, edges)
    covered = shares.sum(axis=0)
    return np.asarray(power_kw @ shares / np.where(covered > 0, covered, np.nan))
