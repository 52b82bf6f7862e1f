"""The mean flexibility of the next 15 minutes: a ridge regression, or the plan's figure if that is better.

The regression is section 2.8 of the prosumer study that docs/studies/prosumer.md describes.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.sample import SAMPLE_S
from controller.site import Battery, HeatPump, Load, Pv, Site, WaterHeater
from drivers.series import DAY, Array
from drivers.vocabulary import Readings

Source = Literal["ridge", "planner", "persistence"]
UpDown = tuple[float, float]
"""The kW by which the home can draw less, and more; neither is negative."""

AHEAD = 3
"""Samples in the 15 minutes that are forecast."""

_PREDICTORS = 6
_PENALTY = 1.0  # λ of equation 22, on standardised predictors; the paper gives no value
_FIT_KEPT = 1 - SAMPLE_S / (14 * DAY)
_ERROR_KEPT = 1 - SAMPLE_S / DAY
_REFIT_SAMPLES = 12
_TRIAL_SAMPLES = 72  # the regression must have been scored for six hours before it is believed


class Ridge:
    """Equations 22, 23 and 26 from running sums, so that no sample has to be kept."""

    def __init__(self, predictors: int, kept: float = 1.0) -> None:
        """Each new row leaves the older ones `kept` of their weight."""
        self._kept = kept
        self._moments = np.zeros((predictors + 2, predictors + 2))  # of 1, the predictors and the target
        self._weights, self._intercept = np.zeros(predictors), 0.0

    def fit(self, predictors: Array, targets: Array) -> None:
        """Adds rows, oldest first, and solves again."""
        rows = np.column_stack((np.ones(len(targets)), predictors, targets))
        ages = np.arange(len(targets))[::-1]
        self._moments = self._moments * self._kept ** len(targets) + (rows.T * self._kept**ages) @ rows
        count, means = self._moments[0, 0], self._moments[0, 1:] / self._moments[0, 0]
        scatter = self._moments[1:, 1:] - count * np.outer(means, means)
        # Penalising standardised weights is penalising raw ones by their variance. The floor keeps a device
        # that has barely moved from a huge weight, which would throw the forecast when it starts.
        variances = np.maximum(scatter.diagonal()[:-1] / count, 1e-4)
        self._weights = np.linalg.solve(scatter[:-1, :-1] + np.diag(_PENALTY * variances), scatter[:-1, -1])
        self._intercept = float(means[-1] - self._weights @ means[:-1])

    def predict(self, predictors: Array) -> Array:
        return np.asarray(predictors @ self._weights + self._intercept)


@dataclass(frozen=True, slots=True)
class NextQuarter:
    """One direction's forecasts in kW. None: that source has nothing to say yet."""

    ridge_kw: float | None
    planner_kw: float | None
    persistence_kw: float
    """The mean of the last 15 minutes."""
    source: Source
    power_kw: float
    """The one to publish."""


class FlexibilityForecaster:
    def __init__(self, site: Site) -> None:
        self._kinds = [list(site.devices_of(kind)) for kind in (WaterHeater, HeatPump, Battery, Pv)]
        self._batteries = list(site.devices_of(Battery))
        self._most_kw = 3 * sum(
            device.peak_kw if isinstance(device, Pv) else device.max_power_kw
            for device in site.devices.values()
            if isinstance(device, Load | Battery | Pv)
        )
        self._directions = _Direction(), _Direction()
        self._period = -math.inf

    def forecast(
        self, time: float, readings: Readings, present: UpDown, planned: UpDown | None
    ) -> tuple[NextQuarter, NextQuarter]:
        """Up and down for the 15 minutes from `time`, given the flexibility now and the plan's mean for them.

        The first call in each 5 minutes on the clock also learns; further calls only answer.
        """
        period = time // SAMPLE_S
        if period not in (self._period, self._period + 1):
            for direction in self._directions:
                direction.interrupt()
        learns, self._period = period != self._period, period
        state = self._state(readings)
        up, down = (
            direction.forecast(state, present[index], planned[index] if planned else None, learns)
            for index, direction in enumerate(self._directions)
        )
        return up, down

    def _state(self, readings: Readings) -> list[float] | None:
        """Equation 25 without its last row; None when a device that it needs is silent or talks nonsense."""
        groups = [[readings[n].power_kw if n in readings else None for n in names] for names in self._kinds]
        groups.append([readings[name].soc if name in readings else None for name in self._batteries])
        state = [sum((math.nan if value is None else value for value in group), 0.0) for group in groups]
        return (
            state if all(abs(value) <= max(self._most_kw, len(self._batteries)) for value in state) else None
        )


class _Direction:
    def __init__(self) -> None:
        self._ridge, self._fitted = Ridge(_PREDICTORS, _FIT_KEPT), False
        self._present_kw: deque[float] = deque(maxlen=AHEAD)
        self._open: deque[tuple[list[float] | None, NextQuarter]] = deque()
        self._rows: list[list[float]] = []
        self._ridge_lead, self._contests = 0.0, 0  # the planner's squared errors less the regression's
        self._most_kw = 0.0

    def interrupt(self) -> None:
        self._present_kw.clear()
        self._open.clear()

    def forecast(
        self, state: list[float] | None, present_kw: float, planner_kw: float | None, learns: bool
    ) -> NextQuarter:
        if learns:
            self._present_kw.append(present_kw)
        self._most_kw = max(self._most_kw, present_kw)
        mean_kw = sum(self._present_kw) / len(self._present_kw)
        if learns and len(self._open) == AHEAD:
            self._learn(*self._open.popleft(), mean_kw)

        predictors = None if state is None else [*state, mean_kw]
        ridge_kw = None
        if predictors and self._fitted:
            ridge_kw = min(max(float(self._ridge.predict(np.array(predictors))), 0.0), self._most_kw)
        proven = self._contests >= _TRIAL_SAMPLES and self._ridge_lead > 0
        if ridge_kw is not None and (proven or planner_kw is None):
            result = NextQuarter(ridge_kw, planner_kw, mean_kw, "ridge", ridge_kw)
        elif planner_kw is not None:
            result = NextQuarter(ridge_kw, planner_kw, mean_kw, "planner", planner_kw)
        else:
            result = NextQuarter(None, None, mean_kw, "persistence", mean_kw)
        if learns:
            self._open.append((predictors, result))
        return result

    def _learn(self, predictors: list[float] | None, said: NextQuarter, true_kw: float) -> None:
        if said.ridge_kw is not None and said.planner_kw is not None:
            gain = (said.planner_kw - true_kw) ** 2 - (said.ridge_kw - true_kw) ** 2
            self._ridge_lead = _ERROR_KEPT * self._ridge_lead + gain
            self._contests += 1
        if predictors:
            self._rows.append([*predictors, true_kw])
        if len(self._rows) == _REFIT_SAMPLES:
            rows = np.array(self._rows)
            self._ridge.fit(rows[:, :-1], rows[:, -1])
            self._rows.clear()
            self._fitted = True
