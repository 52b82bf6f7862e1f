"""The prices that make the expected demand follow a wanted one (section 3.4)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import rankdata

from aggregator.pricing.lookahead import REACH_H
from aggregator.pricing.market import Day, Spot
from aggregator.pricing.model import FlexibilityModel, Signal, rmse
from drivers.series import HOUR, Array

NOTICE_H = 11  # day-ahead prices are known at 13:00
_LEAST_PULL = 0.02  # the response is the same at any level of prices, so something must fix that level
_TAIL_PULL = 3.0
_DOUBT = 0.1  # of the range of demand: an expected imbalance this small may well have the other sign
_ROUNDS = 40


@dataclass(frozen=True, slots=True)
class Guide:
    """What energy costs the fleet, which the designed prices then stay near.

    By equation 5 one more kWh costs the regulation price: a premium over spot while the fleet draws more than
    was bought, and a premium under it while it draws less. Controllers that minimise cost should never be
    told anything outside that band, for following the purchase would then cost more than the imbalance.
    """

    prices: Array
    """For the wanted steps, and as expected for one more day."""
    band: float
    """To either side, in the prices' unit."""

    @classmethod
    def on(cls, spot: Spot, day: Day, premium: float, fee_per_kwh: float = 0.0) -> "Guide":
        return cls(spot.outlook(day) + fee_per_kwh, premium * float(np.abs(spot.of(day)).mean()))


@dataclass(frozen=True, slots=True)
class Design:
    signal: Signal
    """For the wanted steps and one more day, since gateways look ahead. The next design replaces that day."""
    expected_kw: Array
    deviation_kw: Array


@dataclass(frozen=True, slots=True)
class _Search:
    """Where prices are looked for, and what they are drawn to where the demand leaves a choice."""

    low: Array
    high: Array
    near: Array
    pull: Array
    """A price that is off by `unit` weighs as much as a demand that is off by this share of its range."""
    unit: float
    starts: tuple[Array, ...]


def design_prices(
    model: FlexibilityModel,
    start: float,
    wanted_kw: Array,
    sent: Signal | None = None,
) -> Design:
    """The paper's design, which follows the wanted demand at any cost.

    `sent` are the prices that the fleet has now. They give its state of charge, and what it means to draw
    before `start`, which has been bought already: the new prices should not upset that.
    """
    count, step_s = len(wanted_kw), model.step_h * HOUR
    wanted, before, state = model.demand_kw.to_unit(wanted_kw), np.empty(0), model.resting_state
    if sent and sent.start < start <= sent.end:
        past = sent.until(start)
        before = past[-round(NOTICE_H / model.step_h) :]
        promised_kw = model.predict(sent.start, sent.prices).demand[len(past) - len(before) : len(past)]
        wanted = np.concatenate([model.demand_kw.to_unit(promised_kw), wanted])
        state = model.state_at(start - len(before) * step_s, sent)
    lead, first_time = len(before), start - len(before) * step_s
    steps = model.steps(first_time, lead + count)
    search = _anywhere(model, (wanted - steps.baseline)[lead:])

    def prices_of(units: Array) -> Array:
        return np.concatenate([before, units * search.unit])

    def ranks(units: Array) -> Array:
        return model.look_ahead.ranks(prices_of(units))[: lead + count]

    def residuals(units: Array) -> Array:
        demand = model.response.propagate(ranks(units), steps, state).demand
        return np.concatenate([demand - wanted, search.pull * (units - search.near / search.unit)])

    def jacobian(units: Array) -> Array:
        by_rank = model.response.demand_jacobian(ranks(units), steps, state)
        by_price = model.look_ahead.jacobian(prices_of(units))[: lead + count, lead:]
        return np.vstack([by_rank @ by_price * search.unit, np.diag(search.pull)])

    bounds = search.low / search.unit, search.high / search.unit
    fits = [
        least_squares(residuals, first / search.unit, jacobian, bounds, ftol=1e-4, max_nfev=40)
        for first in search.starts
    ]
    prices = prices_of(min(fits, key=lambda fit: fit.cost).x)
    course, own = model.predict(first_time, prices, state), slice(lead, lead + count)
    return Design(Signal(start, step_s, prices[lead:]), course.demand[own], course.variance[own] ** 0.5)


def _anywhere(model: FlexibilityModel, shift: Array) -> _Search:
    """Within the prices that the model has seen. The response saturates, so one start may stall."""
    count, per_day, scale = len(shift), round(REACH_H / model.step_h), model.price
    inverse = scale.from_unit(1 - (rankdata(shift) - 0.5) / count)
    tail = np.resize(inverse[-per_day:], per_day)
    near, level = (np.concatenate([own, tail]) for own in (inverse, np.full(count, inverse.mean())))
    pull = np.repeat([_LEAST_PULL, _TAIL_PULL], [count, per_day])
    low, high = (np.full(len(near), bound) for bound in (scale.low, scale.high))
    return _Search(low, high, near, pull, scale.span, (near, level))


def guided_prices(
    model: FlexibilityModel, start: float, bought_kw: Array, guide: Guide, sent: Signal | None = None
) -> Design:
    """The prices that equal the regulation price to be expected from the demand that they bring about.

    Controllers that minimise their cost at these prices minimise equation 5. Demand falls as its price rises,
    so ever smaller steps towards that regulation price settle on it.
    """
    count, prices = len(bought_kw), guide.prices.copy()
    for round_ in range(_ROUNDS):
        excess = (model.expect(start, prices, sent)[:count] - bought_kw) / model.demand_kw.span
        regulation = guide.prices[:count] + guide.band * np.tanh(excess / _DOUBT)
        prices[:count] += (regulation - prices[:count]) * 2 / (round_ + 4)
    deviation_kw = model.predict(start, prices, model.state_at(start, sent)).variance[:count] ** 0.5
    signal = Signal(start, model.step_h * HOUR, prices)
    return Design(signal, model.expect(start, prices, sent)[:count], deviation_kw)


def nearest_prices(
    model: FlexibilityModel, start: float, wanted_kw: Array, sent: Signal | None = None
) -> Design:
    """Follows the wanted demand at any cost: by the paper's design, or by a guide as wide as the prices that
    the model has seen, whichever both models together expect to come nearer."""
    count, scale = len(wanted_kw), model.price
    papers = design_prices(model, start, wanted_kw, sent)
    if not model.store_share:  # the paper's design is made for the flexibility function alone
        return papers
    papers = replace(papers, expected_kw=model.expect(start, papers.signal.prices, sent)[:count])
    guide = Guide(scale.from_unit(np.full(len(papers.signal.prices), 0.5)), scale.span / 2)
    guided = guided_prices(model, start, wanted_kw, guide, sent)
    return min(papers, guided, key=lambda design: rmse(design.expected_kw, wanted_kw))
