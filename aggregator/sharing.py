"""Sharing ADMM: homes agree on a fleet's power by exchanging only power profiles and prices.

The method is that of Boyd et al. 2011, section 7.3. In each round a home answers a `Signal` with the
profile x that minimises its own private cost plus, for each hour of each slot,

    price_per_kwh * x + weight / 2 * (x - target_kw)^2.

The fleet's cost is a penalty on each kWh outside a band, whose proximal step is a clipped price update.
Nothing here knows how signals travel, so the study and the live service share it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drivers.series import Array

REBALANCE_ROUNDS = 5
WEIGHT_RANGE = 100.0
FORGETTING = 3.0
"""Round k counts in the agreed profiles in proportion to about k to this power."""


@dataclass(frozen=True, slots=True)
class Band:
    """Where the fleet's total power should lie in each slot; an infinite bound is no bound."""

    low_kw: Array
    high_kw: Array
    penalty_per_kwh: Array

    def excess_kw(self, total_kw: Array) -> Array:
        """How far above (positive) or below (negative) the band."""
        return total_kw - np.clip(total_kw, self.low_kw, self.high_kw)


def call_band(
    baseline_kw: Array, called: Array, change_kw: float, penalty_per_kwh: float, peak_kw: float
) -> Band:
    """The baseline moved by `change_kw` in the `called` slots (a mask of 0 and 1), and `peak_kw` around them.

    The peak's penalty is above the call's, so that delivery is never bought with a new peak.
    """
    during = called > 0
    reference_kw = baseline_kw + change_kw
    reducing = change_kw < 0
    return Band(
        low_kw=np.where(during & (not reducing), reference_kw, -np.inf),
        high_kw=np.where(during, reference_kw if reducing else np.inf, peak_kw),
        penalty_per_kwh=np.where(during, 1.0, 4.0) * penalty_per_kwh,
    )


@dataclass(frozen=True, slots=True)
class Signal:
    round: int
    price_per_kwh: Array
    target_kw: Array
    weight: float


class Sharing:
    """One negotiation: send each home its `signal`, `hear` the answers, `close_round`, until `settled`.

    A home that does not answer keeps its last profile, and the others make up for it. An answer to an
    earlier round is still taken, unless a newer one has come.
    """

    def __init__(
        self,
        band: Band,
        profiles_kw: Mapping[str, Array],
        weight: float,
        tolerance_kw: float,
        price_per_kwh: Array | None = None,
    ) -> None:
        """`weight`, in price per kWh per kW, is only a first guess: it adapts to how the homes respond."""
        self.round = 0
        self.settled = False
        self.weight = weight
        self.price_per_kwh = np.zeros_like(band.high_kw) if price_per_kwh is None else price_per_kwh
        self._band = band
        self._tolerance_kw = tolerance_kw
        self._weights = (weight / WEIGHT_RANGE, weight * WEIGHT_RANGE)
        self._rows = {home: row for row, home in enumerate(profiles_kw)}
        self._profiles_kw = np.array(list(profiles_kw.values()), dtype=float)
        self._targets_kw = self._profiles_kw.copy()
        self._agreed_kw = self._profiles_kw.copy()
        self._closed = 0
        self._answered = np.zeros(len(self._rows), dtype=int)
        self._heard: set[int] = set()
        self._mark = (self.price_per_kwh, self._profiles_kw.copy())
        self._update(len(self._rows))

    @property
    def total_kw(self) -> Array:
        return np.asarray(self._agreed_kw.sum(axis=0))

    def profile_kw(self, home: str) -> Array:
        """The agreed profile: a mean of the home's answers, mostly its latest.

        With costs that are close to linear the answers circle the optimum, and their mean is much nearer.
        """
        return np.array(self._agreed_kw[self._rows[home]])

    def signal(self, home: str) -> Signal:
        return Signal(self.round, self.price_per_kwh, self._targets_kw[self._rows[home]], self.weight)

    def hear(self, home: str, round: int, profile_kw: Array) -> bool:
        """False when the answer is refused: from a stranger, out of date, or not a profile."""
        row = self._rows.get(home)
        if row is None or not self._answered[row] < round <= self.round:
            return False
        if profile_kw.shape != self.price_per_kwh.shape or not np.isfinite(profile_kw).all():
            return False
        self._profiles_kw[row] = profile_kw
        self._answered[row] = round
        self._heard.add(row)
        return True

    def close_round(self) -> None:
        heard, self._heard = sorted(self._heard), set()
        if not heard:  # nothing was learned: a higher price would only wind up
            return
        moved_kw = np.abs(self._profiles_kw[heard] - self._targets_kw[heard]).sum(axis=0).max()
        if self.round % REBALANCE_ROUNDS == 0:
            self._rebalance(len(heard))
        unmet_kw = self._update(len(heard))
        self.settled = bool(max(unmet_kw, moved_kw / 2) <= self._tolerance_kw)
        self._closed += 1
        share = 1.0 if self.settled else (1 + FORGETTING) / (self._closed + FORGETTING)
        self._agreed_kw += share * (self._profiles_kw - self._agreed_kw)

    def _update(self, homes: int) -> float:
        """New prices and targets. Returns the primal residual: what the targets ask of the homes together."""
        band, step = self._band, self.weight / homes
        total_kw, old = self._profiles_kw.sum(axis=0), self.price_per_kwh
        above = np.clip(old + step * (total_kw - band.high_kw), 0, band.penalty_per_kwh)
        below = np.clip(old + step * (total_kw - band.low_kw), -band.penalty_per_kwh, 0)
        self.price_per_kwh = above + below
        nudge_kw = (old - self.price_per_kwh) / self.weight
        self._targets_kw = self._profiles_kw + nudge_kw
        self.round += 1
        return float(np.abs(nudge_kw).max() * homes)

    def _rebalance(self, homes: int) -> None:
        """Move the weight towards the ratio of how far prices and profiles have travelled.

        This is the primal weight update of Applegate et al. 2021. Homes' costs are close to linear, and
        with a fixed weight either prices or profiles would creep.
        """
        price_then, profiles_then = self._mark
        prices = np.linalg.norm(self.price_per_kwh - price_then) * np.sqrt(homes)
        profiles = np.linalg.norm(self._profiles_kw - profiles_then)
        if prices > 0 or profiles > 0:
            change = np.clip(np.sqrt(prices / max(float(profiles), 1e-9) / self.weight), 0.5, 2.0)
            self.weight = float(np.clip(self.weight * change, *self._weights))
        self._mark = (self.price_per_kwh, self._profiles_kw.copy())
