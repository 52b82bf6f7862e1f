from dataclasses import replace

import numpy as np
import pytest

from controller.planner.assets.pv import Solar
from controller.planner.horizon import build_horizon
from controller.planner.obligations import DeviceLimit, Obligations, PeakCap
from controller.planner.planner import Planner
from controller.planner.program import SolverError
from controller.planner.solvers import admm
from controller.planner.solvers.switching import Dwell
from tests.controller.planner.problems import (
    MIDNIGHT,
    battery,
    hourly_horizon,
    problem_of,
    random_problem,
    tank,
    zone,
)

HORIZON = hourly_horizon()
HOUR_OF = (HORIZON.middles - MIDNIGHT) // 3600


def plan_of(*arguments, **keys):
    return Planner().plan(problem_of(HORIZON, *arguments, **keys))


def test_steps_start_short_grow_and_never_straddle_a_boundary():
    boundaries = MIDNIGHT + np.array([1234.0, 40_000.0, 100_000.0])
    horizon = build_horizon(MIDNIGHT + 7, 36 * 3600.0, boundaries)
    assert set(boundaries) <= set(horizon.edges)
    assert horizon.hours[:6].max() <= 5 / 60
    assert horizon.hours[-1] == 2
    assert horizon.hours.min() > 0
    assert horizon.hours.sum() >= 36


def test_battery_buys_cheap_and_covers_the_dear_hours():
    """Two dear hours of 1 kW need 2 / 0.95² kWh from the cheap ones."""
    buy = np.where(HOUR_OF >= 22, 0.5, 0.1)
    plan = plan_of([battery(soc=0.1)], buy, load_kw=1.0)
    power_kw = plan.schedules["battery"].power_kw
    assert power_kw.clip(0) @ HORIZON.hours == pytest.approx(2 / 0.95**2, abs=0.05)
    assert np.abs(plan.grid_kw[HOUR_OF >= 22]).max() < 0.02


def test_battery_rests_when_the_spread_does_not_pay_for_its_wear():
    plan = plan_of([battery(soc=0.1, wear_per_kwh=0.1)], np.where(HOUR_OF >= 18, 0.2, 0.1))
    assert np.abs(plan.schedules["battery"].power_kw).max() < 0.02


def test_house_is_preheated_before_dear_hours():
    dear = (HOUR_OF >= 17) & (HOUR_OF < 20)
    heating = plan_of([zone(HORIZON)], np.where(dear, 0.6, 0.2)).schedules["heat_pump"]
    assert heating.power_kw[dear].max() < 0.05
    assert heating.store.level.min() > 19.95


def test_cold_house_and_flat_battery_still_get_a_plan_that_recovers():
    plan = plan_of([zone(HORIZON, room_c=12.0), tank(HORIZON, 20.0), battery(soc=0.0)], 0.3)
    heating, storage = plan.schedules["heat_pump"], plan.schedules["battery"]
    assert heating.power_kw[0] == pytest.approx(3.0, abs=0.02)
    assert heating.store.level[-1] > 19.9
    assert plan.schedules["tank"].store.level[HOUR_OF >= 4].min() > 44.8
    assert storage.store.level[HOUR_OF >= 2].min() > 0.095


def test_negative_prices_never_burn_energy_in_the_battery_or_pay_to_export():
    """Burning would show as a plan that imports less than the solver thought, or as export."""
    sunny = (HOUR_OF >= 9) & (HOUR_OF < 15)
    assets = [battery(soc=0.95, wear_per_kwh=0.0), Solar("roof", 4.0 * sunny)]
    plan = plan_of(assets, np.where(sunny, 0.05, 0.2), np.where(sunny, -0.4, 0.0))
    assert plan.grid_kw[sunny].min() > -0.03
    storage = plan.schedules["battery"]
    stored_kwh = np.where(storage.power_kw > 0, 0.95, 1 / 0.95) * storage.power_kw * HORIZON.hours
    assert storage.store.level == pytest.approx(0.95 + np.cumsum(stored_kwh) / 10)


def test_paid_to_import_it_stops_the_roof_and_fills_the_battery():
    paid = HOUR_OF < 3
    plan = plan_of(
        [battery(soc=0.1), Solar("roof", 2.0 * paid)], np.where(paid, -0.3, 0.2), np.where(paid, -0.4, 0.1)
    )
    assert plan.schedules["roof"].power_kw[paid].max() < 0.03
    assert plan.schedules["battery"].store.level[paid][-1] == pytest.approx(0.95, abs=0.005)


