"""A price as a planning controller sees it: its rank among the prices to come (Appendix B.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from drivers.series import Array

REACH_H = 24
GAMMAS = np.linspace(0.5, 1.0, 51)


@dataclass(frozen=True, slots=True)
class LookAhead:
    """Past the end of a series its last day repeats, which is about what a gateway expects there."""

    gamma: float
    """The weight of a price, against that of the price an hour before it."""
    step_h: float = 1.0
    least_spread: float = 0.02
    """Differences well under this move nothing; without it, flat prices would have no rank."""

    def ranks(self, prices: Array) -> Array:
        _, _, mean, spread = self._moments(prices)
        return np.asarray(ndtr((prices - mean) / spread))

    def jacobian(self, prices: Array) -> Array:
        """How each rank (row) moves with each price (column)."""
        ahead, weights, mean, spread = self._moments(prices)
        score = (prices - mean) / spread
        by_later = -weights * (1 + (score / spread)[:, None] * (prices[ahead] - mean[:, None]))
        jacobian = np.eye(len(prices))
        np.add.at(jacobian, (np.arange(len(prices))[:, None], ahead), by_later)
        return np.asarray(jacobian * (np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / spread)[:, None])

    def _moments(self, prices: Array) -> tuple[NDArray[np.intp], Array, Array, Array]:
        count, reach = len(prices), round(REACH_H / self.step_h)
        period = min(reach, count)
        ahead = np.arange(count)[:, None] + np.arange(1, reach + 1)
        ahead = np.where(ahead < count, ahead, count - period + (ahead - count) % period)
        weights = self.gamma ** (np.arange(reach) * self.step_h)
        weights /= weights.sum()
        later = prices[ahead]
        mean = later @ weights
        return ahead, weights, mean, np.sqrt((later - mean[:, None]) ** 2 @ weights + self.least_spread**2)


def most_telling_gamma(prices: Array, demand: Array, step_h: float = 1.0) -> float:
    """The gamma whose ranks have the most negative correlation with `demand`, which may have gaps."""
    known = ~np.isnan(demand)
    centred = demand[known] - demand[known].mean()

    def correlation(gamma: float) -> float:
        ranks = LookAhead(gamma, step_h).ranks(prices)[known]
        return float(ranks @ centred / max(ranks.std(), 1e-12))

    return float(min(GAMMAS.tolist(), key=correlation))
