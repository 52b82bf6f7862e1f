"""Perfect foresight is held to optima that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controller.tariff import Tariff
from drivers.series import PriceSlot, WeatherPoint
from simulators.backtest.foresight.policy import Foresight
from simulators.scenarios.homes import HOMES, STEADY, rig_site
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import own_controls, run
from simulators.scenarios.scenario import Scenario, Traits
from simulators.scenarios.score import Ledger

JANUARY, JUNE = 1704668400.0, 1718575200.0  # Mondays at midnight in Aarhus
BATTERY = {"kind": "battery", "capacity_kwh": 10, "max_power_kw": 5, "min_soc": 0, "max_soc": 1}


def scores(scenario, inputs):
    """Of the own controls and of perfect foresight."""
    for foresees in (False, True):
        home = scenario.build(inputs.conditions)
        ledger = Ledger(home, scenario.site, inputs.prices)
        run(home, Foresight(home, scenario.site, inputs) if foresees else own_controls, inputs.end, ledger)
        yield ledger.score()


def thirds(start, *prices):
    return [PriceSlot(start + 28800 * at, start + 28800 * (at + 1), *pair) for at, pair in enumerate(prices)]


def constant(value):
    return lambda times: np.full(len(times), value)


def weather(start, outdoor_c):
    return [WeatherPoint(start, outdoor_c, 0.0), WeatherPoint(start + 5 * 86400, outdoor_c, 0.0)]


def test_a_battery_earns_the_whole_spread():
    site = rig_site("trader", STEADY, battery=BATTERY | {"efficiency": 1, "wear_per_kwh": 0})
    prices = thirds(JANUARY, (0.1, 0.1), (0.6, 0.6), (0.2, 0.2))
    _, perfect = scores(Scenario(site), make_inputs(site, JANUARY, 1, prices=prices, load_kw=constant(0.0)))
    # From half full: buy 5 kWh, sell 10, buy 10, and keep 5 more than at the start, worth the mean price.
    assert perfect.cost == pytest.approx(5 * 0.1 - 10 * 0.6 + 10 * 0.2 - 5 * 0.3, abs=0.04)


def test_at_a_flat_price_a_heater_gives_just_the_heat_that_is_lost():
    heater = {"kind": "heat_pump", "control": "power", "max_power_kw": 6, "cop": 1}
    site = rig_site("heater", STEADY, room={"kind": "thermostat"}, heater=heater)
    prices = thirds(JANUARY, *[(0.2, 0.0)] * 6)
    inputs = make_inputs(
        site, JANUARY, 2, prices=prices, weather=weather(JANUARY, 0.0), load_kw=constant(0.0)
    )
    inputs.conditions.occupants_kw[:] = 0
    _, perfect = scores(Scenario(site, Traits(0.1, mass_h=20.0, emitter="fan")), inputs)
    assert perfect.cost == pytest.approx(0.1 * 20 * 48 * 0.2, rel=0.01)
    assert perfect.cold_kh < 0.01


def test_nothing_is_exported_while_that_costs_money():
    site = rig_site("roof", STEADY, roof={"kind": "pv", "peak_kw": 6})
    own, perfect = scores(
        Scenario(site), make_inputs(site, JUNE, 1, prices=thirds(JUNE, *[(0.1, -0.05)] * 3))
    )
    assert own.export_kwh > 5
    assert perfect.export_kwh < 1e-6
    assert perfect.import_kwh == pytest.approx(own.import_kwh)


def test_a_battery_shaves_a_peak_that_is_charged_for():
    site = rig_site("peak", STEADY, battery=BATTERY)
    site = site.model_copy(update={"tariff": Tariff(import_per_kwh=0.2, peak_per_kw=62.0)})
    inputs = make_inputs(
        site, JANUARY, 1, load_kw=lambda times: 1.0 + 4 * (abs(times - JANUARY - 64800) < 1800)
    )
    own, perfect = scores(Scenario(site), inputs)
    assert own.cost - perfect.cost > (5 - 1.2) * 62 / 31 - 0.3


def test_it_cools_a_house_in_a_heat_wave():
    scenario = HOMES["timber-house"]
    own, perfect = scores(scenario, make_inputs(scenario.site, JUNE, 1, weather=weather(JUNE, 33.0)))
    assert perfect.heating_kwh > 1
    assert perfect.hot_kh < 0.3
    assert perfect.cost < own.cost


def test_devices_that_take_no_commands_are_left_alone():
    scenario = HOMES["family-house"]
    devices = {
        name: each.model_copy(update={"control": None}) for name, each in scenario.site.devices.items()
    }
    scenario = replace(scenario, site=scenario.site.model_copy(update={"devices": devices}))
    own, perfect = scores(scenario, make_inputs(scenario.site, JANUARY, 1))
    assert (perfect.heating_kwh, perfect.tank_below_kh) == (own.heating_kwh, own.tank_below_kh)
    assert perfect.cost < own.cost


@pytest.mark.parametrize("name", HOMES)
def test_it_beats_the_own_controls_within_the_bounds(name):
    own, perfect = scores(HOMES[name], make_inputs(HOMES[name].site, JANUARY, 1))
    assert perfect.cost < 0.98 * own.cost
    assert perfect.discomfort_kh < own.discomfort_kh + 0.1
    assert perfect.tank_short_kwh < 0.05
    assert perfect.tower_outside_mh < 0.01
