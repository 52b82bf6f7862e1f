"""Fits the network to a record by its forecast errors over many leads, and chooses its order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.learning.descent import Prior, Problem, descend
from controller.learning.house.hindcast import Hindcast
from controller.learning.house.record import Heat, Record
from controller.learning.parameters import NAMES, to_point, to_values
from drivers.series import Array

Leads = Mapping[float, float]
"""For each lead in hours, how many independent errors a day of data counts for."""

# Under feedback the heating answers what disturbs the room, so long forecasts alone would conclude that heat
# does little. The short leads are free of that bias, and the long ones pin down the slow modes.
CONTROL_LEADS: Leads = {0.25: 16.0, 1.0: 10.0, 3.0: 6.0, 6.0: 3.0, 12.0: 2.0, 24.0: 1.0}
NAMEPLATE_PRIOR = Prior(np.zeros(len(NAMES)))
_LEAST_ERROR_K = 0.01
_FEWEST_ERRORS = 4
_ORDER_GAIN = 0.02  # another order must forecast this much better to be preferred
# A fit that starts from the middle of the prior may miss the ends of the range.
_KINDS_OF_HOUSE: tuple[dict[str, float], ...] = (
    {},
    {"air_kwh_per_k": 2.0, "mass_kwh_per_k": 30.0, "emitter_lag_h": 0.2},
    {"air_kwh_per_k": 5.0, "emitter_lag_h": 6.0, "emitter_kw_per_k": 6.0, "mass_heat_share": 0.9},
)
FRESH_STARTS = tuple(to_point(kind, 1.0) for kind in _KINDS_OF_HOUSE)


@dataclass(frozen=True, slots=True)
class Candidate:
    order: int
    point: Array


@dataclass(frozen=True, slots=True)
class Evidence:
    """A record and how to read it. `weights` give each step's say; a forecast counts where it ends."""

    record: Record
    heat: Heat
    size_kw_per_k: float
    sensor_k: float
    leads: Leads

    def hindcast(self, order: int, points: Array) -> Hindcast:
        return Hindcast(self.record, self.heat, to_values(points, self.size_kw_per_k), order, self.sensor_k)

    def fit(
        self,
        starts: Sequence[Candidate],
        free: Sequence[int],
        weights: Array,
        steps: int,
        prior: Prior = NAMEPLATE_PRIOR,
    ) -> Candidate:
        """Of several `starts`, all of one order, each gets a few steps and the best gets the rest."""
        order, point = starts[0].order, starts[0].point
        problem = self._problem(order, weights)
        if not problem.weights:
            return starts[0]
        if len(starts) > 1:
            tried = [descend(problem, start.point, free, prior, max(steps // 2, 2)) for start in starts]
            point = min(tried, key=lambda result: result[1])[0]
        return Candidate(order, descend(problem, point, free, prior, steps)[0])

    def error_k(self, candidate: Candidate, weights: Array) -> float:
        """The geometric mean over the leads of the root-mean-square error; NaN with nothing to score."""
        problem = self._problem(candidate.order, weights)
        if not problem.weights:
            return np.nan
        variances = [
            np.average(errors[0] ** 2, weights=weight) + _LEAST_ERROR_K**2
            for errors, weight in zip(problem.errors(candidate.point), problem.weights, strict=True)
        ]
        counts = [np.sqrt(weight.sum()) for weight in problem.weights]
        return float(np.exp(np.average(np.log(variances), weights=counts) / 2))

    def _problem(self, order: int, weights: Array) -> Problem:
        record = self.record
        groups, counts = [], []
        for lead_h, a_day in self.leads.items():
            lead = record.steps(lead_h)
            stride = min(-(-lead // 3), record.steps(1.75))
            starts = record.starts(lead, stride)
            starts = starts[weights[starts + lead] > 0]
            if len(starts) >= _FEWEST_ERRORS:
                groups.append((starts, lead))
                counts.append(weights[starts + lead] * a_day * stride * record.step_h / 24)

        def errors(points: Array) -> list[Array]:
            hindcast = self.hindcast(order, points)
            return [hindcast.errors_k(starts, lead) for starts, lead in groups]

        return Problem(errors, counts, _LEAST_ERROR_K)


def best_order(errors_k: Mapping[int, float], favoured: int) -> int:
    """`errors_k` are those on held-out data."""
    return min(errors_k, key=lambda order: errors_k[order] * (1 + _ORDER_GAIN * (order != favoured)))
