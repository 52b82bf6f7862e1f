"""The prices that make the expected demand follow a wanted one (section 3.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import rankdata

from aggregator.pricing.lookahead import REACH_H
from aggregator.pricing.model import FlexibilityModel
from drivers.series import HOUR, Array

LEAD_IN_H = 24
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
    start: float
    prices: Array
    """For the wanted steps and one more day, since gateways look ahead. The next design replaces that day."""
    expected_kw: Array
    deviation_kw: Array
    state: float
    """At the end of the wanted steps."""


def design_prices(
    model: FlexibilityModel,
    start: float,
    wanted_kw: Array,
    sent: Array | None = None,
    guide: Guide | None = None,
) -> Design:
    """`sent` are the prices of the steps up to `start`, from which the state of charge follows."""
    count, per_day = len(wanted_kw), round(REACH_H / model.step_h)
    sent = np.empty(0) if sent is None else sent
    lead = min(len(sent), round(LEAD_IN_H / model.step_h))
    step_s, own = model.step_h * HOUR, slice(lead, lead + count)
    before = model.price.to_unit(sent[len(sent) - lead :])
    state = model.resting_state
    if len(sent) > lead:
        state = float(model.predict(start - len(sent) * step_s, sent).state[len(sent) - lead - 1])
    baseline = model.unit_baseline(start - lead * step_s, lead + count)
    wanted = model.demand_kw.to_unit(wanted_kw)

    inverse = 1 - (rankdata(wanted - baseline[own]) - 0.5) / count
    shape = inverse if guide is None else _spread_out(guide.prices)
    tail = np.resize(shape[-per_day:], per_day)
    near = np.concatenate([shape, tail])
    pull = np.repeat([max(guide.pull if guide else 0.0, _LEAST_PULL), _TAIL_PULL], [count, per_day])

    def ranks(prices: Array) -> Array:
        return model.look_ahead.ranks(np.concatenate([before, prices]))[: own.stop]

    def residuals(prices: Array) -> Array:
        demand = model.response.propagate(ranks(prices), baseline, state, model.step_h).demand
        return np.concatenate([demand[own] - wanted, pull * (prices - near)])

    def jacobian(prices: Array) -> Array:
        by_rank = model.response.demand_jacobian(ranks(prices), baseline, state, model.step_h)[own]
        by_price = model.look_ahead.jacobian(np.concatenate([before, prices]))[: own.stop, lead:]
        return np.vstack([by_rank @ by_price, np.diag(pull)])

    # The response saturates, so a search can stall far from the best prices: it starts from several shapes.
    starts = [near, np.concatenate([(np.full(count, 0.5) if guide is None else inverse), tail])]
    fits = [
        least_squares(residuals, first.clip(0.01, 0.99), jacobian, (0.0, 1.0), ftol=1e-4, max_nfev=40)
        for first in starts
    ]
    prices = model.price.from_unit(min(fits, key=lambda fit: fit.cost).x)
    course = model.predict(start - lead * step_s, np.concatenate([sent[len(sent) - lead :], prices]), state)
    return Design(start, prices, course.demand[own], course.variance[own] ** 0.5, course.state[own.stop - 1])


def _spread_out(prices: Array) -> Array:
    """Half by value and half by rank, so that one spike does not flatten the rest of the day."""
    by_value = (prices - prices.min()) / np.ptp(prices) if np.ptp(prices) else 0.5
    return np.asarray(0.1 + 0.4 * (by_value + (rankdata(prices) - 0.5) / len(prices)))
