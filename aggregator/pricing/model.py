"""A fleet's flexibility function in its own units, and its fit to a record of price and demand."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.pricing.baseline import Baseline, Outdoor
from aggregator.pricing.dynamics import Course, Response
from aggregator.pricing.likelihood import Estimate, Likelihood
from aggregator.pricing.lookahead import LookAhead, most_telling_gamma
from aggregator.pricing.splines import knots_at_quantiles
from drivers.series import HOUR, Array

_GAMMA_STEP = 0.04
_OUTLIER_SHARE = 0.002  # at either end: one wild reading must not set the scale


@dataclass(frozen=True, slots=True)
class Record:
    """Evenly spaced steps. Demand is the mean over each, and NaN where it was not measured."""

    start: float
    step_s: float
    prices: Array
    demand_kw: Array

    @property
    def times(self) -> Array:
        return self.start + self.step_s * np.arange(len(self.prices), dtype=float)


@dataclass(frozen=True, slots=True)
class Scale:
    """What 0 and 1 stand for."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Array) -> "Scale":
        low, high = np.nanquantile(values, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE]).tolist()
        return cls(low, high) if high > low else cls(float(np.nanmin(values)), float(np.nanmax(values)))

    @property
    def span(self) -> float:
        return self.high - self.low

    def to_unit(self, values: Array) -> Array:
        return (values - self.low) / self.span

    def from_unit(self, values: Array) -> Array:
        return self.low + self.span * values


@dataclass(frozen=True, slots=True)
class FlexibilityModel:
    response: Response
    look_ahead: LookAhead
    baseline: Baseline
    price: Scale
    demand_kw: Scale

    @property
    def step_h(self) -> float:
        return self.look_ahead.step_h

    @property
    def capacity_kwh(self) -> float:
        return self.response.capacity_h * self.demand_kw.span

    @property
    def resting_state(self) -> float:
        """The state of charge that a constant price leads to."""
        states = np.linspace(0, 1, 201)
        pull = self.response.state_effect(states) + self.response.price_effect(np.array([0.5]))
        return float(states[np.abs(pull).argmin()])

    def under(self, outdoor: Outdoor | None) -> "FlexibilityModel":
        return replace(self, baseline=replace(self.baseline, outdoor=outdoor))

    def times(self, start: float, count: int) -> Array:
        return start + self.step_h * HOUR * np.arange(count, dtype=float)

    def unit_baseline(self, start: float, count: int) -> Array:
        return self.demand_kw.to_unit(self.baseline.at(self.times(start, count))).clip(0, 1)

    def predict(self, start: float, prices: Array, state: float | None = None) -> Course:
        """Demand in kW, and its variance, for a price in each step from `start`."""
        course = self.response.propagate(
            self.look_ahead.ranks(self.price.to_unit(prices)),
            self.unit_baseline(start, len(prices)),
            self.resting_state if state is None else state,
            self.step_h,
        )
        scale = self.demand_kw
        return Course(scale.from_unit(course.demand), course.variance * scale.span**2, course.state)


def fit_model(record: Record, baseline: Baseline) -> FlexibilityModel:
    """Gamma starts at the paper's choice, by correlation, and moves for as long as the likelihood gains."""
    price, demand_kw, step_h = Scale.of(record.prices), Scale.of(record.demand_kw), record.step_s / HOUR
    prices, demand = price.to_unit(record.prices), demand_kw.to_unit(record.demand_kw).clip(-0.25, 1.25)
    usual = demand_kw.to_unit(baseline.at(record.times)).clip(0, 1)
    look_ahead = LookAhead(most_telling_gamma(prices, demand - usual, step_h), step_h)
    knots = knots_at_quantiles(look_ahead.ranks(prices))

    def estimate(candidate: LookAhead, start: Response | None) -> Estimate:
        return Likelihood(candidate.ranks(prices), usual, demand, knots, step_h).maximise(start)

    best = estimate(look_ahead, None)
    for change in (_GAMMA_STEP, -_GAMMA_STEP, _GAMMA_STEP / 2, -_GAMMA_STEP / 2):
        while 0.3 <= (gamma := round(look_ahead.gamma + change, 6)) <= 1:
            trial = estimate(replace(look_ahead, gamma=gamma), best.response)
            if trial.loss > best.loss - 1e-4:
                break
            best, look_ahead = trial, replace(look_ahead, gamma=gamma)
    return FlexibilityModel(best.response, look_ahead, baseline, price, demand_kw)


def rmse(predicted: Array, measured: Array) -> float:
    return float(np.sqrt(np.nanmean((predicted - measured) ** 2)))
