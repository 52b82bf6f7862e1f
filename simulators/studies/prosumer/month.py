"""The paper's house over many days: on its own controls, and under the daemon's controller."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.cycle import Controller
from controller.site import Site
from drivers.series import Array
from drivers.vocabulary import Reading, Readings
from simulators.plant.conditions import SLOT_S
from simulators.scenarios.inputs import Inputs
from simulators.scenarios.news import News
from simulators.studies.prosumer.house import Exposure, House, Minute
from simulators.studies.prosumer.inputs import MINUTES_PER_SLOT


@dataclass(frozen=True, slots=True)
class Steered:
    minutes: list[Minute]
    forecasts_kw: dict[str, Array]
    """The plan's forecast and the published one, every five minutes, up and down."""
    failed_plans: int


def on_own_controls(exposures: list[Exposure]) -> list[Minute]:
    house = House()
    return [house.advance(exposure, {}) for exposure in exposures]


def under_controller(
    site: Site, inputs: Inputs, exposures: list[Exposure], seed: int, progress: Callable[[float], None]
) -> Steered:
    """The controller starts from the nameplates, and sees only readings, prices and weather forecasts."""
    house, controller, news = House(), Controller(site), News(inputs, site.zone, seed=seed)
    minutes: list[Minute] = []
    planned, published = np.zeros((2, len(exposures) // MINUTES_PER_SLOT, 2))
    for slot in range(len(planned)):
        time, ahead = inputs.start + slot * SLOT_S, exposures[len(minutes) : len(minutes) + MINUTES_PER_SLOT]
        if prices := news.prices(time):
            controller.set_prices(prices)
        if weather := news.weather(time):
            controller.set_weather(weather)
        commands = controller.step(time, _readings(house, minutes[-MINUTES_PER_SLOT:], ahead[0].outdoor_c))
        if controller.plan and controller.snapshot:
            said = controller.gauge.next_quarter(controller.home, controller.snapshot, controller.plan)
            planned[slot] = [each.planner_kw or 0.0 for each in said]
            published[slot] = [each.power_kw for each in said]
        minutes += [house.advance(exposure, commands) for exposure in ahead]
        progress(slot / len(planned))
    return Steered(minutes, {"planner": planned, "published": published}, controller.failed_plans)


def _readings(house: House, last: list[Minute], outdoor_c: float) -> Readings:
    """Powers are means since the last cycle; temperatures come in tenths of a kelvin."""

    def mean_kw(name: str) -> float:
        return float(sum(getattr(minute, name) for minute in last)) / MINUTES_PER_SLOT

    return {
        "meter": Reading(mean_kw("grid_kw")),
        "room": Reading(temperature_c=round(house.room_c, 1)),
        "heat_pump": Reading(mean_kw("heating_kw"), outdoor_c=round(outdoor_c, 1)),
        "tank": Reading(mean_kw("tank_kw"), round(house.tank_c, 1)),
        "battery": Reading(mean_kw("battery_kw"), soc=round(house.soc, 3)),
        "roof": Reading(mean_kw("pv_kw")),
    }
