import numpy as np
import pytest

from controller.messages import Cancel
from controller.wishes import Wishes
from tests.controller.bench import HOUR, Bench, site_of


def settled(*names, hours=1, **keys):
    changes = {name: keys.pop(name) for name in ("heat_pump", "tank") if name in keys}
    bench = Bench(site_of(*names, **changes), **keys)
    bench.run(hours)
    return bench


def during(bench, reply):
    """The baseline and the plant's own grid power, tick by tick."""
    pairs = [
        (slot.power_kw, row["grid_kw"])
        for row in bench.log
        for slot in reply.baseline
        if slot.start <= row["time"] < slot.end
    ]
    return np.array(pairs).T


@pytest.mark.parametrize(("kind", "sign"), [("reduce", 1), ("increase", -1)])
def test_accepted_call_is_delivered_and_reported_from_the_meter(kind, sign):
    bench = settled("heat_pump", "battery")
    reply = bench.call(kind, 1.5, in_h=1, for_h=1)
    assert (reply.status, reply.committed_kw) == ("accepted", 1.5)
    bench.run(2.25)
    baseline_kw, grid_kw = during(bench, reply)
    assert (sign * (baseline_kw - grid_kw)).min() >= 0.95 * 1.5
    (report,) = bench.controller.take_reports()
    assert report.committed_kwh == pytest.approx(1.5)
    assert report.delivered_kwh == pytest.approx(sign * (baseline_kw - grid_kw).mean(), abs=1e-3)
    assert [slot.power_kw for slot in report.slots] == pytest.approx(grid_kw, abs=1e-3)


@pytest.mark.parametrize("control", ["power", "switch"])
def test_house_is_preheated_in_the_notice_and_stays_warm(control):
    bench = settled(heat_pump={"control": control}, hours=4, outdoor_c=-6.0, room_c=20.3)
    before_c = bench.room_c
    reply = bench.call("reduce", 5.0, in_h=3, for_h=1)
    assert reply.status == "partial"
    assert 0.2 < reply.committed_kw < 1.6  # the heat pump's whole draw
    assert bench.run(3)[-1]["room_c"] > before_c + 0.2
    bench.run(2)
    baseline_kw, grid_kw = during(bench, reply)
    assert (baseline_kw - grid_kw).mean() >= reply.committed_kw
    assert min(row["room_c"] for row in bench.log) >= 19.98


def test_home_with_nothing_to_give_declines():
    bench = settled("heat_pump", room_c=16.0)
    reply = bench.call("reduce", 1.0, in_h=0, for_h=1)
    assert (reply.status, reply.committed_kw) == ("declined", 0.0)
    assert "comfort" in reply.reason
    assert bench.tick()["heat_pump"].power_kw == pytest.approx(3.0)


def test_commitment_is_no_more_than_the_battery_holds():
    bench = settled("battery", hours=0.25, soc=0.4)
    reply = bench.call("reduce", 4.0, in_h=0, for_h=2)
    assert reply.status == "partial"
    assert reply.committed_kw * 2 < 0.3 * 10 * 0.95
    bench.run(2.1)
    baseline_kw, grid_kw = during(bench, reply)
    assert (baseline_kw - grid_kw).min() >= 0.95 * reply.committed_kw


def test_feedback_holds_a_limit_against_a_load_that_was_not_forecast():
    bench = settled("battery", price=lambda hour: 0.1 if hour < 4 else 0.4, soc=0.9)
    assert bench.call("limit", 1.0, in_h=0, for_h=0.5).status == "accepted"
    bench.run(0.1, seconds=10)
    bench.load_kw = 3.5
    log = bench.run(0.4, seconds=10)
    assert max(row["grid_kw"] for row in log[1:]) <= 1.0
    bench.tick()
    assert max(slot.power_kw for slot in bench.controller.take_reports()[0].slots) <= 1.0


def test_limit_that_cannot_be_kept_is_answered_with_the_cap_that_can():
    bench = settled(
        "heat_pump", "battery", hours=0.1, price=lambda hour: 0.1 if hour < 2 else 0.5, room_c=16.0, soc=0.1
    )
    reply = bench.call("limit", 1.0, in_h=0, for_h=1)
    assert reply.status == "partial"
    assert 2.5 < reply.committed_kw < max(slot.power_kw for slot in reply.baseline)
    assert max(row["grid_kw"] for row in bench.run(1)) <= 1.02 * reply.committed_kw


def test_limit_that_would_lower_nothing_is_declined():
    assert settled("heat_pump", room_c=16.0).call("limit", 1.0, in_h=0, for_h=1).status == "declined"


def test_call_that_begins_between_two_ticks_is_not_overpromised():
    bench = settled("battery", soc=0.9)
    reply = bench.call("reduce", 8.0, in_h=-1 / 12, for_h=0.25)
    bench.run(0.25)
    baseline_kw, grid_kw = during(bench, reply)
    assert len(grid_kw) == 3
    assert 2.0 < reply.committed_kw <= (baseline_kw - grid_kw).mean()


def test_short_notice_is_not_met_by_a_spike_far_above_the_call():
    bench = settled("battery", soc=0.1)
    bench.call("reduce", 1.0, in_h=1 / 6, for_h=1)
    assert max(row["grid_kw"] for row in bench.run(1 / 6)) < 1.0  # meeting it would take 5.4 kW


