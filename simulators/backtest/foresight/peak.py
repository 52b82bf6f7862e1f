"""A tariff's charge on the month's highest import."""

import math
from collections import deque

import numpy as np

from controller.site import Site
from drivers.series import HOUR, MINUTE
from simulators.backtest.foresight.program import Index, Program
from simulators.plant.conditions import SLOT_S, slot_middles
from simulators.plant.home import Home
from simulators.scenarios.inputs import local_months, month_s


class PeakCharge:
    """The peak so far is free. The window sees only part of the month, so the plan is not exact in this."""

    def __init__(self, home: Home, site: Site, end: int) -> None:
        self._home, self._per_kw = home, site.tariff.peak_per_kw
        self._length_s = site.tariff.peak_minutes * MINUTE
        self._months = local_months(site, slot_middles(home.conditions.start, end))
        self._imported_kwh: deque[float] = deque(maxlen=int(self._length_s / SLOT_S) + 1)
        self._month = self._months.item(0)
        self.free_kw = 0.0 if self._per_kw else math.inf

    def observe(self) -> None:
        """To be called at each slot's start."""
        home = self._home
        self._imported_kwh.append(home.imported_kwh)
        if home.time % self._length_s == 0:
            self.free_kw = max(
                self.free_kw, (home.imported_kwh - self._imported_kwh[0]) * HOUR / self._length_s
            )
        if self._per_kw and (month := self._months.item(home.conditions.slot(home.time))) != self._month:
            self._month, self.free_kw = month, 0.0

    def add(self, program: Program, bought: Index) -> None:
        """A higher peak also serves the rest of the month, so the window bears only part of its charge."""
        window = program.window
        months = self._months[window.edges[:-1]]
        for month in np.unique(months).tolist():
            inside, slots = months == month, self._months == month
            charge = self._per_kw * slots.sum() * SLOT_S / month_s(month)
            peak = program.variables(self.free_kw if month == self._month else 0.0, count=1)
            program.at_most(0.0, (bought, inside * 1.0), (np.repeat(peak, window.steps), -1.0))
            program.pay(peak, charge * min(window.lengths[inside].sum() / slots[window.first :].sum(), 1.0))
