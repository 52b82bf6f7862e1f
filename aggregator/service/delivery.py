"""What each home owed and gave in each slot of a call: from its meter, else from its report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aggregator.service.contract import Contract, Leg
from aggregator.service.slots import cover
from drivers.series import HOUR, Array


@dataclass(frozen=True, slots=True)
class Delivery:
    """Means over whole slots; homes by slots. NaN is unknown, and a slot without a commitment delivers 0."""

    homes: list[str]
    committed_kw: Array
    baseline_kw: Array
    delivered_kw: Array
    held_share: Array
    """The part of the slot in which the home was under the call."""
    metered: NDArray[np.bool_]


def measure(contract: Contract, others: Iterable[Contract] = ()) -> Delivery:
    """A slot counts against the baseline of its first leg, since the baselines of later legs include it.

    What a home committed later to one of the `others` shows on the same meter, and is not counted twice.
    """
    edges, sign = contract.call_edges, contract.order.sign
    legs = sorted(_committed(contract), key=lambda leg: leg.number)
    rows = {home: row for row, home in enumerate(dict.fromkeys(leg.home for leg in legs))}
    unknown = np.full(len(edges) - 1, np.nan)
    columns = np.arange(len(unknown))
    shape = (len(rows), len(unknown))

    def stacked(arrays: Iterable[Array | None]) -> Array:
        return np.array([unknown if array is None else array for array in arrays]).reshape(-1, len(unknown))

    def by_home(of: Sequence[Leg], values: Array) -> Array:
        total = np.zeros(shape)
        np.add.at(total, np.array([rows[leg.home] for leg in of], dtype=int), values)
        return total

    shares = _shares(legs, edges)
    first = np.full(shape, len(legs))
    positions = np.where(shares > 0, np.arange(len(legs))[:, None], len(legs))
    np.minimum.at(first, np.array([rows[leg.home] for leg in legs], dtype=int), positions)
    called = first < len(legs)
    first[~called] = 0
    held_share = np.where(called, shares[first, columns], 0.0)
    baseline_kw = stacked(leg.baseline_kw for leg in legs)[first, columns]
    meters = (contract.meters_kw.get(home) for home in rows)
    by_meter = sign * (baseline_kw - stacked(m if m is None else m[contract.during] for m in meters))
    by_report = sign * (baseline_kw - stacked(leg.reported_kw for leg in legs)[first, columns]) * held_share
    # A meter's mean also holds the minutes outside the leg, so for part of a slot the report is better.
    metered = np.isfinite(by_meter) & ((held_share == 1) | np.isnan(by_report))
    delivered_kw = np.where(metered, by_meter, by_report)

    for other in filter(contract.overlaps, others):
        theirs = [leg for leg in _committed(other) if leg.home in rows]
        numbers = np.array([leg.number for leg in legs])[first[[rows[leg.home] for leg in theirs]]]
        later = np.array([leg.number for leg in theirs])[:, None] > numbers
        delivered_kw -= by_home(theirs, _power_kw(theirs) * _shares(theirs, edges) * later)

    reported_kw = np.array([_reported_mean_kw(leg) for leg in legs])[:, None]
    by_total = by_home(legs, np.where(shares > 0, reported_kw * shares, 0.0))
    totals_only = np.array(
        [leg.reported_kw is None or np.isnan(leg.reported_kw).all() for leg in legs], dtype=bool
    )[first]
    delivered_kw = np.where(np.isnan(delivered_kw) & totals_only, by_total, delivered_kw)
    committed_kw = by_home(legs, _power_kw(legs) * shares)
    return Delivery(
        list(rows),
        committed_kw,
        baseline_kw,
        np.where(called, delivered_kw, 0.0),
        held_share,
        metered & called,
    )


def _committed(contract: Contract) -> list[Leg]:
    return [leg for leg in contract.all_legs() if leg.purpose == "share" and leg.committed_kw > 0]


def _shares(legs: Sequence[Leg], edges: Array) -> Array:
    return cover(np.array([leg.start for leg in legs]), np.array([leg.held_until for leg in legs]), edges)


def _power_kw(legs: Sequence[Leg]) -> Array:
    return np.array([leg.committed_kw for leg in legs])[:, None]


def _reported_mean_kw(leg: Leg) -> float:
    """A report without slots that can be read is spread evenly, and believed up to the commitment."""
    hours = (leg.held_until - leg.start) / HOUR
    if leg.reported_kwh is None or hours <= 0:
        return np.nan
    return min(leg.reported_kwh / hours, leg.committed_kw)
