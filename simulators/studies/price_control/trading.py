"""An aggregator's days on the market: bid, clear, send prices, and settle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.pricing.baseline import Outdoor
from aggregator.pricing.bidding import Strategy, bid_from_model, demand_to_aim_at
from aggregator.pricing.design import Guide, design_prices
from aggregator.pricing.market import BEYOND_H, Day, Spot
from aggregator.pricing.model import FlexibilityModel, Signal
from aggregator.pricing.orders import bid_by_kappas
from aggregator.pricing.settlement import adverse_regulation, settle
from drivers.series import HOUR, Array
from simulators.scenarios.news import PUBLICATION_HOUR, News
from simulators.scenarios.score import Score
from simulators.studies.price_control.foresight import grant_foresight
from simulators.studies.price_control.portfolio import Portfolio

LOW_PER_KWH, FLAT_PER_KWH, HIGH_PER_KWH = 0.02, 0.10, 0.18
"""The range of the prices that are sent."""
_REMEMBERED_H = 72


@dataclass(frozen=True, slots=True)
class Outcome:
    """Each list has an array of hours for each day."""

    spot: list[Array]
    bought_kw: list[Array]
    expected_kw: list[Array]
    usual_kw: list[Array]
    used_kw: list[Array]
    scores: list[Score]

    def cost(self, premium: float) -> float:
        """Equation 5 over all days, less the worth of the energy that has gone into store."""
        days = zip(self.spot, self.bought_kw, self.used_kw, strict=True)
        bills = [settle(s, adverse_regulation(s, bought, used, premium), bought, used) for s, bought, used in days]
        return sum(bills) - sum(score.stored_value for score in self.scores)


class Trading:
    """Each method runs `portfolio` through `days`, from midnight of the first."""

    def __init__(self, model: FlexibilityModel, spot: Spot, days: Sequence[Day], seed: int) -> None:
        self._model, self._spot, self._days, self._seed = model, spot, days, seed
        self._prices = [spot.of(day) for day in days]

    def at_constant_price(self, portfolio: Portfolio) -> Outcome:
        """Business as usual: the baseline is bought, and the controllers only save energy."""
        self._open(portfolio)
        portfolio.send(portfolio.time, np.full(24 * (len(self._days) + 2), FLAT_PER_KWH))
        usual_kw = [self._usual_kw(self._forecast(portfolio, day), day) for day in self._days]
        return self._close(portfolio, usual_kw, usual_kw, usual_kw)

    def with_foresight(self, portfolio: Portfolio) -> Outcome:
        """The controllers know spot prices, demand and weather, and exactly what they use is bought."""
        self._open(portfolio)
        grant_foresight(portfolio)
        after = self._spot.means(self._days[-1].end, 24, HOUR)
        after = np.where(np.isnan(after), np.resize(self._prices[-1], 24), after)
        portfolio.send(portfolio.time, np.concatenate([*self._prices, after]))
        portfolio.run(self._days[-1].end)
        used_kw = self._used_kw(portfolio)
        return self._close(portfolio, used_kw, used_kw, used_kw)

    def steered(self, portfolio: Portfolio, strategy: Strategy | None, *, forward: bool = False) -> Outcome:
        """Without a `strategy`, by the paper's kappas and design. `forward` sends the spot prices instead."""
        self._open(portfolio)
        bought_kw, expected_kw, usual_kw = [], [], []
        for day, spot in zip(self._days, self._prices, strict=True):
            portfolio.run(_publication(day))
            model = self._forecast(portfolio, day)
            usual_kw.append(self._usual_kw(model, day))
            first = max(portfolio.hour(day.start) - _REMEMBERED_H, 0)
            sent = Signal(portfolio.start + first * HOUR, HOUR, portfolio.prices[first:])
            state = model.state_at(day.start, sent)
            if strategy is None:
                bid = bid_by_kappas(usual_kw[-1])
            else:
                bid = bid_from_model(model, day, self._spot.scenarios(day, BEYOND_H), state, strategy)
            bought_kw.append(bid.clear(spot))
            wanted_kw, guide = bought_kw[-1], None
            if strategy:
                guide = Guide(self._spot.outlook(day), strategy.pull)
                wanted_kw = demand_to_aim_at(model, day, guide.prices, wanted_kw, state, strategy)
            design = design_prices(model, day.start, wanted_kw, sent, guide)
            expected_kw.append(design.expected_kw)
            portfolio.send(day.start, spot if forward else design.signal.prices)
        return self._close(portfolio, bought_kw, expected_kw, usual_kw)

    def _forecast(self, portfolio: Portfolio, day: Day) -> FlexibilityModel:
        """The model under the weather that has been, and the forecast known when the day's orders go in."""
        member = portfolio.members[0]
        forecast = News(member.inputs, day.zone, seed=self._seed).weather(_publication(day) - HOUR)
        past = [point for point in member.inputs.weather if point.time < forecast[0].time]
        return self._model.under(Outdoor.of(past + forecast))

    def _usual_kw(self, model: FlexibilityModel, day: Day) -> Array:
        return model.baseline.at(model.times(day.start, day.count))

    def _open(self, portfolio: Portfolio) -> None:
        portfolio.open_accounts(float(np.concatenate(self._prices).mean()))

    def _used_kw(self, portfolio: Portfolio) -> list[Array]:
        return [np.array(portfolio.demand_kw[portfolio.hour(day.start) :][: day.count]) for day in self._days]

    def _close(
        self, portfolio: Portfolio, bought_kw: list[Array], expected_kw: list[Array], usual_kw: list[Array]
    ) -> Outcome:
        portfolio.run(self._days[-1].end)
        return Outcome(self._prices, bought_kw, expected_kw, usual_kw, self._used_kw(portfolio), portfolio.scores())


def _publication(day: Day) -> float:
    return day.start - (24 - PUBLICATION_HOUR) * HOUR
