"""How a power is split among homes. Each array has one entry for each home that may be asked."""

import math

import numpy as np
from numpy.typing import NDArray

from aggregator.reserve import select_full, select_partial
from aggregator.service.settings import Strategy
from drivers.series import Array

LARGEST_OVER_MEDIAN = 4.0
MOST_LOST_SHARE = 0.25


def tempered(offers_kw: Array, wanted_kw: float) -> Array:
    """Offers cut to a few times their median while that is enough, so that no boast carries the call."""
    if not offers_kw.any():
        return offers_kw
    cut_kw = np.minimum(offers_kw, LARGEST_OVER_MEDIAN * np.median(offers_kw[offers_kw > 0]))
    return cut_kw if cut_kw.sum() >= wanted_kw else offers_kw


def split(
    strategy: Strategy, wanted_kw: float, offers_kw: Array, margins_k: Array, smallest_kw: float
) -> Array:
    """What to ask of each home.

    An offer is what a home can do at once; with notice it may do more, and only the home knows. So what the
    offers do not cover is asked of all alike, and a partial answer is no harm.
    """
    offers_kw = select_full(offers_kw)
    if offers_kw.sum() < wanted_kw:
        shares_kw = offers_kw + (wanted_kw - offers_kw.sum()) / len(offers_kw)
    elif strategy == "full":
        return offers_kw
    elif strategy == "partial":
        return select_partial(tempered(offers_kw, wanted_kw), margins_k, wanted_kw)
    else:
        shares_kw = tempered(offers_kw, wanted_kw)
    return in_proportion(shares_kw, wanted_kw, smallest_kw)


def outlasting(held_kw: Array, spare_kw: Array, cover_share: float) -> NDArray[np.intp]:
    """The rows that are left when the homes that hold most are lost."""
    # Where few homes have anything to give, a share of all the homes might be every one of them.
    able = int(np.count_nonzero(held_kw + spare_kw))
    lost = min(int(cover_share * len(held_kw) + 1e-9), math.ceil(MOST_LOST_SHARE * able), max(able - 1, 0))
    return np.argsort(-held_kw, kind="stable")[lost:]


def firm_kw(held_kw: Array, spare_kw: Array, headroom: float, cover_share: float) -> float:
    """What may be promised: it leaves the headroom, and outlasts the loss of the homes that hold most."""
    left = outlasting(held_kw, spare_kw, cover_share)
    return float(min(held_kw.sum() / (1 + headroom), (held_kw + spare_kw)[left].sum()))


def in_proportion(weights: Array, wanted_kw: float, smallest_kw: float) -> Array:
    """Among as many of the largest weights as leaves no share below `smallest_kw`."""
    if not weights.any():
        return weights
    order = np.argsort(-weights, kind="stable")
    last_kw = wanted_kw * weights[order] / np.cumsum(weights[order])
    chosen = order[: max(int(np.count_nonzero(last_kw >= smallest_kw * (1 - 1e-9))), 1)]
    shares_kw = np.zeros_like(weights)
    shares_kw[chosen] = wanted_kw * weights[chosen] / weights[chosen].sum()
    return shares_kw
