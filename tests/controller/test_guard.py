import numpy as np
import pytest

from controller.guard import Guard
from controller.memory import Memory
from controller.sensing.snapshot import Snapshot
from drivers.vocabulary import Command, Reading
from tests.controller.bench import MONDAY, site_of, spells


def seen(time=MONDAY, room_c=21.0, tank_c=55.0, soc=0.5, lost=()):
    readings = {"tank": Reading(temperature_c=tank_c), "battery": Reading(soc=soc)}
    return Snapshot(time, 300.0, readings, {}, frozenset(lost), room_c, 0.0, 0.0)


@pytest.mark.parametrize(
    ("name", "wanted", "state", "expected"),
    [
        ("heat_pump", Command(power_kw=0.0), {"room_c": 6.5}, Command(power_kw=3.0)),
        ("heat_pump", Command(power_kw=2.0, cooling=True), {"room_c": 6.5}, Command(power_kw=3.0)),
        ("heat_pump", Command(power_kw=2.0), {"room_c": 25.5}, Command(power_kw=0.0)),
        ("heat_pump", Command(power_kw=40.0), {}, Command(power_kw=3.0)),
        ("heat_pump", Command(power_kw=0.1), {}, Command(power_kw=0.6)),
        ("heat_pump", Command(power_kw=float("nan")), {}, None),
        ("battery", Command(mode="power", power_kw=float("nan")), {}, None),
        ("heat_pump", Command(power_kw=1.0), {"room_c": None}, None),
        ("heat_pump", Command(power_kw=1.0), {"lost": ["heat_pump"]}, None),
        ("tank", Command(on=True), {"tank_c": 67.5}, Command(on=False)),
        ("tank", Command(on=False), {"tank_c": 4.0}, Command(on=True)),
        ("battery", Command(mode="power", power_kw=9.0), {}, Command(mode="power", power_kw=5.0)),
        ("battery", Command(mode="power", power_kw=-3.0), {"soc": 0.1}, Command(mode="power", power_kw=0.0)),
        ("battery", Command(mode="auto"), {"soc": 0.05}, Command(mode="no_discharge")),
        ("battery", Command(mode="auto"), {"soc": 0.97}, Command(mode="no_charge")),
        ("roof", Command(limit_kw=-1.0), {}, Command(limit_kw=0.0)),
    ],
)
def test_guard_overrules_what_would_break_a_limit(name, wanted, state, expected):
    guard = Guard(site_of("tank", "battery", "roof", heat_pump={"min_power_kw": 0.6}), Memory())
    commands = guard.check({name: wanted}, seen(**state))
    assert commands == {"heat_pump": None, "tank": None, "battery": None, "roof": None, name: expected}


def test_sg_ready_rules_hold_whatever_is_asked():
    guard, random = Guard(site_of(heat_pump={"control": "sg_ready"}), Memory()), np.random.default_rng(1)
    log = []
    for time in MONDAY + 300.0 * np.arange(3 * 288):
        wanted = Command(sg_ready=int(random.choice([1, 2, 3, 4], p=[0.97, 0.01, 0.01, 0.01])))
        log.append(
            {"time": time, "state": guard.check({"heat_pump": wanted}, seen(time))["heat_pump"].sg_ready}
        )
    held = spells(log, lambda row: row["state"])
    assert min(seconds for _, seconds in held) >= 600
    assert max(seconds for state, seconds in held if state == 1) == 7200
    starts = np.array(
        [
            row["time"]
            for n, row in enumerate(log)
            if row["state"] == 1 and (not n or log[n - 1]["state"] != 1)
        ]
    )
    assert len(starts) >= 7
    assert (starts[3:] - starts[:-3]).min() > 86400


def test_guard_holds_run_and_rest_times_against_the_plan():
    keys = {"control": "switch", "min_run_minutes": 20, "min_rest_minutes": 15}
    guard = Guard(site_of(heat_pump=keys), Memory())
    wishes = [(0, True), (19, False), (20, False), (34, True), (35, True)]
    commands = [guard.check({"heat_pump": Command(on=on)}, seen(MONDAY + 60 * at)) for at, on in wishes]
    assert [each["heat_pump"].on for each in commands] == [True, True, False, False, True]
