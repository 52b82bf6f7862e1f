"""The heat in past samples: from the heat meter where it has proved plausible, else from the curve."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.learning.descent import Prior, Problem, descend
from controller.learning.heat_pump import curve
from controller.learning.heat_pump.curve import UsualFlow
from controller.learning.house.record import filled
from controller.learning.parameters import PARAMETERS, Values, to_values
from controller.sample import SAMPLE_S
from drivers.series import HOUR, Array

_CURVE = [each.name for each in PARAMETERS if each.group == "pump"]
_FEWEST_SAMPLES = 12
_MOST_SAMPLES = 1000
_PLAUSIBLE_COP = (0.6, 9.0)


def warmth_of(load: Array, lag_h: float) -> Array:
    """The emitter's warmth after each sample."""
    heating, gain = np.maximum(filled(load), 0.0), warmth_gain(lag_h)
    warmth = float(heating[: round(lag_h * HOUR / SAMPLE_S) + 1].mean())
    return np.array([warmth := warmth + gain * (each - warmth) for each in heating.tolist()])


def warmth_gain(lag_h: float) -> float:
    return -math.expm1(-SAMPLE_S / HOUR / lag_h)


@dataclass(frozen=True, slots=True)
class Operation:
    """A heat pump's five-minute samples on an even grid, with NaN for what is unknown."""

    plate: curve.Nameplate
    load: Array
    outdoor_c: Array
    heat_kw: Array
    flow_c: Array
    warmth: Array

    def is_metered(self) -> bool | None:
        """Whether the heat meter is there, in kW and alive; None if the unit has hardly run."""
        on = self.load > curve.RUNNING_LOAD
        if on.sum() < _FEWEST_SAMPLES:
            return None
        cop = self.heat_kw[on] / (self.load[on] * self.plate.power_kw)
        plausible = (cop > _PLAUSIBLE_COP[0]) & (cop < _PLAUSIBLE_COP[1])
        idle_kw = np.nan_to_num(self.heat_kw[np.abs(self.load) <= curve.RUNNING_LOAD])
        stuck = len(idle_kw) >= _FEWEST_SAMPLES and np.median(idle_kw) > 0.25 * self.plate.power_kw
        return bool(plausible.mean() > 0.75 and not stuck)

    def usual_flow(self) -> UsualFlow | None:
        on = (self.load > curve.RUNNING_LOAD) & np.isfinite(self.flow_c)
        if on.sum() < _FEWEST_SAMPLES:
            return None
        terms = np.column_stack([np.ones(on.sum()), self.warmth[on], self.outdoor_c[on] - curve.RATING_C])
        slopes_are_small = np.diag([0.0, 0.1, 10.0])
        level, by_warmth, by_outdoor = np.linalg.solve(
            terms.T @ terms + slopes_are_small, terms.T @ self.flow_c[on]
        ).tolist()
        return level, by_warmth, by_outdoor

    def fit_curve(self, start: Array, free: list[int], usual_flow: UsualFlow | None, prior: Prior) -> Array:
        """`start`, with the `free` parameters fitted to the heat meter."""
        at = np.flatnonzero((self.load > curve.RUNNING_LOAD) & np.isfinite(self.heat_kw))
        at = at[:: len(at) // _MOST_SAMPLES + 1]
        columns = (self.load, self.outdoor_c, self.heat_kw, self.flow_c, self.warmth)
        chosen = Operation(self.plate, *(column[at] for column in columns))
        modelled, full_kw = Steps.of(chosen, 1, False, usual_flow), self.plate.power_kw * self.plate.cop

        def errors(points: Array) -> list[Array]:
            return [
                (modelled.heat_kw(to_values(points, self.plate.size_kw_per_k)) - chosen.heat_kw) / full_kw
            ]

        # Defrosts are rare and large, and the planner needs the mean with them in it: hence the wide floor.
        problem = Problem(errors, [np.full(len(at), 0.5)], least_spread=0.1)
        return descend(problem, start, free, prior, steps=5)[0]


@dataclass(frozen=True, slots=True)
class Steps:
    """The means that the curve needs, over steps of several samples."""

    plate: curve.Nameplate
    load: Array
    running: Array
    squared: Array
    cooling: Array
    outdoor_c: Array
    flow_excess_k: Array
    warmth: Array
    metered_kw: Array

    @classmethod
    def of(cls, operation: Operation, samples: int, metered: bool, usual_flow: UsualFlow | None) -> Self:
        def mean(values: Array) -> Array:
            means: Array = values.reshape(-1, samples).mean(axis=1)
            return means

        signed = filled(operation.load)
        cooling = np.where(signed < -curve.RUNNING_LOAD, signed, 0.0)
        measured = metered & np.isfinite(operation.heat_kw) & (cooling == 0)
        load = np.where((signed > curve.RUNNING_LOAD) & ~measured, signed, 0.0)
        running = operation.plate.running(load)
        excess_k = np.nan_to_num(
            curve.flow_excess_k(usual_flow, operation.flow_c, operation.warmth, operation.outdoor_c)
        )
        return cls(
            operation.plate,
            mean(load),
            mean(running),
            mean(load**2 / np.maximum(running, 1e-9)),
            mean(cooling),
            mean(operation.outdoor_c),
            mean(excess_k * load) / np.maximum(mean(load), 1e-9),
            mean(operation.warmth * load) / np.maximum(mean(load), 1e-9),
            mean(np.where(measured, operation.heat_kw, 0.0)),
        )

    def heat_kw(self, values: Values) -> Array:
        """As [candidate, step]."""
        # Most candidates differ in the house alone, and share one curve.
        table = np.column_stack([values[name] for name in _CURVE])
        distinct, of_candidate = np.unique(table, axis=0, return_inverse=True)
        numbers = dict(zip(_CURVE, distinct.T[:, :, None], strict=True))
        useful = curve.useful_load(numbers, self.load, self.running, self.squared)
        useful = useful * curve.emitter_factor(numbers, self.warmth)
        heat = useful * curve.full_load_cop(numbers, self.plate, self.outdoor_c, self.flow_excess_k)
        heat += self.cooling * curve.cooling_cop(numbers, self.plate, self.outdoor_c)
        heat_kw: Array = (heat * self.plate.power_kw + self.metered_kw)[of_candidate.ravel()]
        return heat_kw
