"""A price as a planning controller sees it: its rank among the prices to come (Appendix B.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from drivers.series import Array

REACH_H = 24
_NO_DIFFERENCE = 1e-9
GAMMAS = np.linspace(0.5, 1.0, 51)


@dataclass(frozen=True, slots=True)
class _View:
    """From each step (row) over the steps to come (column)."""

    ahead: NDArray[np.intp]
    weights: Array
    above_mean: Array
    least: Array
    spread: Array
    score: Array

    @property
    def rank_by_price(self) -> Array:
        return np.asarray(np.exp(-(self.score**2) / 2) / np.sqrt(2 * np.pi) / self.spread)


@dataclass(frozen=True, slots=True)
class LookAhead:
    """Past the end of a series its last day repeats, which is about what a gateway expects there."""

    gamma: float
    """The weight of a price, against that of the price an hour before it."""
    step_h: float = 1.0
    least_spread: float = 0.02
    """Differences well under this share of the coming day's mean price move little, since moving demand
    costs energy. The paper has 0. Either way the prices' unit does not count."""

    def ranks(self, prices: Array) -> Array:
        return np.asarray(ndtr(self._view(prices).score))

    def jacobian(self, prices: Array) -> Array:
        """How each rank (row) moves with each price (column)."""
        view = self._view(prices)
        by_later = -view.weights * (1 + (view.score / view.spread)[:, None] * view.above_mean)
        by_least = self.least_spread * np.sign(prices[view.ahead]) / len(view.weights)
        by_later -= (view.score / view.spread * view.least)[:, None] * by_least
        jacobian = np.eye(len(prices))
        np.add.at(jacobian, (np.arange(len(prices))[:, None], view.ahead), by_later)
        return np.asarray(jacobian * view.rank_by_price[:, None])

    def sensitivities(self, prices: Array) -> Array:
        """How the ranks move with `gamma` (first row) and with the logarithm of `least_spread`."""
        view = self._view(prices)
        lead_h = np.arange(len(view.weights)) * self.step_h
        by_gamma = view.weights * (lead_h - view.weights @ lead_h) / self.gamma
        means = np.array([view.above_mean @ by_gamma, np.zeros(len(prices))])
        variances = np.array([view.above_mean**2 @ by_gamma, 2 * view.least**2])
        return np.asarray(-view.rank_by_price * (means + view.score * variances / (2 * view.spread)))

    def _view(self, prices: Array) -> _View:
        count, reach = len(prices), round(REACH_H / self.step_h)
        period = min(reach, count)
        ahead = np.arange(count)[:, None] + np.arange(1, reach + 1)
        ahead = np.where(ahead < count, ahead, count - period + (ahead - count) % period)
        weights = self.gamma ** (np.arange(reach) * self.step_h)
        weights /= weights.sum()
        mean = prices[ahead] @ weights
        above_mean = prices[ahead] - mean[:, None]
        least = self.least_spread * np.abs(prices[ahead]).mean(axis=1) + _NO_DIFFERENCE
        spread = np.sqrt(above_mean**2 @ weights + least**2)
        return _View(ahead, weights, above_mean, least, spread, (prices - mean) / spread)


def most_telling_gamma(prices: Array, demand: Array, step_h: float = 1.0) -> float:
    """The gamma whose ranks have the most negative correlation with `demand`, which may have gaps."""
    known = ~np.isnan(demand)
    centred = demand[known] - demand[known].mean()

    def correlation(gamma: float) -> float:
        ranks = LookAhead(gamma, step_h).ranks(prices)[known]
        return float(ranks @ centred / max(ranks.std(), 1e-12))

    return float(min(GAMMAS.tolist(), key=correlation))
