"""A fleet's flexibility function in its own units, and its fit to a record of price and demand."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from aggregator.pricing.baseline import Baseline, Outdoor
from aggregator.pricing.dynamics import Course, Response, Steps
from aggregator.pricing.likelihood import Likelihood
from aggregator.pricing.lookahead import LookAhead, most_telling_gamma
from aggregator.pricing.splines import knots_at_quantiles
from aggregator.pricing.store import Store, best_demand, tune_store
from drivers.localtime import week_hours
from drivers.series import DAY, HOUR, Array

LEAST_STEADY_DAYS = 2
_TUNING_DAYS = 28
_SETTLING_H = 36  # of earlier prices, after which the state that they began with hardly counts
_FIRST_SPREAD = 0.1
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

    def steady(self) -> NDArray[np.bool_]:
        """Where the price has held for a day, to let stores settle, and holds for half a day more."""
        half = round(DAY / 2 / self.step_s)
        around = sliding_window_view(np.pad(self.prices, (2 * half, half), mode="edge"), 3 * half + 1)
        return np.asarray(np.ptp(around, axis=1) < 1e-9)

    def shows_baseline(self) -> bool:
        measured = self.steady() & ~np.isnan(self.demand_kw)
        return bool(measured.sum() * self.step_s >= LEAST_STEADY_DAYS * DAY)

    def shows_response(self) -> bool:
        known = ~np.isnan(self.demand_kw)
        telling = known & ~self.steady()
        return bool(telling.sum() * self.step_s >= DAY and np.ptp(self.demand_kw[known]) > 0)

    def first(self, count: int) -> "Record":
        return replace(self, prices=self.prices[:count], demand_kw=self.demand_kw[:count])


@dataclass(frozen=True, slots=True)
class Signal:
    """A price for each step from `start`."""

    start: float
    step_s: float
    prices: Array

    @property
    def end(self) -> float:
        return self.start + self.step_s * len(self.prices)

    def until(self, time: float) -> Array:
        return self.prices[: max(round((time - self.start) / self.step_s), 0)]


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
    store: Store
    store_share: float = 0.0
    """The weight of the store's demand in `expect`; the rest is the flexibility function's."""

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
        pull += self.response.habit[0]
        return float(states[np.abs(pull).argmin()])

    def under(self, outdoor: Outdoor | None) -> "FlexibilityModel":
        return replace(self, baseline=replace(self.baseline, outdoor=outdoor))

    def times(self, start: float, count: int) -> Array:
        return start + self.step_h * HOUR * np.arange(count, dtype=float)

    def steps(self, start: float, count: int) -> Steps:
        return _steps(self.baseline, self.demand_kw, self.times(start, count), self.step_h)

    def state_at(self, time: float, sent: Signal | None) -> float:
        """The state of charge that the prices sent so far lead to."""
        if sent is None or not sent.start < time <= sent.end:
            return self.resting_state
        return float(self.predict(sent.start, sent.prices).state[len(sent.until(time)) - 1])

    def predict(self, start: float, prices: Array, state: float | None = None) -> Course:
        """Demand in kW, and its variance, for a price in each step from `start`."""
        course = self.response.propagate(
            self.look_ahead.ranks(prices),
            self.steps(start, len(prices)),
            self.resting_state if state is None else state,
        )
        scale = self.demand_kw
        variance = np.minimum(course.variance, 0.25)  # the most that a value between 0 and 1 can have
        return Course(scale.from_unit(course.demand), variance * scale.span**2, course.state)

    def expect(self, start: float, prices: Array, sent: Signal | None = None) -> Array:
        """Demand in kW by both models, for prices from `start` that follow those `sent`.

        A controller hears a day's prices the afternoon before, so they also move the state that it starts in.
        """
        lead, step_s = round(_SETTLING_H / self.step_h), self.step_h * HOUR
        before = np.full(lead, prices[0])
        if sent and sent.start < start <= sent.end and len(sent.until(start)):
            before = sent.until(start)[-lead:]
        first, prices = start - len(before) * step_s, np.concatenate([before, prices])
        steps, state = self.steps(first, len(prices)), self.state_at(first, sent)
        ranked = self.response.propagate(self.look_ahead.ranks(prices), steps, state).demand
        planned = best_demand(self.store, self.response, steps, prices, state)
        return self.demand_kw.from_unit(ranked + self.store_share * (planned - ranked))[len(before) :]


def baseline_of(record: Record, timezone: str, outdoor: Outdoor | None = None) -> Baseline:
    """From the days at a constant price; from all days where there are too few of those."""
    steady = record.steady() | (not record.shows_baseline())
    if outdoor:
        return Baseline.estimate_with_weather(timezone, record.times, record.demand_kw, steady, outdoor)
    return Baseline.estimate(timezone, record.times, np.where(steady, record.demand_kw, np.nan))


def fit_model(record: Record, baseline: Baseline) -> FlexibilityModel:
    """Gamma starts at the paper's choice, by correlation, and is then fitted with the rest."""
    price, demand_kw, step_h = Scale.of(record.prices), Scale.of(record.demand_kw), record.step_s / HOUR
    prices, demand = record.prices, demand_kw.to_unit(record.demand_kw).clip(-0.25, 1.25)
    steps = _steps(baseline, demand_kw, record.times, step_h)
    moving = ~record.steady()

    def likelihood(look_ahead: LookAhead) -> Likelihood:
        return Likelihood(prices, steps, demand, knots_at_quantiles(look_ahead.ranks(prices)[moving]))

    look_ahead = LookAhead(most_telling_gamma(prices, demand - steps.baseline, step_h), step_h, _FIRST_SPREAD)
    first = likelihood(look_ahead).maximise(look_ahead)
    # The ranks have moved with the look-ahead, and the knots belong at their quantiles.
    second = likelihood(first.look_ahead).resume(first)
    best = min(first, second, key=lambda estimate: estimate.error)

    # The store is tuned on the latest of the stretches that tell most.
    length = min(round(_TUNING_DAYS * DAY / record.step_s), len(prices))
    telling = sliding_window_view(moving & ~np.isnan(demand), length).sum(axis=1)
    begin = len(telling) - 1 - int(telling[::-1].argmax())
    own = slice(begin, begin + length)
    course = best.response.propagate(best.look_ahead.ranks(prices), steps, best.state)
    state, ranked = float(course.state[max(begin - 1, 0)]), course.demand[own]
    own_steps = Steps(steps.baseline[own], steps.clock_h[own], step_h)
    store = tune_store(best.response, own_steps, prices[own], demand[own], state)
    apart = best_demand(store, best.response, own_steps, prices[own], state) - ranked
    missed, known = demand[own] - ranked, ~np.isnan(demand[own])
    share = float(np.clip(missed[known] @ apart[known] / (apart[known] @ apart[known] + 1e-12), 0, 1))
    return FlexibilityModel(best.response, best.look_ahead, baseline, price, demand_kw, store, share)


def _steps(baseline: Baseline, demand_kw: Scale, times: Array, step_h: float) -> Steps:
    clock_h = week_hours(ZoneInfo(baseline.timezone), times) + step_h / 2
    return Steps(demand_kw.to_unit(baseline.at(times)).clip(0, 1), clock_h % 24, step_h)


def rmse(predicted: Array, measured: Array) -> float:
    return float(np.sqrt(np.nanmean((predicted - measured) ** 2)))
