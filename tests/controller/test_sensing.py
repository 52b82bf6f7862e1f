from dataclasses import replace

import pytest

from controller.sensing.sampler import Sampler
from controller.sensing.snapshot import Snapshot
from drivers.vocabulary import Command, Reading
from tests.controller.bench import MONDAY, Bench, site_of


def spoiled(name, **values):
    return lambda readings: readings | {name: replace(readings[name], **values)}


def without(name):
    return lambda readings: {each: reading for each, reading in readings.items() if each != name}


@pytest.mark.parametrize(
    ("spoil", "faulty", "word", "released"),
    [
        (without("room"), "room", "no reading", {"heat_pump"}),
        (without("heat_pump"), "heat_pump", "no reading", {"heat_pump"}),
        (without("meter"), "meter", "no reading", {"battery"}),
        (spoiled("room", temperature_c=85.0), "room", "outside", {"heat_pump"}),
        (spoiled("room", temperature_c=33.0), "room", "jumped", {"heat_pump"}),
        (spoiled("tank", temperature_c=float("nan")), "tank", "nan", {"tank"}),
        (spoiled("battery", soc=55.0), "battery", "outside", {"battery"}),
        (spoiled("heat_pump", power_kw=1200.0), "heat_pump", "in W", {"heat_pump"}),
    ],
)
def test_bad_reading_releases_its_device_only_and_is_named(spoil, faulty, word, released):
    bench = Bench(site_of("heat_pump", "tank", "battery"))
    bench.run(0.25)
    bench.spoil = spoil
    commands = bench.run(0.25)[-1]["commands"]
    assert {name for name, command in commands.items() if command is None} == released
    assert word in bench.controller.snapshot.faults[faulty]
    bench.spoil = lambda readings: readings
    assert None not in bench.tick().values()


def test_frozen_thermostat_hands_the_heating_back_before_the_house_is_cold():
    bench = Bench(site_of("heat_pump"), room_c=21.5)
    bench.run(1)
    bench.spoil = spoiled("room", temperature_c=21.2)
    log = bench.run(6)
    assert log[-1]["commands"]["heat_pump"] is None
    assert "frozen" in bench.controller.snapshot.faults["room"]
    assert min(row["room_c"] for row in log) > 19.5


def test_reversed_meter_is_named_and_not_steered_by():
    bench = Bench(site_of("battery", "heat_pump"), soc=0.1, room_c=20.0)
    bench.spoil = lambda readings: readings | {"meter": Reading(power_kw=-bench.grid_kw)}
    assert bench.run(1)[-1]["commands"]["battery"] is None
    assert "reversed" in bench.controller.snapshot.faults["meter"]


def test_samples_are_time_weighted_means_at_any_pace():
    """1 kW for 210 s and 4 kW for 90 s; the room rises 0.1 K every 70 s."""
    sampler, samples = Sampler(site_of("heat_pump")), []
    for number, power_kw in enumerate([9.0, 1.0, 1.0, 1.0, 4.0, 4.0]):
        room_c = 20 + 0.1 * number
        snapshot = Snapshot(
            MONDAY + 70 * number, 70.0, {"meter": Reading(power_kw)}, {}, frozenset(), room_c, 0.0, power_kw
        )
        samples += sampler.add(snapshot, {"heat_pump": Command(power_kw=power_kw)}, lambda time: (3.0, 0.0))
    (sample,) = samples
    assert sample.time == MONDAY + 300
    assert sample.readings["meter"].power_kw == sample.load_kw == pytest.approx((210 + 4 * 90) / 300)
    assert sample.room_c == pytest.approx(20 + 0.1 * 300 / 70)
    assert sample.commands == {"heat_pump": Command(power_kw=1.0)}
