"""A plant in closed loop, with the daemon's controller or with nobody."""

from collections.abc import Callable
from typing import Protocol

from drivers.series import PriceSlot, WeatherPoint
from drivers.vocabulary import Commands, Readings
from simulators.plant.conditions import SLOT_S
from simulators.plant.home import Home
from simulators.scenarios.news import News
from simulators.scenarios.score import Ledger

Policy = Callable[[Home], Commands]


class Gateway(Protocol):
    """The part of `controller.cycle.Controller` that a loop uses."""

    def set_prices(self, slots: list[PriceSlot], /) -> object: ...
    def set_weather(self, points: list[WeatherPoint], /) -> object: ...
    def step(self, time: float, readings: Readings, /) -> Commands: ...


def own_controls(home: Home) -> Commands:
    return {}


def controlled_by(controller: Gateway, news: News) -> Policy:
    """The controller sees the sensors and the news, and nothing else of the plant or the inputs."""

    def decide(home: Home) -> Commands:
        if prices := news.prices(home.time):
            controller.set_prices(prices)
        if weather := news.weather(home.time):
            controller.set_weather(weather)
        return controller.step(home.time, home.readings())

    return decide


def run(
    home: Home, policy: Policy, until: float, ledger: Ledger | None = None, tick_s: float = SLOT_S
) -> None:
    while until - home.time > 1e-3:
        home.advance(policy(home), min(tick_s, until - home.time))
        if ledger:
            ledger.record()
