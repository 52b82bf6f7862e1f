import numpy as np
import pytest

from controller.cycle import Controller
from controller.site.file import PlannerSettings
from drivers.series import HOUR, PriceSlot
from simulators.scenarios.homes import STEADY, rig_site, water_tower
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import controlled_by, own_controls, run
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger
from tests.controller.forecasts.feeding import MONDAY, hourly

TANK = {"kind": "water_heater", "max_power_kw": 2.3, "volume_l": 200}


def both_ways(scenario, days, cheap=0.1):
    """Nights and noons are cheap. The scores under the device's own control and under the controller."""
    site = scenario.site.model_copy(update={"planner": PlannerSettings(every_minutes=30, horizon_h=20)})
    starts = hourly(MONDAY, 24 * (days + 3)).tolist()
    prices = [PriceSlot(time, time + HOUR, cheap if time / HOUR % 12 < 4 else 0.3, 0.0) for time in starts]
    inputs = make_inputs(site, MONDAY, days, prices=prices, load_kw=np.zeros_like)
    for policy in (own_controls, controlled_by(Controller(site), News(inputs, site.zone))):
        home = scenario.build(inputs.conditions)
        ledger = Ledger(home, site, prices)
        run(home, policy, inputs.end, ledger)
        yield ledger.score()


@pytest.mark.parametrize("control", ["switch", "power", "modulation", "setpoint", "sg_ready"])
def test_new_tank_is_cheaper_than_its_thermostat_and_no_colder(control):
    own, ours = both_ways(Scenario(rig_site("tank", STEADY, tank=TANK | {"control": control})), 2)
    assert ours.cost < 0.9 * own.cost
    assert ours.tank_short_kwh <= own.tank_short_kwh
    assert ours.tank_below_kh <= own.tank_below_kh


@pytest.mark.parametrize("control", ["switch", "modulation"])
def test_new_tower_is_cheaper_than_its_float_switch_and_stays_in_bounds(control):
    own, ours = both_ways(water_tower(control=control), 2)
    assert ours.cost < 0.9 * own.cost
    assert ours.tower_outside_mh < 0.01


def test_small_price_gap_is_not_chased_into_pipe_friction():
    own, ours = both_ways(water_tower(), 2, cheap=0.29)
    assert ours.import_kwh < 0.9 * own.import_kwh
