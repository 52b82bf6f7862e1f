"""An aggregator's days on the market: bid, clear, send prices, and settle."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from aggregator.pricing.baseline import Outdoor
from aggregator.pricing.bidding import bid_from_model
from aggregator.pricing.design import Guide, design_prices, guided_prices
from aggregator.pricing.market import Day, Spot
from aggregator.pricing.model import FlexibilityModel, Signal
from aggregator.pricing.orders import Bid, bid_by_kappas
from aggregator.pricing.settlement import adverse_regulation, settle
from drivers.series import HOUR, Array
from simulators.scenarios.news import PUBLICATION_HOUR, News
from simulators.scenarios.score import Score
from simulators.studies.price_control.foresight import grant_foresight
from simulators.studies.price_control.portfolio import Portfolio

_REMEMBERED_H = 72


class Case(StrEnum):
    baseline = "baseline"
    paper = "paper"
    """The paper's kappas and its design."""
    kappas = "kappas"
    """The paper's kappas, and our prices."""
    flexi_only = "flexi_only"
    """Our prices, and our orders without those that have a price limit."""
    forwarded = "forwarded"
    """Our orders, but the fleet is just sent the spot prices."""
    flexible = "flexible"
    potential = "potential"


@dataclass(frozen=True, slots=True)
class Outcome:
    """Each list has an array of hours for each day."""

    spot: list[Array]
    bought_kw: list[Array]
    used_kw: list[Array]
    scores: list[Score]
    failed_plans: int

    def cost(self, premium: float) -> float:
        """Equation 5 over all days, less the worth of the energy that has gone into store."""
        bills = [
            settle(spot, adverse_regulation(spot, bought, used, premium), bought, used)
            for spot, bought, used in zip(self.spot, self.bought_kw, self.used_kw, strict=True)
        ]
        return sum(bills) - sum(score.stored_value for score in self.scores)

    def figures(self) -> dict[str, float]:
        bought_kw, used_kw = np.concatenate(self.bought_kw), np.concatenate(self.used_kw)
        return {
            "energy_kwh": float(used_kw.sum()),
            "imbalance_kwh": float(np.abs(used_kw - bought_kw).sum()),
            "discomfort_kh": sum(score.discomfort_kh for score in self.scores),
            "tower_outside_mh": sum(score.tower_outside_mh for score in self.scores),
            "failed_plans": self.failed_plans,
        }


class Trading:
    """One method runs `portfolio`, which stands at the auction for the first of `days`, through them all."""

    def __init__(
        self, portfolio: Portfolio, model: FlexibilityModel, spot: Spot, days: Sequence[Day], seed: int
    ) -> None:
        self._portfolio, self._model, self._spot, self._days, self._seed = portfolio, model, spot, days, seed
        self._prices = [spot.of(day) for day in days]

    def at_constant_price(self, price: float) -> Outcome:
        """Business as usual: the baseline is bought, and the controllers only save energy."""
        self._portfolio.send(self._days[0].start, np.full(24 * (len(self._days) + 2), price))
        self._open_accounts()
        return self._close([self._usual_kw(self._forecast(day), day) for day in self._days])

    def with_foresight(self) -> Outcome:
        """The controllers know spot prices, demand and weather, and exactly what they use is bought."""
        grant_foresight(self._portfolio)
        after = self._spot.means(self._days[-1].end, 48, HOUR)
        after = np.where(np.isnan(after), np.resize(self._prices[-1], 48), after)
        self._portfolio.send(self._days[0].start, np.concatenate([*self._prices, after]))
        self._open_accounts()
        return self._close(None)

    def steered(self, case: Case, premium: float) -> Outcome:
        """The day after the last is steered too, where it has prices: they move the last evening's demand."""
        portfolio, bought_kw, after = self._portfolio, [], self._days[-1].shifted(1)
        for day in self._days if np.isnan(self._spot.of(after)).any() else [*self._days, after]:
            portfolio.run(auction(day))
            model, first = self._forecast(day), max(portfolio.hour(day.start) - _REMEMBERED_H, 0)
            sent = Signal(portfolio.start + first * HOUR, HOUR, portfolio.prices[first:])
            bought_kw.append(self._bid(case, model, day, sent).clear(self._spot.of(day)))
            guide = Guide.on(self._spot, day, premium)
            if case is Case.paper:
                prices = design_prices(model, day.start, bought_kw[-1], sent).signal.prices
            elif case is Case.forwarded:
                prices = guide.prices
            else:
                prices = guided_prices(model, day.start, bought_kw[-1], guide, sent).signal.prices
            portfolio.send(day.start, prices)
            if day == self._days[0]:
                self._open_accounts()
        return self._close(bought_kw[: len(self._days)])

    def _bid(self, case: Case, model: FlexibilityModel, day: Day, sent: Signal) -> Bid:
        if case in (Case.paper, Case.kappas):
            return bid_by_kappas(self._usual_kw(model, day))
        return bid_from_model(model, day, self._spot.prospects(day), sent, limits=case is not Case.flexi_only)

    def _forecast(self, day: Day) -> FlexibilityModel:
        """The model under the weather that has been, and the forecast known when the day's orders go in."""
        inputs = self._portfolio.members[0].inputs
        forecast = News(inputs, day.zone, seed=self._seed).weather(auction(day) - HOUR)
        past = [point for point in inputs.weather if point.time < forecast[0].time]
        return self._model.under(Outdoor.of(past + forecast))

    def _usual_kw(self, model: FlexibilityModel, day: Day) -> Array:
        return model.baseline.at(model.times(day.start, day.count))

    def _open_accounts(self) -> None:
        self._portfolio.run(self._days[0].start)
        self._portfolio.open_accounts(float(np.concatenate(self._prices).mean()))

    def _close(self, bought_kw: list[Array] | None) -> Outcome:
        portfolio = self._portfolio
        portfolio.run(self._days[-1].end)
        used_kw = [np.array(portfolio.demand_kw[portfolio.hour(d.start) :][: d.count]) for d in self._days]
        failed = sum(member.controller.failed_plans for member in portfolio.members)
        return Outcome(self._prices, bought_kw or used_kw, used_kw, portfolio.scores(), failed)


def auction(day: Day) -> float:
    return day.start - (24 - PUBLICATION_HOUR) * HOUR
