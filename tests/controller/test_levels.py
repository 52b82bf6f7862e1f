"""A sensor that rests is told from one that has failed."""

from dataclasses import replace

import pytest

from controller.sensing.sensors import Sensors
from controller.site import Site
from drivers.vocabulary import Reading
from tests.controller.bench import HOUR, MONDAY, Bench, site_of

TOWER = {"kind": "pump", "profile": "rig", "control": "power", "max_power_kw": 15.0}
TOWER |= {"max_flow_l_s": 25.0, "area_m2": 110.0, "low_m": 1.0, "high_m": 4.0}


def first_fault_h(site, hours, readings_at):
    """The hour and the text of the first fault, or None."""
    sensors = Sensors(site)
    for step in range(hours * 12):
        readings = {"meter": Reading(power_kw=20.0 + step % 7)} | readings_at(step / 12)
        if faults := sensors.freeze(MONDAY + step / 12 * HOUR, readings, set(), {}).faults:
            return step / 12, faults
    return None


def tower_site():
    table = site_of().model_dump(by_alias=True, exclude_unset=True)
    return Site.model_validate(table | {"devices": table["devices"] | {"tower": TOWER}})


@pytest.mark.parametrize("room_c", [21.0, 20.5])
def test_coarse_room_sensor_may_rest_for_a_day_under_steady_heating(room_c):
    def steady(hour):
        return {"room": Reading(temperature_c=room_c), "heat_pump": Reading(power_kw=1.2 + 0.3 * (hour % 2))}

    assert first_fault_h(site_of("heat_pump"), 26, steady) is None
    assert "frozen" in first_fault_h(site_of("heat_pump"), 60, steady)[1]["room"]


def test_coarse_room_sensor_is_never_taken_for_frozen_in_closed_loop_but_a_frozen_one_is():
    bench = Bench(site_of("heat_pump", tables={"planner": {"horizon_h": 8, "every_minutes": 30}}))
    shown = {}

    def coarse(readings):
        value = shown.get("stuck") or round(2 * bench.room_c) / 2
        return readings | {"room": replace(readings["room"], temperature_c=value)}

    bench.spoil = coarse
    assert all(row["commands"]["heat_pump"] for row in bench.run(24))
    shown["stuck"] = round(2 * bench.room_c) / 2 + 1
    log = bench.run(12)
    assert "frozen" in bench.controller.snapshot.faults["room"]
    assert min(row["room_c"] for row in log) > 17.5


@pytest.mark.parametrize(
    ("power_kw", "outflow_l_s"), [(0.0, 0.0), (4.0, 8.0), (5.0, None)], ids=["idle", "balanced", "unmetered"]
)
def test_steady_tower_is_not_frozen(power_kw, outflow_l_s):
    reading = Reading(power_kw=power_kw, level_m=2.37, outflow_l_s=outflow_l_s)
    assert first_fault_h(tower_site(), 72, lambda _: {"tower": reading}) is None


@pytest.mark.parametrize(("power_kw", "outflow_l_s"), [(0.0, 8.0), (15.0, 2.0)], ids=["draining", "filling"])
def test_tower_whose_level_ignores_its_flows_is_frozen_within_an_hour(power_kw, outflow_l_s):
    reading = Reading(power_kw=power_kw, level_m=2.37, outflow_l_s=outflow_l_s)
    hour, faults = first_fault_h(tower_site(), 3, lambda _: {"tower": reading})
    assert hour <= 1
    assert faults == {"tower": "level_m is frozen at 2.37"}


def test_battery_may_rest_but_not_charge_without_its_charge_rising():
    site = site_of("battery")
    assert first_fault_h(site, 72, lambda _: {"battery": Reading(power_kw=-0.03, soc=0.43)}) is None
    hour, faults = first_fault_h(site, 3, lambda _: {"battery": Reading(power_kw=3.0, soc=0.43)})
    assert hour <= 1
    assert "frozen" in faults["battery"]


def test_sensor_that_thaws_far_from_where_it_froze_is_believed_at_once():
    sensors = Sensors(site_of("room"))

    def faults(step, room_c):
        readings = {"meter": Reading(power_kw=1.0 + step % 3), "room": Reading(temperature_c=room_c)}
        return sensors.freeze(MONDAY + 300 * step, readings, set(), {}).faults

    assert [faults(step, 17.3) for step in range(100)][-1]
    assert not faults(100, 21.4)
