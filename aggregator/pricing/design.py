"""The prices that make the expected demand follow a wanted one (section 3.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import rankdata

from aggregator.pricing.lookahead import REACH_H
from aggregator.pricing.model import FlexibilityModel, Scale, Signal
from drivers.series import HOUR, Array

NOTICE_H = 11  # day-ahead prices are known at 13:00
_LEAST_PULL = 0.02  # the response depends on ranks alone, so something must fix the prices' level and spread
_TAIL_PULL = 3.0


@dataclass(frozen=True, slots=True)
class Guide:
    """Prices whose shape the design keeps near, in any unit: usually the day's spot prices.

    The paper's design has none. It then leans on every error of the model, and a store that cannot follow
    draws its energy at any time; guided, it does so when that is cheap.
    """

    prices: Array
    pull: float
    """A price that is off by the whole range weighs as much as a demand off by `pull` of its range."""


@dataclass(frozen=True, slots=True)
class Design:
    signal: Signal
    """For the wanted steps and one more day, since gateways look ahead. The next design replaces that day."""
    expected_kw: Array
    deviation_kw: Array


def design_prices(
    model: FlexibilityModel, start: float, wanted_kw: Array, sent: Signal | None = None, guide: Guide | None = None
) -> Design:
    """`sent` are the prices that the fleet has now. They give its state of charge, and what it means to draw
    before `start`, which has been bought already: the new prices should not upset that."""
    count, per_day, step_s = len(wanted_kw), round(REACH_H / model.step_h), model.step_h * HOUR
    wanted, before, state = model.demand_kw.to_unit(wanted_kw), np.empty(0), model.resting_state
    if sent and sent.start < start <= sent.end:
        past = sent.until(start)
        before = model.price.to_unit(past[-round(NOTICE_H / model.step_h) :])
        promised_kw = model.predict(sent.start, sent.prices).demand[len(past) - len(before) : len(past)]
        wanted = np.concatenate([model.demand_kw.to_unit(promised_kw), wanted])
        state = model.state_at(start - len(before) * step_s, sent)
    lead, first_time = len(before), start - len(before) * step_s
    steps = model.steps(first_time, lead + count)

    inverse = 1 - (rankdata((wanted - steps.baseline)[lead:]) - 0.5) / count
    shape = inverse if guide is None else _in_proportion(guide.prices, count, model.price)
    tail = np.resize(shape[-per_day:], per_day)
    near = np.concatenate([shape[:count], tail])
    pull = np.repeat([max(guide.pull if guide else 0.0, _LEAST_PULL), _TAIL_PULL], [count, per_day])

    def ranks(prices: Array) -> Array:
        return model.look_ahead.ranks(np.concatenate([before, prices]))[: lead + count]

    def residuals(prices: Array) -> Array:
        demand = model.response.propagate(ranks(prices), steps, state).demand
        return np.concatenate([demand - wanted, pull * (prices - near)])

    def jacobian(prices: Array) -> Array:
        by_rank = model.response.demand_jacobian(ranks(prices), steps, state)
        by_price = model.look_ahead.jacobian(np.concatenate([before, prices]))[: lead + count, lead:]
        return np.vstack([by_rank @ by_price, np.diag(pull)])

    # The response saturates, so a search can stall far from the best prices: it starts from several shapes.
    starts = [near, np.concatenate([(np.full(count, 0.5) if guide is None else inverse), tail])]
    fits = [
        least_squares(residuals, first.clip(0.01, 0.99), jacobian, (0.0, 1.0), ftol=1e-4, max_nfev=40)
        for first in starts
    ]
    prices = model.price.from_unit(np.concatenate([before, min(fits, key=lambda fit: fit.cost).x]))
    course, own = model.predict(first_time, prices, state), slice(lead, lead + count)
    return Design(Signal(start, step_s, prices[lead:]), course.demand[own], course.variance[own] ** 0.5)


def _in_proportion(prices: Array, count: int, scale: Scale) -> Array:
    """Controllers weigh ratios of prices, so those are kept, about the middle of the model's range."""
    level = float(np.abs(prices[:count]).mean()) or 1.0
    middle = max(abs(scale.low + scale.high), scale.span) / 2
    return np.asarray(0.5 + (prices - prices[:count].mean()) / level * middle / scale.span).clip(0, 1)
