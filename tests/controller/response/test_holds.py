import copy
from functools import cache

import numpy as np
import pytest

from controller.cycle import Controller
from controller.messages import Call
from controller.outlook import PriceOutlook
from controller.planner.horizon import Horizon
from controller.planner.plan import BatterySchedule, LoadSchedule, Plan, PvSchedule, Store
from controller.planner.solvers.switching import Dwell
from controller.response.holds import HOLD_MINUTES, holds, quarter_means
from controller.site.file import PlannerSettings
from drivers.series import HOUR
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import controlled_by, run
from simulators.scenarios.news import News
from simulators.scenarios.score import Ledger
from tests.controller.forecasts.feeding import MONDAY, hourly, site_with

SITE = site_with(roof={"kind": "pv", "peak_kw": 5})
ONES, NOW = np.ones(8), np.array([MONDAY])


def store(level, low, high, gain_per_kwh):
    return Store(level, level * ONES, low * ONES, high * ONES, np.zeros(1), np.array([gain_per_kwh]))


def plan_of(**schedules):
    prices = PriceOutlook(ONES, ONES, MONDAY)
    return Plan(Horizon.between(hourly(MONDAY, 8)), prices, 0 * ONES, 0 * ONES, schedules, "by hand")


def held(site=SITE, dwell=None, **schedules):
    up_kw, down_kw = holds(plan_of(**schedules), NOW, site, {"heater": dwell})
    return up_kw[0].tolist(), down_kw[0].tolist()


def heater(on_off=False, min_kw=0.0, cooling=False):
    """2 of its 3 kW hold the level; it is 1 kWh above its lower bound and far under its upper one."""
    return LoadSchedule(2 * ONES, min_kw, 3 * ONES, store(50, 46, 90, -4 if cooling else 4), on_off, cooling)


BATTERY = BatterySchedule(0 * ONES, 5.0, store(0.3, 0.1, 0.9, 0.1))  # 2 kWh to give, and room for 6


def test_battery_holds_its_power_until_its_energy_binds():
    up_kw, down_kw = held(battery=BATTERY)
    assert up_kw == pytest.approx([5, 4, 2, 1])
    assert down_kw == pytest.approx([5, 5, 5, 3])


def test_modulating_load_spreads_its_slack_over_the_hold():
    up_kw, down_kw = held(heater=heater())
    assert up_kw == pytest.approx([2, 2, 1, 0.5], abs=0.01)
    assert down_kw == pytest.approx([1, 1, 1, 1])


def test_cooling_load_has_its_slack_on_the_other_side():
    up_kw, down_kw = held(heater=heater(cooling=True))
    assert up_kw == pytest.approx([2, 2, 2, 2])
    assert down_kw == pytest.approx([1, 1, 1, 0.5], abs=0.01)


def test_load_that_would_have_to_cycle_offers_only_what_is_steady():
    assert held(heater=heater(on_off=True))[0] == pytest.approx([2, 2, 0, 0])
    assert held(heater=heater(min_kw=1.2))[0] == pytest.approx([2, 2, 0.8, 0.5], abs=0.01)


def test_load_inside_its_minimum_run_offers_nothing():
    assert held(heater=heater(), dwell=Dwell(600, 600, True, MONDAY - 60))[0] == [0, 0, 0, 0]


def test_devices_add_up_within_the_grid_connection():
    assert held(heater=heater(), battery=BATTERY)[0] == pytest.approx([7, 6, 3, 1.5], abs=0.01)
    narrow = SITE.model_copy(update={"site": SITE.site.model_copy(update={"export_limit_kw": 4.0})})
    assert held(narrow, heater=heater(), battery=BATTERY)[0] == pytest.approx([4, 4, 3, 1.5], abs=0.01)


def test_quarter_mean_is_equation_21_along_the_plan():
    plan = plan_of(heater=heater(), battery=BATTERY, roof=PvSchedule(1.5 * ONES, 1.5 * ONES))
    assert np.ravel(quarter_means(plan, NOW, SITE)) == pytest.approx([2 + 5, 1 + 5 + 1.5])


@cache
def running_home(name, hours):
    scenario = HOMES[name]
    site = scenario.site.model_copy(update={"planner": PlannerSettings(every_minutes=30, horizon_h=16)})
    inputs = make_inputs(site, MONDAY, 1, seed=1)
    home, controller, news = scenario.build(inputs.conditions), Controller(site), News(inputs, site.zone)
    run(home, controlled_by(controller, news), MONDAY + hours * HOUR)
    controlled_by(controller, news)(home)
    return inputs, home, controller, news


@pytest.mark.parametrize("minutes", HOLD_MINUTES)
@pytest.mark.parametrize(
    ("name", "hours", "kind", "hours_ahead"),
    [
        ("family-house", 5, "reduce", 0),
        ("family-house", 5, "reduce", 1),
        ("family-house", 12, "increase", 0),
        ("water-tower", 2, "reduce", 0),
    ],
)
def test_published_hold_is_delivered_at_the_meter_in_comfort(name, hours, kind, hours_ahead, minutes):
    inputs, *running = running_home(name, hours)
    home, controller, news = copy.deepcopy(running)
    forecast = controller.flexibility().forecast[hours_ahead]
    hold = forecast.holds[HOLD_MINUTES.index(minutes)]
    power_kw, end = hold.up_kw if kind == "reduce" else hold.down_kw, forecast.time + 60 * minutes
    assert power_kw > 0.5

    reply = controller.answer(
        Call(id="a", kind=kind, start=forecast.time, end=end, power_kw=power_kw), home.time
    )
    assert reply.committed_kw > 0.8 * power_kw  # a promise also leaves a reserve in the battery
    ledger, policy = Ledger(home, controller.site, inputs.prices), controlled_by(controller, news)
    run(home, policy, forecast.time, ledger)
    before_kwh = home.imported_kwh - home.exported_kwh
    run(home, policy, end, ledger)
    drawn_kwh = home.imported_kwh - home.exported_kwh - before_kwh
    baseline_kwh = sum(slot.power_kw * (slot.end - slot.start) / HOUR for slot in reply.baseline)
    assert (baseline_kwh - drawn_kwh) * (1 if kind == "reduce" else -1) > 0.95 * power_kw * minutes / 60
    run(home, policy, end + HOUR / 2, ledger)
    score = ledger.score()
    assert score.discomfort_kh + score.tank_short_kwh + score.tower_outside_mh < 0.05