def test_rebound_cap_of_an_increase_does_not_block_a_later_reduce():
    bench = settled("battery", soc=0.6)
    assert bench.call("increase", 1.0, in_h=0.25, for_h=0.25).status == "accepted"
    bench.run(1)
    reply = bench.call("reduce", 3.0, in_h=0.5, for_h=0.5, call_id="b")
    assert reply.status == "accepted"
    bench.run(1)
    baseline_kw, grid_kw = during(bench, reply)
    assert (baseline_kw - grid_kw).min() >= 0.95 * 3.0


def test_sg_ready_unit_is_told_to_start_for_an_increase():
    bench = settled(heat_pump={"control": "sg_ready"}, room_c=21.0, outdoor_c=8.0)
    assert bench.call("increase", 1.0, in_h=0.5, for_h=0.25).committed_kw > 0.5
    assert [row["commands"]["heat_pump"].sg_ready for row in bench.run(0.75)[-3:]] == [4, 4, 4]


def test_energy_for_a_call_is_spread_so_that_it_makes_no_spike_before_or_after():
    """With a cheap hour on each side, the cheapest way would be to charge at 5 kW in both."""

    def price(hour):
        return 0.24 if hour in (3, 6) else 0.25

    called, twin = (
        settled("heat_pump", "battery", price=price, soc=0.1, room_c=20.3, outdoor_c=-4.0) for _ in range(2)
    )
    reply = called.call("reduce", 0.8, in_h=4, for_h=1)
    assert reply.status == "accepted"
    peaks_kw = [max(row["grid_kw"] for row in bench.run(7)) for bench in (called, twin)]
    assert peaks_kw[0] <= peaks_kw[1] + 0.7  # the call's energy and its margin, over four hours


def test_same_id_gets_the_same_reply_and_baseline_after_a_restart():
    bench = settled("battery", soc=0.9)
    reply = bench.call("reduce", 1.0, in_h=0.25, for_h=1)
    bench.run(0.75)
    bench.restart()
    bench.tick()
    assert bench.call("increase", 3.0, in_h=5, for_h=1) == reply
    bench.run(0.75)
    (report,) = bench.controller.take_reports()
    assert report.delivered_kwh >= 0.99 * report.committed_kwh == pytest.approx(0.99)
    assert all(slot.power_kw is not None for slot in report.slots)


def test_calls_in_one_direction_stack_and_opposed_ones_are_declined():
    bench = settled("battery", soc=0.95)
    first = bench.call("reduce", 1.0, in_h=0.5, for_h=0.5)
    second = bench.call("reduce", 1.0, in_h=0.5, for_h=0.5, call_id="b")
    third = bench.call("increase", 1.0, in_h=0.75, for_h=0.5, call_id="c")
    assert (second.status, third.status) == ("accepted", "declined")
    assert "'a'" in third.reason
    bench.run(1.1)
    baseline_kw, grid_kw = during(bench, first)
    assert (baseline_kw - grid_kw).min() >= 2.0


def test_cancel_ends_a_call_and_reports_the_part_that_ran():
    bench = settled("battery", soc=0.9)
    bench.call("reduce", 2.0, in_h=0, for_h=1)
    bench.run(0.5)
    assert bench.controller.answer(Cancel(id="a"), bench.time).status == "cancelled"
    assert bench.run(0.25)[-1]["grid_kw"] > -0.05
    (report,) = bench.controller.take_reports()
    assert report.committed_kwh == pytest.approx(1.0)
    assert bench.controller.answer(Cancel(id="unknown"), bench.time).status == "invalid"


def test_slots_without_a_meter_count_as_not_delivered():
    bench = settled("battery", soc=0.9)
    bench.call("reduce", 1.0, in_h=0, for_h=1, penalty_per_kwh=2.0)
    bench.run(0.5 + 1 / 12)
    bench.spoil = lambda readings: {name: each for name, each in readings.items() if name != "meter"}
    bench.run(0.5)
    (report,) = bench.controller.take_reports()
    assert [slot.power_kw is None for slot in report.slots] == [False] * 6 + [True] * 6
    assert report.penalty == pytest.approx(2.0 * 0.5, abs=0.01)
    assert "meter" in bench.call("reduce", 1.0, in_h=1, for_h=1, call_id="b").reason


@pytest.mark.parametrize(
    ("in_h", "status", "word"), [(-3, "invalid", "old"), (40, "declined", "horizon")], ids=["past", "far"]
)
def test_call_outside_the_horizon_is_refused_by_name(in_h, status, word):
    reply = settled("battery", hours=0.1).call("reduce", 1.0, in_h=in_h, for_h=1)
    assert reply.status == status
    assert word in reply.reason


def test_paused_home_declines_and_offers_nothing():
    bench = settled("battery", hours=0.1)
    bench.controller.wish(Wishes(paused=True))
    assert bench.tick() == {"battery": None}
    assert "paused" in bench.call("reduce", 1.0, in_h=1, for_h=1).reason
    assert bench.controller.flexibility().up_kw == 0


def test_baseline_is_the_plan_from_before_the_call():
    bench = settled("heat_pump", "battery", price=lambda hour: 0.1 if hour == 2 else 0.4)
    plan = bench.controller.plan
    reply = bench.call("reduce", 1.0, in_h=0.5, for_h=1)
    edges = np.array([reply.baseline[0].start, reply.baseline[-1].end])
    assert np.diff(edges) == HOUR
    energy_kwh = sum(slot.power_kw * (slot.end - slot.start) / HOUR for slot in reply.baseline)
    assert energy_kwh == pytest.approx(plan.horizon.means(plan.grid_kw, edges)[0], abs=1e-3)
    assert energy_kwh > 2
