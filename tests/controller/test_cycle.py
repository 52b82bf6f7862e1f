from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.cycle import Controller
from controller.planner.planner import Planner
from controller.planner.program import SolverError
from drivers.series import PriceSlot, WeatherPoint
from tests.controller.bench import HOUR, MONDAY, Bench, site_of, spells

CONTROLS = ("power", "modulation", "switch", "sg_ready", "setpoint")


def dear_from_5_to_7(hour):
    return 0.8 if 5 <= hour % 24 < 7 else 0.2


@pytest.mark.parametrize("control", CONTROLS)
def test_every_way_of_control_moves_heat_out_of_dear_hours(control):
    """Holding 20 °C takes 1 kW throughout."""
    bench = Bench(site_of(heat_pump={"control": control}), price=dear_from_5_to_7)
    log = bench.run(8)
    assert np.mean([row["powers"]["heat_pump"] for row in log[60:84]]) < 0.4
    assert min(row["room_c"] for row in log) > 19.9
    assert {key for row in log for key in row["commands"]["heat_pump"].to_json()} == {
        {"power": "power_kw", "switch": "on", "setpoint": "setpoint_c"}.get(control, control)
    }


@pytest.mark.parametrize(
    ("zone", "day", "hours_to_six"),
    [
        ("Europe/Copenhagen", (2024, 3, 31), 5),
        ("Europe/Copenhagen", (2024, 10, 27), 7),
        ("Australia/Sydney", (2024, 4, 7), 7),
        ("Australia/Sydney", (2024, 10, 6), 5),
    ],
)
def test_schedule_follows_local_time_across_a_clock_change(zone, day, hours_to_six):
    midnight = datetime(*day, tzinfo=ZoneInfo(zone)).timestamp()
    period = {"from": "06:00", "to": "09:00", "low_c": 21.0, "high_c": 23.0}
    site = site_of(
        "heat_pump", place={"timezone": zone}, tables={"comfort": {"low_c": 16.0, "periods": [period]}}
    )
    bench = Bench(site, start=midnight)
    bench.tick()
    plan = bench.controller.plan
    warm = plan.horizon.ends[plan.schedules["heat_pump"].store.low >= 21]
    assert warm[0] == midnight + hours_to_six * HOUR
    assert warm[-1] == midnight + (hours_to_six + 3) * HOUR


def test_mixed_slot_lengths_each_count_for_their_own_length():
    bench = Bench(site_of("battery"), soc=0.1, price=lambda hour: 0.3)
    bench.controller.set_prices(
        [
            PriceSlot(MONDAY + 9.5 * HOUR, MONDAY + 10 * HOUR, 0.05, 0.0),
            PriceSlot(MONDAY + 7.25 * HOUR, MONDAY + 7.5 * HOUR, 0.01, 0.0),
        ]
    )
    bench.tick()
    plan = bench.controller.plan
    paid = plan.prices.import_per_kwh
    assert [plan.horizon.hours[paid == price].sum() for price in (0.01, 0.05)] == [0.25, 0.5]
    charged_kwh = plan.schedules["battery"].power_kw * plan.horizon.hours
    assert charged_kwh[paid == 0.01].sum() == pytest.approx(5 * 0.25, abs=0.02)


def test_prices_that_end_early_are_estimated_and_marked():
    bench = Bench(site_of("battery"), start=MONDAY, price=dear_from_5_to_7)
    bench.time = MONDAY + 236 * HOUR
    bench.tick()
    plan = bench.controller.plan
    assert plan.prices.known_until == MONDAY + 240 * HOUR
    hour = (plan.horizon.middles - MONDAY) / HOUR - 240
    assert plan.prices.import_per_kwh.min() > 0.1
    assert plan.prices.import_per_kwh[(hour > 5) & (hour < 7)].min() > 0.5


def test_cold_house_and_flat_battery_recover():
    bench = Bench(site_of("heat_pump", "battery"), room_c=17.5, soc=0.02)
    log = bench.run(5)
    assert log[0]["commands"]["heat_pump"].power_kw == pytest.approx(3.0)
    assert bench.room_c > 19.9
    assert bench.soc > 0.095


def test_flat_prices_give_steady_commands():
    log = Bench(site_of("heat_pump", "battery"), room_c=20.3, soc=0.1).run(8)[48:]
    assert np.abs(np.diff([row["powers"]["heat_pump"] for row in log])).mean() < 0.1
    assert max(abs(row["powers"]["battery"]) for row in log) < 0.05


def test_no_export_at_a_negative_price_even_when_the_sun_beats_the_forecast():
    bench = Bench(
        site_of("battery", "roof"), start=MONDAY + 11 * HOUR, sell=lambda hour: -0.1, soc=0.95, sun_kw=4.0
    )
    log = bench.run(0.25, seconds=10)
    assert min(row["grid_kw"] for row in log[2:]) > -0.05
    assert log[-1]["powers"]["roof"] == pytest.approx(0.4, abs=0.1)


