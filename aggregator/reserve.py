"""Which homes give a reserve, and how they come back (Zhang, Good and Mancarella 2019, section 2.3).

Each array has one entry for each home. `available_kw` is what a home can give in the call's direction, and
`margin_k` how much comfort it has to spare in that direction: NaN where it does not share its rank.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.messages import CallKind, Rank
from drivers.series import Array


def margins_k(ranks: Iterable[Rank | None], kind: CallKind) -> Array:
    """A warm room has most to spare when demand is cut, and a cool one when it is raised."""
    return np.array(
        [
            np.nan if rank is None else rank.below_high_k if kind == "increase" else rank.above_low_k
            for rank in ranks
        ]
    )


def select_full(available_kw: ArrayLike) -> Array:
    """Full: every home gives all that it has (equation 17)."""
    return np.asarray(np.maximum(np.nan_to_num(np.asarray(available_kw, dtype=float)), 0.0))


def select_partial(
    available_kw: ArrayLike, margin_k: ArrayLike, request_kw: float, *, on_off: bool = False
) -> Array:
    """Partial: homes give in order of margin until the request is met; those without a rank come last.

    The last home chosen gives only what is missing, or with `on_off` all that it has.
    """
    offered_kw = select_full(available_kw)
    order = _most_margin_first(margin_k)
    ranked_kw = offered_kw[order]
    missing_kw = request_kw - (np.cumsum(ranked_kw) - ranked_kw)
    shares_kw = np.empty_like(offered_kw)
    shares_kw[order] = np.where(
        missing_kw > 1e-9, ranked_kw if on_off else np.minimum(ranked_kw, missing_kw), 0
    )
    return shares_kw


def staggered_release(held_kw: ArrayLike, margin_k: ArrayLike, spread_s: float) -> Array:
    """Seconds after the call's end for which each home is still held, all below `spread_s`.

    The held power comes back at an even rate. Homes without a rank go first, since they may be the coldest,
    then those with the least margin. A home that holds nothing has no delay.
    """
    power_kw = select_full(held_kw)
    order = _most_margin_first(margin_k)[::-1]
    delays_s = np.zeros_like(power_kw)
    if power_kw.any():
        delays_s[order] = spread_s * (np.cumsum(power_kw[order]) - power_kw[order]) / power_kw.sum()
    return np.where(power_kw > 0, delays_s, 0.0)


def capped_release(wanted_kw: ArrayLike, margin_k: ArrayLike, cap_kw: float) -> NDArray[np.bool_]:
    """The homes to hold for one more step, so that the others' `wanted_kw` stays within `cap_kw`.

    Asked anew in each step after a call, it lets the coldest homes recover first, whatever time they need.
    """
    power_kw = select_full(wanted_kw)
    return select_partial(power_kw, margin_k, power_kw.sum() - cap_kw, on_off=True) > 0


def _most_margin_first(margin_k: ArrayLike) -> NDArray[np.intp]:
    return np.argsort(-np.asarray(margin_k, dtype=float), kind="stable")  # NaN sorts last
