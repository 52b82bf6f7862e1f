"""The last four weeks of samples, in a ring of fixed size."""

from typing import NamedTuple

import numpy as np

from controller.sample import SAMPLE_S
from drivers.series import DAY, Array

KEPT_S = 28 * DAY


class Row(NamedTuple):
    """NaN is unknown."""

    time: float
    week_h: float
    """The local time of the week in the middle of the interval."""
    room_c: float
    outdoor_c: float
    ghi_w_m2: float
    load: float
    """The heat pump's power over its nameplate's; negative while it cools."""
    heat_kw: float
    flow_c: float
    extra_kw: float
    """The household's use of electricity, less what is usual at that time."""


class History:
    def __init__(self) -> None:
        self._rows = np.full((round(KEPT_S / SAMPLE_S), len(Row._fields)), np.nan)
        self.last_time = -np.inf

    def __len__(self) -> int:
        return int(np.count_nonzero(self._rows[:, 0] > self.last_time - KEPT_S))

    def add(self, row: Row) -> None:
        self._rows[round(row.time / SAMPLE_S) % len(self._rows)] = row
        self.last_time = row.time

    def rows(self, span_s: float = KEPT_S) -> Array:
        """Those of the last `span_s`, oldest first, as [sample, field of `Row`]."""
        times = self._rows[:, 0]
        recent = self._rows[(times > self.last_time - span_s) & (times <= self.last_time)]
        ordered: Array = recent[np.argsort(recent[:, 0])]
        return ordered
