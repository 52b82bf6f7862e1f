"""The why-sentences and the savings, on a home whose figures can be worked out by hand."""

import re
from dataclasses import replace

import pytest

from controller.dashboard.journal import Journal
from controller.dashboard.reasons import reasons
from controller.store import Store
from controller.wishes import Wishes
from tests.controller.bench import HOUR, MONDAY, Bench, site_of


def dear_evening(hour):
    return 0.5 if 17 <= hour % 24 < 21 else 0.25


def why(name, hour, price=dear_evening, **state):
    """The bench's hours count from its start."""
    bench = Bench(site_of(name), MONDAY + hour * HOUR, lambda since: price(since + hour), **state)
    bench.tick()
    return reasons(bench.controller)[name]


def test_sentences_name_the_price_and_the_time_that_the_plan_acts_on():
    assert why("battery", 16, soc=0.1, load_kw=2) == "Charging now: power costs 100 % more from 17:00."
    assert why("heat_pump", 16) == "Heating now: power costs 100 % more from 17:00."
    assert why("battery", 18).startswith("Covering the house")
    assert re.fullmatch(r"Waiting until .*, when power costs 50 % less\.", why("tank", 20, tank_c=63.0))
    assert why("tank", 18, tank_c=40.0) == "Heating now: the water is below 45 °C."


def test_a_flat_price_is_never_given_as_the_reason():
    for name in ("heat_pump", "tank", "battery"):
        assert "cost" not in why(name, 16, lambda hour: 0.25)


def test_a_price_below_zero_is_not_put_in_per_cent():
    assert why("tank", 3, lambda hour: -0.1 if hour < 5 else 0.3) == "Heating now: the price is below zero."


def test_a_call_and_a_lost_sensor_are_named():
    bench = Bench(site_of("battery", "tank"), soc=0.9)
    bench.tick()
    assert bench.call("reduce", 1.0, 0, 1).status == "accepted"
    bench.spoil = lambda readings: {name: each for name, each in readings.items() if name != "tank"}
    bench.run(0.5)
    said = reasons(bench.controller)
    assert said["battery"] == "Discharging: a call asks for less power until 01:05."
    assert said["tank"].startswith("On its own controls: it gives no")


def journalled(tmp_path, *names, dry_run=False, **state):
    site = site_of(
        *names, place={"state_dir": tmp_path}, tables={"planner": {"horizon_h": 16, "every_minutes": 30}}
    )
    bench = Bench(site, price=dear_evening, **state)
    journal = Journal(bench.controller, Store(tmp_path), dry_run)

    def run(hours):
        rows = bench.run(hours)
        samples = bench.controller.take_samples()
        for sample in samples:
            journal.observe(sample)
        return rows, samples

    return bench, journal, run


def test_a_batterys_saving_is_its_arbitrage_less_its_wear(tmp_path):
    # Without PV, a battery on its own control stays empty, so the twin buys the load as it comes.
    bench, journal, run = journalled(tmp_path, "battery", soc=0.1, load_kw=1.0)
    rows = run(24)[0][:-1]
    bill = sum(max(row["grid_kw"], 0) * dear_evening(at // 12) for at, row in enumerate(rows)) / 12
    bill += sum(min(row["grid_kw"], 0) for row in rows) * 0.05 / 12
    own_bill = sum(dear_evening(at // 12) for at in range(len(rows))) / 12
    wear = 0.02 * sum(max(-row["powers"]["battery"], 0) for row in rows) / 12
    left = (bench.soc - 0.1) * 10 * 0.95 * (7 / 24 - 0.02)
    assert own_bill - bill > 0.3
    assert journal.totals.ever.bill == pytest.approx(bill)
    assert journal.totals.ever.saved == pytest.approx(own_bill - bill - wear + left, abs=0.05)


@pytest.mark.parametrize("dry_run", [False, True])
def test_nothing_is_saved_while_nothing_is_steered(tmp_path, dry_run):
    bench, journal, run = journalled(tmp_path, "heat_pump", "tank", "battery", dry_run=dry_run)
    bench.controller.wish(Wishes(paused=not dry_run))
    run(2)
    assert journal.totals.ever.bill > 0 or journal.totals.counters["battery"].negative_kwh > 0
    assert journal.totals.ever.saved == 0


def test_a_sample_counts_once_and_a_fault_costs_only_that_sample(tmp_path, caplog):
    _, journal, run = journalled(tmp_path, "tank")
    last = run(1)[1][-1]
    hours = journal.totals.ever.hours
    journal.observe(last)
    journal.observe(replace(last, time=last.time + 300, commands=None))
    journal.observe(replace(last, time=last.time + 600))
    assert journal.totals.ever.hours == pytest.approx(hours + 1 / 12)
    assert "a sample is missing from the savings" in caplog.text
