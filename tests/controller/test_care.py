"""Legionella, frost, the grid operator's limit, the month's peak and the owner's wishes."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.memory import Disinfection, MonthPeak
from controller.messages import GridLimit, Span
from controller.wishes import Wishes
from tests.controller.bench import HOUR, MONDAY, Bench, site_of


def test_legionella_cycle_runs_in_the_cheapest_hours_before_its_deadline():
    site = site_of(tank={"low_c": 42.0, "high_c": 52.0})
    bench = Bench(site, price=lambda hour: 0.1 if hour in (3, 4) else 0.3, tank_c=48.0)
    bench.controller.memory.disinfections["tank"] = Disinfection(done_at=MONDAY - 6.5 * 24 * HOUR)
    log = bench.run(12)
    hottest = max(log, key=lambda row: row["tank_c"])
    assert 60 <= hottest["tank_c"] <= 63
    assert 3 <= (hottest["time"] - MONDAY) / HOUR <= 5.25
    assert bench.controller.memory.disinfections["tank"].done_at > MONDAY
    assert not any(row["powers"]["tank"] for row in log[66:])


def test_legionella_cycle_that_the_heater_cannot_finish_is_given_up_and_shown():
    bench = Bench(site_of(tank={"low_c": 42.0, "high_c": 52.0}), tank_c=50.0)
    bench.controller.memory.disinfections["tank"] = Disinfection(done_at=MONDAY - 7 * 24 * HOUR)
    for _ in range(100):
        bench.tick()
        bench.tank_c = min(bench.tank_c, 55.0 + len(bench.log) % 2 / 10)
    assert bench.controller.memory.disinfections["tank"].failed
    assert not bench.tick()["tank"].on


def test_away_house_cools_but_is_warm_again_for_the_return():
    bench = Bench(site_of("heat_pump"))
    bench.controller.wish(Wishes(away=Span(start=MONDAY, end=MONDAY + 10 * HOUR)))
    log = bench.run(10)
    assert min(row["room_c"] for row in log) < 19.9
    assert bench.room_c > 19.9


def test_boost_heats_the_tank_now_and_ends_by_itself():
    bench = Bench(site_of("tank"), price=lambda hour: 0.9 if hour < 3 else 0.1, tank_c=60.0)
    assert not bench.run(0.25)[-1]["commands"]["tank"].on
    bench.controller.wish(Wishes(boost_until=bench.time + 3 * HOUR))
    assert bench.tick()["tank"].on
    bench.run(1)
    assert 62 < bench.tank_c < 65
    assert bench.controller.memory.wishes.boost_until is None


def hungry(*names, **keys):
    """In a free hour, with every store low."""
    site = site_of("heat_pump", "battery", *names, tank={"control": "power"}, **keys)
    return Bench(site, price=lambda hour: 0.0 if hour < 3 else 0.5, room_c=19.5, tank_c=44.0, soc=0.1)


def test_operator_limit_from_a_message_is_shared_survives_a_restart_and_expires():
    bench = hungry(tables={"grid_operator": {"longest_h": 0.5}})
    assert bench.run(1 / 12)[-1]["grid_kw"] > 5.5
    bench.controller.set_operator_limit(GridLimit(power_kw=4.2), bench.time)
    bench.restart()
    limited = bench.run(0.5, seconds=60)
    assert max(row["grid_kw"] for row in limited) <= 4.2 + 0.4 + 0.01
    assert min(limited[0]["powers"]["heat_pump"], limited[0]["powers"]["tank"]) > 0.5
    assert bench.run(1 / 12)[-1]["grid_kw"] > 5.0


@pytest.mark.parametrize("silent", ["room", "tank"])
def test_load_on_its_own_control_counts_against_the_operators_limit(silent):
    bench = hungry()
    bench.run(1 / 12)
    bench.spoil = lambda readings: {name: each for name, each in readings.items() if name != silent}
    bench.controller.set_operator_limit(GridLimit(power_kw=4.2), bench.time)
    assert max(row["grid_kw"] for row in bench.run(0.5, seconds=60)[3:]) <= 4.2 + 0.4 + 0.01


def test_fuse_is_held_beside_a_heat_pump_that_chooses_its_own_power():
    site = site_of(heat_pump={"control": "setpoint"}, tank={}, place={"import_limit_kw": 4.5})
    bench = Bench(site, price=lambda hour: 0.05 if hour < 2 else 0.5, room_c=21.0, tank_c=48.0)
    drawn = bench._drawn
    bench._drawn = lambda name, *rest: 3.0 if name == "heat_pump" else drawn(name, *rest)
    assert (
        max(row["grid_kw"] for row in bench.run(0.75, seconds=60)[15:]) <= 4.5
    )  # the tank's first run is over


def test_operator_limit_of_zero_does_not_reach_the_devices_as_zero():
    bench = hungry()
    bench.controller.set_operator_limit(GridLimit(power_kw=0), bench.time)
    powers = bench.run(0.1, seconds=60)[-1]["powers"]
    assert powers["heat_pump"] + powers["tank"] + powers["battery"] == pytest.approx(1.0, abs=0.05)


def test_contact_limits_the_devices_even_while_the_owner_has_paused_control():
    bench = hungry("contact")
    bench.controller.wish(Wishes(paused=True))
    assert set(bench.tick(60).values()) == {None}
    bench.closed = True
    assert max(row["grid_kw"] for row in bench.run(0.25, seconds=60)) <= 4.61
    bench.closed = False
    assert set(bench.tick(60).values()) == {None}


def test_months_peak_is_free_to_use_survives_a_restart_and_resets_with_the_month():
    start = datetime(2024, 1, 31, 22, tzinfo=ZoneInfo("Europe/Copenhagen")).timestamp()
    site = site_of("battery", tables={"tariff": {"peak_per_kw": 80.0}})
    bench = Bench(site, start=start, price=lambda hour: 0.05 if hour < 4 else 0.4, soc=0.1)
    bench.controller.memory.month_peak = MonthPeak(month="2024-01", power_kw=2.5)
    bench.restart()
    january = bench.run(2)
    assert [row["grid_kw"] for row in january] == pytest.approx([2.5] * 24, abs=0.1)
    bench.run(1)
    peak = bench.controller.memory.month_peak
    assert peak.month == "2024-02"
    assert peak.power_kw < 1.0
