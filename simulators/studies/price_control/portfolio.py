"""Plants under the product's controller that all hear one price."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.cycle import Controller, RefitJob
from controller.learning.model import ZoneModel
from controller.site import Site
from drivers.series import HOUR, Array, PriceSlot
from simulators.plant.home import Home
from simulators.scenarios.inputs import Inputs
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger, Score

TICK_S = 600.0


@dataclass(slots=True)
class Refits:
    """Runs the controllers' fits of their houses until it is told to stop: they take half of the time."""

    running: bool = True

    def __call__(self, job: RefitJob) -> ZoneModel | None:
        return job() if self.running else None


@dataclass(slots=True)
class Member:
    site: Site
    inputs: Inputs
    home: Home
    controller: Controller
    news: News

    def tick(self) -> None:
        if weather := self.news.weather(self.home.time):
            self.controller.set_weather(weather)
        self.home.advance(self.controller.step(self.home.time, self.home.readings()), TICK_S)


class Portfolio:
    """Keeps the hourly prices that it was sent and the hourly demand that it drew, both from `start`."""

    def __init__(self, plants: Sequence[tuple[Scenario, Inputs]], seed: int) -> None:
        self.refits = Refits()
        self.members = [
            Member(
                scenario.site,
                inputs,
                scenario.build(inputs.conditions, seed + number),
                Controller(scenario.site, refit=self.refits),
                News(inputs, scenario.site.zone, seed=seed),
            )
            for number, (scenario, inputs) in enumerate(plants)
        ]
        self.start = self.time = plants[0][1].start
        self.prices: Array = np.empty(0)
        self.demand_kw: list[float] = []
        self._ledgers: list[Ledger] = []

    def branch(self) -> "Portfolio":
        """A copy that goes its own way from here, with the same weather, water demand and sensor noise."""
        return copy.deepcopy(self, {id(member.inputs): member.inputs for member in self.members})

    def hour(self, time: float) -> int:
        return round((time - self.start) / HOUR)

    def send(self, start: float, prices: Array) -> None:
        self.prices = np.concatenate([self.prices[: self.hour(start)], prices])
        slots = [
            PriceSlot(start + hour * HOUR, start + (hour + 1) * HOUR, price, min(price, 0.0))
            for hour, price in enumerate(prices.tolist())
        ]
        for member in self.members:
            member.controller.set_prices(slots)

    def run(self, until: float) -> None:
        while self.time < until:
            before_kwh = sum(member.home.imported_kwh for member in self.members)
            for member in self.members:
                for _ in range(round(HOUR / TICK_S)):
                    member.tick()
            self.demand_kw.append(sum(member.home.imported_kwh for member in self.members) - before_kwh)
            self.time += HOUR
            for ledger in self._ledgers:
                ledger.record()

    def open_accounts(self, worth_per_kwh: float) -> None:
        """From now on comfort is counted, and energy left in store is worth `worth_per_kwh`."""
        price = [PriceSlot(self.start, np.inf, worth_per_kwh, 0.0)]
        self._ledgers = [Ledger(member.home, member.site, price) for member in self.members]

    def scores(self) -> list[Score]:
        return [ledger.score() for ledger in self._ledgers]
