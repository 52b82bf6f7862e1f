from typing import get_args

import numpy as np
import pytest

from controller.site import HeatPump, load_site
from controller.tariff import Tariff
from drivers.series import PriceSlot
from drivers.vocabulary import Command, Control
from simulators.scenarios.homes import HOMES, STEADY, random_home, rig_site
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import own_controls, run
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger

JANUARY = 1704668400.0  # Monday the 8th, 2024, at midnight in Aarhus
BATTERY = {"kind": "battery", "capacity_kwh": 10, "max_power_kw": 5, "efficiency": 0.9, "wear_per_kwh": 0.02}


def scored(scenario, inputs, policy=own_controls):
    home = scenario.build(inputs.conditions)
    ledger = Ledger(home, scenario.site, inputs.prices)
    run(home, policy, inputs.end, ledger)
    return ledger.score()


def test_the_named_homes_cover_every_way_of_control():
    pumps = [pump for each in HOMES.values() for pump in each.site.devices_of(HeatPump).values()]
    assert {pump.control for pump in pumps} == set(get_args(Control))


@pytest.mark.parametrize(
    "scenario", [*HOMES.values(), *map(random_home, range(6))], ids=lambda s: s.site.site.id
)
def test_the_own_controls_are_a_comfortable_baseline(scenario):
    score = scored(scenario, make_inputs(scenario.site, JANUARY, 3))
    assert score.discomfort_kh < 1.5
    assert score.tank_short_kwh < 0.3
    assert score.tower_outside_mh == 0


def test_any_site_gets_a_plant_that_reports_for_each_device(shared):
    site = load_site(shared / "examples" / "rig-site.toml")
    inputs = make_inputs(site, JANUARY, 2)
    assert set(Scenario(site).build(inputs.conditions).readings()) == set(site.devices)
    assert scored(Scenario(site), inputs).cold_kh < 0.5


def test_a_room_without_a_heat_pump_is_heated_off_the_meter():
    site = rig_site("boiler", STEADY, room={"kind": "thermostat"})
    score = scored(Scenario(site), make_inputs(site, JANUARY, 1, load_kw=np.ones_like))
    assert score.import_kwh == pytest.approx(24)
    assert score.cold_kh < 0.1


def test_the_bill_weighs_each_price_by_its_own_length():
    site = rig_site("plain", STEADY)
    prices = [
        PriceSlot(JANUARY + 900, JANUARY + 86400, 0.2, 0.0),
        PriceSlot(JANUARY, JANUARY + 900, 1.0, 0.0),
    ]
    score = scored(Scenario(site), make_inputs(site, JANUARY, 1, prices=prices, load_kw=np.ones_like))
    assert score.cost == pytest.approx(0.25 * 1.0 + 23.75 * 0.2)


def test_a_day_bears_its_share_of_the_charge_on_the_months_peak():
    site = rig_site("peak", STEADY).model_copy(update={"tariff": Tariff(import_per_kwh=0, peak_per_kw=6.2)})
    inputs = make_inputs(site, JANUARY, 1, load_kw=lambda times: 1.0 + 6 * (times == JANUARY + 3750))
    assert scored(Scenario(site), inputs).bill == pytest.approx((1 + 6 / 3) * 6.2 / 31)


def test_emptying_the_battery_at_a_flat_price_saves_nothing():
    site = rig_site("battery", STEADY, battery=BATTERY)
    prices = [PriceSlot(JANUARY, JANUARY + 86400, 0.3, 0.0)]
    inputs = make_inputs(site, JANUARY, 1, prices=prices, load_kw=lambda times: np.full(len(times), 3.0))
    emptied = scored(Scenario(site), inputs)
    kept = scored(Scenario(site), inputs, lambda home: {"battery": Command(mode="no_discharge")})
    assert emptied.bill < kept.bill - 1
    assert emptied.cost == pytest.approx(kept.cost, abs=0.01)


def test_letting_the_house_cool_is_charged_as_cost_and_as_discomfort():
    scenario = HOMES["floor-house"]
    inputs = make_inputs(scenario.site, JANUARY, 1)
    held, cooled = (
        scored(scenario, inputs),
        scored(scenario, inputs, lambda home: {"heat_pump": Command(on=False)}),
    )
    assert cooled.bill < 0.6 * held.bill
    assert cooled.cost == pytest.approx(held.cost, rel=0.12)
    assert cooled.cold_kh > 5


def test_what_the_owner_knows_replaces_the_assumed_house():
    scenario = HOMES["light-flat"].with_house(0.2, None, "floor")
    fabric = scenario.build(make_inputs(scenario.site, JANUARY, 1).conditions).zone.house.fabric
    assert fabric.loss_kw_per_k == pytest.approx(0.2)
    assert fabric.emitter_lag_h > 3