def test_export_paid_above_import_earns_only_what_the_battery_can_trade():
    """Per round trip of a kWh out: 0.30 earned, 0.10 / 0.95² paid."""
    plan = plan_of([battery(soc=0.1)], 0.1, 0.3, load_kw=0.0, import_limit_kw=11.0, export_limit_kw=7.0)
    most_out_kwh = 5 * 24 / (1 + 1 / 0.95**2)
    best = most_out_kwh * (0.3 - 0.1 / 0.95**2)
    assert 0.75 * best < -plan.cost <= best
    assert plan.grid_kw == pytest.approx(plan.schedules["battery"].power_kw)


def test_flat_prices_give_a_smooth_plan():
    plan = plan_of([zone(HORIZON, room_c=20.0), battery(soc=0.1)], 0.25)
    later = HOUR_OF >= 2
    power_kw = plan.schedules["heat_pump"].power_kw[later][:-2]
    assert np.abs(np.diff(power_kw)).sum() < abs(power_kw[-1] - power_kw[0]) + 0.1 < 0.5
    assert np.abs(plan.schedules["battery"].power_kw).max() < 0.03


@pytest.mark.parametrize("outdoor_c", [0.0, 8.0, 13.0])
def test_near_power_is_zero_or_at_least_the_minimum(outdoor_c):
    dwell = Dwell(600, 600)
    plan = plan_of([zone(HORIZON, 20.02, outdoor_c, min_kw=1.2, dwell=dwell)], 0.25)
    near_kw = plan.schedules["heat_pump"].power_kw[: dwell.near_steps(HORIZON)]
    assert ((near_kw < 0.03) | (near_kw > 1.17)).all()
    assert near_kw.max() > 1.17


def test_a_run_that_has_begun_is_seen_out_whatever_the_price():
    dwell = Dwell(1200, 600, on=True, since=MIDNIGHT - 300)
    plan = plan_of([tank(HORIZON, on_off=True, dwell=dwell)], np.where(HOUR_OF < 1, 2.0, 0.1))
    assert plan.schedules["tank"].power_kw[:5] == pytest.approx([2.3, 2.3, 2.3, 0, 0], abs=0.05)


def test_import_limit_and_operator_limit_hold():
    assets = [zone(HORIZON, 20.0), tank(HORIZON, 46.0), battery(soc=0.1)]
    owed = Obligations(device_limit=DeviceLimit(2.0, MIDNIGHT + 3600))
    plan = plan_of(assets, np.where(HOUR_OF < 2, 0.01, 0.4), import_limit_kw=6.0, obligations=owed)
    assert plan.grid_kw[HOUR_OF == 0] == pytest.approx(0.5 + 2.0, abs=0.03)
    assert plan.grid_kw[HOUR_OF == 1] == pytest.approx(6.0, abs=0.03)


def test_a_peak_that_is_paid_for_is_free_to_use():
    owed = Obligations(peaks=(PeakCap("month", MIDNIGHT, HORIZON.end, 2.5, cost_per_kw=5.0),))
    plan = plan_of([battery(soc=0.1)], np.where(HOUR_OF < 2, 0.05, 0.4), obligations=owed)
    assert plan.grid_kw[HOUR_OF < 2] == pytest.approx(2.5, abs=0.03)


def test_the_currency_does_not_change_the_plan():
    problem = random_problem(3)
    prices = replace(
        problem.prices,
        import_per_kwh=400 * problem.prices.import_per_kwh,
        export_per_kwh=400 * problem.prices.export_per_kwh,
    )
    assets = [each for each in problem.assets if each.name != "battery"]
    euros, forints = (
        Planner().plan(replace(problem, assets=assets, prices=each)) for each in (problem.prices, prices)
    )
    assert forints.grid_kw == pytest.approx(euros.grid_kw, abs=1e-3)


def test_highs_answers_when_osqp_does_not(monkeypatch):
    problem = random_problem(1)
    usual = Planner().plan(problem)
    monkeypatch.setattr(admm, "WEIGHTED_ROUNDS", ())
    monkeypatch.setattr(admm, "LAST_ROUND", 2)
    fallback = Planner().plan(problem)
    assert fallback.solver == "highs"
    assert fallback.cost == pytest.approx(usual.cost, rel=0.02)


def test_a_forecast_that_is_not_a_number_is_a_solver_error():
    with pytest.raises(SolverError):
        plan_of([battery()], np.nan)


def test_paid_to_import_the_battery_cycles_and_never_burns():
    """A solver that may charge and discharge at once leaves a full battery standing, which earns nothing."""
    assert plan_of([battery(soc=0.95, wear_per_kwh=0.0)], -0.3, -0.3, load_kw=0.0).cost < -1.5
