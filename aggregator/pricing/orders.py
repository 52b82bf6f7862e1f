"""Day-ahead orders, their clearing (section 3.3), and the paper's bidding strategy (Appendix C)."""

from dataclasses import dataclass

import numpy as np

from drivers.series import Array

KAPPAS = (0.6, 0.3)


@dataclass(frozen=True, slots=True)
class FlexiOrder:
    """Buys `power_kw` in the cheapest `count` of the day's slots from `first` up to, not including, `end`."""

    first: int
    end: int
    count: int
    power_kw: float

    def accepted(self, spot: Array) -> Array:
        """1 in each slot that is bought, for one day or for rows of days. Ties go to the earlier."""
        order = np.argsort(spot[..., self.first : self.end], axis=-1, kind="stable")
        accepted = np.zeros(spot.shape)
        np.put_along_axis(accepted, self.first + order[..., : self.count], 1.0, axis=-1)
        return accepted


@dataclass(frozen=True, slots=True)
class LimitOrder:
    """Buys `power_kw` in one slot, unless it costs more than the limit: a step of an ordinary hourly bid."""

    slot: int
    limit_per_kwh: float
    power_kw: float

    def accepted(self, spot: Array) -> Array:
        accepted = np.zeros(spot.shape)
        accepted[..., self.slot] = spot[..., self.slot] <= self.limit_per_kwh
        return accepted


@dataclass(frozen=True, slots=True)
class Bid:
    fixed_kw: Array
    """Bought in each slot at any price."""
    orders: tuple[FlexiOrder, ...] = ()
    limit_orders: tuple[LimitOrder, ...] = ()

    def clear(self, spot: Array) -> Array:
        """The power bought in each slot."""
        orders: list[FlexiOrder | LimitOrder] = [*self.orders, *self.limit_orders]
        return sum((order.power_kw * order.accepted(spot) for order in orders), self.fixed_kw)


def bid_by_kappas(baseline_kw: Array, kappas: tuple[float, float] = KAPPAS) -> Bid:
    """Shares of the baseline's energy: the first as it falls, the second in the cheapest two thirds of the
    day, and the rest in the cheapest third."""
    slots, total_kw = len(baseline_kw), float(baseline_kw.sum())
    shares = {round(slots * 2 / 3): kappas[1], round(slots / 3): 1 - sum(kappas)}
    orders = [FlexiOrder(0, slots, count, share * total_kw / count) for count, share in shares.items()]
    return Bid(kappas[0] * baseline_kw, tuple(order for order in orders if order.power_kw > 1e-9))