def test_export_limit_is_held_by_feedback():
    bench = Bench(site_of("roof", place={"export_limit_kw": 2.0}), start=MONDAY + 11 * HOUR, sun_kw=4.5)
    assert [row["grid_kw"] for row in bench.run(0.1, seconds=10)[2:]] == pytest.approx([-2.0] * 34, abs=0.02)


def test_fuse_is_held_when_the_household_switches_on_an_oven():
    site = site_of("battery", "heat_pump", place={"import_limit_kw": 8.0})
    bench = Bench(site, price=lambda hour: 0.01 if hour < 1 else 0.5, soc=0.1)
    assert bench.run(1 / 60, seconds=10)[-1]["grid_kw"] > 7.5
    bench.load_kw = 4.0
    assert max(row["grid_kw"] for row in bench.run(0.05, seconds=10)[1:]) <= 8.01


def test_battery_that_covers_the_house_follows_the_real_load():
    bench = Bench(site_of("battery"), price=lambda hour: 0.6 if hour < 3 else 0.2, soc=0.9)
    bench.tick(10)
    bench.load_kw = 2.7
    assert bench.tick(10)["battery"].mode == "auto"
    assert bench.grid_kw == pytest.approx(0.0)


def test_power_is_zero_or_at_least_the_minimum():
    bench = Bench(site_of(heat_pump={"min_power_kw": 1.5}), outdoor_c=9.0, room_c=20.2)
    powers_kw = {row["commands"]["heat_pump"].power_kw for row in bench.run(6)}
    assert 0.0 in powers_kw
    assert min(powers_kw - {0.0}) >= 1.5


def test_run_and_rest_times_hold_across_new_prices_and_restarts():
    keys = {"control": "switch", "min_run_minutes": 20, "min_rest_minutes": 15}
    bench, random = Bench(site_of(heat_pump=keys), room_c=21.0), np.random.default_rng(4)
    for _ in range(40):
        bench.restart()
        bench.controller.set_prices(
            [PriceSlot(bench.time, bench.time + HOUR, random.choice([-0.2, 1.5]), -0.5)]
        )
        bench.run(6 / 60, seconds=120)
    found = spells(bench.log, lambda row: row["commands"]["heat_pump"].on)
    assert len(found) >= 4
    assert all(seconds >= (1200 if on else 900) for on, seconds in found)


def test_when_no_solver_answers_the_last_plan_is_followed_and_then_devices_are_released(monkeypatch):
    bench = Bench(site_of("heat_pump"))
    bench.tick()

    def fail(self, problem):
        raise SolverError("broken")

    monkeypatch.setattr(Planner, "plan", fail)
    end = bench.controller.plan.horizon.end
    log = bench.run(19)
    assert all((row["commands"]["heat_pump"] is None) == (row["time"] >= end) for row in log)
    assert min(row["room_c"] for row in log) > 19.0
    assert bench.controller.failed_plans == len(log)


def test_same_ticks_give_the_same_commands():
    first, second = (
        Bench(site_of("heat_pump", "tank", "battery"), price=dear_from_5_to_7).run(2) for _ in range(2)
    )
    assert first == second


def test_hot_house_is_cooled_and_only_a_reversible_unit_is_asked_to():
    logs = {
        can_cool: Bench(site_of(heat_pump={"can_cool": can_cool}), outdoor_c=33.0, room_c=22.8).run(5)
        for can_cool in (True, False)
    }
    assert max(row["room_c"] for row in logs[True]) < 23.3
    assert logs[False][-1]["room_c"] > 24
    assert all(row["commands"]["heat_pump"].to_json() == {"power_kw": 0.0} for row in logs[False])


def test_without_any_weather_the_cold_is_not_counted_twice():
    bench = Bench(site_of("heat_pump", tables={"planner": {"every_minutes": 15}}), outdoor_c=-8.0)
    bench.controller = Controller(bench.site)
    bench.controller.set_prices(bench.prices)
    bench.run(24)
    plan = bench.controller.plan
    (planned_kw,) = plan.horizon.means(
        plan.schedules["heat_pump"].power_kw, plan.time + np.array([0, 12 * HOUR])
    )
    assert planned_kw == pytest.approx((0.2 * (bench.room_c + 8) - 0.4) / 3.2, rel=0.2)


def test_battery_is_not_sold_off_at_night_for_a_small_gain_on_sun_that_may_not_come():
    def sell(hour):
        return 0.08 if hour < 6 else 0.04

    bench = Bench(site_of("battery", "roof"), start=MONDAY + 21 * 168 * HOUR, sell=sell, soc=0.9, load_kw=0.2)
    bench.controller.set_weather(
        [WeatherPoint(bench.start + h * HOUR, 15.0, 700.0 * (7 < h % 24 < 18)) for h in range(48)]
    )
    assert min(row["grid_kw"] for row in bench.run(5)) > -0.1
    assert bench.controller.plan.grid_kw.min() < -1


def test_dry_run_learns_from_no_command():
    bench = Bench(site_of("heat_pump"))
    bench.controller = Controller(bench.site, refit=lambda job: None, dry_run=True)
    assert bench.run(0.5)[-1]["commands"]["heat_pump"] is not None
    assert [sample.commands for sample in bench.controller.take_samples()] == [{"heat_pump": None}] * 5
