"""What a day costs: the spot market for what was bought, and the balance market for the rest (equation 5)."""

import numpy as np

from drivers.series import Array

PREMIUM = 0.05  # as under two-price settlement, if half of the imbalance adds to the system's and loses 10 %


def settle(spot: Array, regulation: Array, bought_kwh: Array, used_kwh: Array) -> float:
    return float(spot @ bought_kwh + regulation @ (used_kwh - bought_kwh))


def adverse_regulation(spot: Array, bought_kwh: Array, used_kwh: Array, premium: float = PREMIUM) -> Array:
    """A stand-in for one day's regulation prices, in which every imbalance loses.

    A shortfall is bought above the spot price and a surplus is sold below it, by `premium` times the day's
    mean absolute price.
    """
    return np.asarray(spot + premium * np.abs(spot).mean() * np.sign(used_kwh - bought_kwh))
