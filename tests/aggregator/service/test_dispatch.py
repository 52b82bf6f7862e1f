import asyncio
import json

import pytest
from pytest import approx

from controller.messages import Profile, Rank, Reply, topic
from drivers.errors import InputError
from drivers.series import iso
from simulators.fleet.light import LightHome


class Declining(LightHome):
    def answer(self, call):
        return Reply(id=call.id, status="declined")


def homes(count, **traits):
    return [LightHome(f"h{number}", **traits) for number in range(count)]


def ranked(*margins_k):
    return [LightHome(f"h{n}", rank=Rank(above_low_k=k, below_high_k=2 - k)) for n, k in enumerate(margins_k)]


async def test_proportional_shares_follow_the_offers_and_are_settled_from_meters(bench):
    fleet = await bench([LightHome("big", spare_kw=3), LightHome("small", spare_kw=1, keeps_share=0.5)])
    assert fleet.service.snapshot().up_kw == 4
    assert (await fleet.call(4, penalty_per_kwh=2, payment_per_kwh=0.4)).outcome == "accepted"
    await fleet.run_to(75)
    status = fleet.status()
    assert status.state == "settled"
    assert [slot.delivered_kw for slot in status.slots] == approx([3.5] * 6)
    assert status.delivered_share == approx(3.5 / 4)
    books = {a.home: (a.committed_kwh, a.credited_kwh, a.penalty, a.source) for a in status.accounts}
    assert books == {"big": approx((1.5, 1.5, 0, "meter")), "small": approx((0.5, 0.25, 0.5, "meter"))}
    assert {a.home: a.payment for a in status.accounts} == approx({"big": 0.6, "small": 0.1})


async def test_a_later_call_is_split_by_the_offers_for_its_hour_and_length(bench):
    fleet = await bench(homes(2, spare_kw=9))
    now = fleet.light.time
    for name, by_hour_kw in (("h0", (6, 2, 6)), ("h1", (2, 6, 2))):
        forecast = [
            {
                "time": iso(now + 3600 * hour),
                **dict.fromkeys(("up_kw", "down_kw"), 9),
                "holds": [
                    {"minutes": 15, "up_kw": 9, "down_kw": 9},
                    {"minutes": 30, "up_kw": up_kw, "down_kw": 9},
                ],
            }
            for hour, up_kw in enumerate(by_hour_kw)
        ]
        offer = {"time": iso(now), "up_kw": 9, "down_kw": 9, "forecast": forecast}
        fleet.light.link.publish(topic(name, "flexibility"), json.dumps(offer))
    await fleet.settle()
    await fleet.call(4, 70, 100)
    assert fleet.reduced_kw(70) == approx({"h0": 1, "h1": 3})


@pytest.mark.parametrize(("kind", "expected_kw"), [("reduce", [0, 1, 0.5]), ("increase", [-1, 0, -0.5])])
async def test_partial_takes_the_homes_with_most_comfort_to_spare(bench, kind, expected_kw):
    fleet = await bench(ranked(0.2, 1.8, 1.0))
    await fleet.call(1.5, strategy="partial", kind=kind)
    assert list(fleet.reduced_kw(10).values()) == approx(expected_kw)


async def test_full_takes_all_that_every_home_has(bench):
    fleet = await bench(homes(3))
    await fleet.call(1, strategy="full")
    await fleet.run_to(30)
    assert list(fleet.reduced_kw(30).values()) == approx([1, 1, 1])


async def test_what_a_home_declines_goes_to_the_others(bench):
    fleet = await bench([*homes(2, spare_kw=2), LightHome("boaster", spare_kw=0, offer_kw=2)])
    assert (await fleet.call(3)).committed_kw == 3
    assert fleet.reduced_kw(10) == approx({"h0": 1.5, "h1": 1.5, "boaster": 0})


async def test_the_fleet_commits_only_what_leaves_its_headroom(bench):
    fleet = await bench(homes(5), headroom=0.25)
    status = await fleet.call(20)
    assert (status.outcome, status.committed_kw) == ("partial", approx(4))
    assert (await fleet.call(1, id="b")).outcome == "declined"


@pytest.mark.parametrize("last_will", [True, False])
async def test_a_tenth_dropping_out_is_made_up_from_the_next_slot(bench, last_will):
    fleet = await bench(homes(20))
    await fleet.call(16)
    await fleet.run_to(15)
    for name in ("h0", "h1"):
        fleet.homes[name].away = True
        if last_will:
            fleet.light.set_status(name, online=False)
    await fleet.run_to(40)
    status = fleet.status()
    assert [slot.delivered_kw for slot in status.slots] == approx([16, 14.4, 16, 16, 16, 16], abs=0.01)
    assert sum(fleet.reduced_kw(20).values()) == approx(16, abs=0.01)
    assert status.redispatches == 1
    assert {a.home: a.unmetered_kwh for a in status.accounts}["h0"] == approx(0.8 * 25 / 60)


async def test_a_home_that_falls_short_is_made_up_for_and_not_asked_again(bench):
    fleet = await bench([*homes(3, spare_kw=2), LightHome("idle", spare_kw=2, keeps_share=0)])
    await fleet.call(4)
    await fleet.run_to(40)
    assert [slot.delivered_kw for slot in fleet.status().slots] == approx([3, 4, 4, 4, 4, 4], abs=0.01)
    assert len(fleet.homes["idle"].taken) == 1


async def test_while_the_fleet_is_short_a_home_that_declined_is_asked_in_every_slot(bench):
    fleet = await bench([*homes(2), LightHome("busy", spare_kw=0)])
    await fleet.call(2, end=60)
    await fleet.run_to(10)
    fleet.light.set_status("h0", online=False)
    await fleet.run_to(25)
    fleet.homes["busy"].spare_kw = 1
    await fleet.run_to(30)
    assert fleet.reduced_kw(30) == approx({"h0": 0, "h1": 1, "busy": 1})


async def test_replacements_are_given_back_when_the_homes_return(bench):
    fleet = await bench(homes(4, spare_kw=3))
    await fleet.call(4, end=60)
    await fleet.run_to(15)
    for online, minute in ((False, 25), (True, 45)):
        for name in ("h0", "h1"):
            fleet.light.set_status(name, online=online)
        await fleet.run_to(minute)
    assert len(fleet.homes["h2"].taken) == 2
    assert list(fleet.reduced_kw(45).values()) == approx([1, 1, 1, 1])


async def test_a_home_that_never_answers_holds_up_nothing(bench):
    fleet = await bench(homes(3, spare_kw=2), answer_s=2)
    fleet.homes["h0"].away = True
    assert (await fleet.call(3)).outcome == "accepted"
    assert fleet.reduced_kw(10) == approx({"h0": 0, "h1": 1.5, "h2": 1.5})


async def test_coordinated_gives_more_to_the_home_that_shifts_cheaply(bench):
    cheap, dear = LightHome("cheap", spare_kw=3, stiffness=0.1), LightHome("dear", spare_kw=3, stiffness=0.3)
    fleet = await bench([cheap, dear], most_rounds=60)
    status = await fleet.call(2, 30, 60, strategy="coordinated", peak_kw=20)
    # Quadratic costs have their optimum at shares in inverse proportion to the stiffness.
    assert fleet.reduced_kw(30) == approx({"cheap": 1.5, "dear": 0.5}, abs=0.1)
    assert 1 < status.rounds < 60
    assert cheap.steering is None


async def test_coordinated_steers_the_rebound_under_the_fleets_cap(bench):
    fleet = await bench(homes(4, spare_kw=4), most_rounds=60)
    await fleet.call(4, 30, 60, strategy="coordinated", peak_kw=15)
    # Unsteered, 2 kWh would come back in one quarter hour, at 20 kW.
    plans = [home.profile(home.steering).slots for home in fleet.homes.values()]
    totals_kw = [sum(slot.power_kw for slot in slots) for slots in zip(*plans, strict=True)]
    assert totals_kw[2:5] == approx([8, 8, 15], abs=0.15)
    assert max(totals_kw) < 15.15
    assert fleet.status().planned_peak_kw == approx(15, abs=0.15)
    caps_kw = [taken.call.peak_kw for home in fleet.homes.values() for taken in home.taken.values()]
    assert sum(caps_kw) == approx(15, abs=0.15)


async def test_capping_the_rebound_does_not_push_other_homes_load_into_the_call(bench):
    others = [Declining(f"d{number}", spare_kw=4, offer_kw=0) for number in range(2)]
    fleet = await bench([*homes(2, spare_kw=4), *others], most_rounds=60)
    await fleet.call(4, 30, 60, strategy="coordinated", peak_kw=14.2)
    plans = [home.profile(home.steering).slots for home in fleet.homes.values()]
    totals_kw = [sum(slot.power_kw for slot in slots) for slots in zip(*plans, strict=True)]
    assert max(totals_kw[2:4]) < 12 - 4 + 0.15


@pytest.mark.parametrize(("peak_kw", "steered"), [(16.2, False), (15, True)])
async def test_the_homes_margin_is_neither_steered_against_nor_filled_with_load(bench, peak_kw, steered):
    class Careful(LightHome):
        def profile(self, steering):
            """It plans to go twice as far as it has promised."""
            slots = [
                s.model_copy(update={"power_kw": s.power_kw + self.committed_change_kw(s.start, s.end)})
                for s in super().profile(steering).slots
            ]
            return Profile(id=steering.id, round=steering.round, slots=slots)

    careful = [Careful(f"c{number}", base_kw=5, spare_kw=4) for number in range(2)]
    others = [Declining(f"d{number}", spare_kw=4, offer_kw=0) for number in range(2)]
    fleet = await bench([*careful, *others], most_rounds=60)
    await fleet.call(2, 30, 60, strategy="coordinated", peak_kw=peak_kw)
    # Without the call the fleet draws 16 kW, so only the lower cap needs steering whatever the margin.
    assert [home.steering is not None for home in others] == [steered] * 2
    if steered:
        assert sum(home.profile(home.steering).slots[2].power_kw - home.base_kw for home in others) < 0.15


async def test_the_status_says_when_the_cap_gives_way_to_the_call(bench):
    fleet = await bench(homes(4, spare_kw=4), most_rounds=60)
    status = await fleet.call(4, 30, 60, strategy="coordinated", peak_kw=13)
    # 2 kWh must come back in the hour around the call, on top of 12 kW.
    assert status.committed_kw == 4
    assert (status.peak_cap_kw, status.planned_peak_kw > 13.9) == (13, True)


async def test_homes_that_offer_little_are_asked_to_cover_for_a_large_one(bench):
    fleet = await bench([*homes(9, offer_kw=0.1), LightHome("large", spare_kw=4)])
    assert (await fleet.call(4)).outcome == "accepted"
    await fleet.run_to(15)
    fleet.light.set_status("large", online=False)
    await fleet.run_to(25)
    assert sum(fleet.reduced_kw(20).values()) >= 3.99


async def test_the_fleet_promises_only_what_outlasts_the_loss_of_its_largest_homes(bench):
    fleet = await bench([*homes(9), LightHome("large", spare_kw=4)])
    assert (await fleet.call(13)).committed_kw == approx(9, abs=0.01)


async def test_the_promise_is_covered_even_where_only_two_homes_can_give(bench):
    fleet = await bench([*homes(8, spare_kw=0), LightHome("small"), LightHome("large", spare_kw=4)])
    assert (await fleet.call(5)).committed_kw == approx(1, abs=0.01)


async def test_a_large_fleet_negotiates_with_a_sample_and_calls_all(bench):
    fleet = await bench(homes(6), most_steered_homes=2)
    status = await fleet.call(3, strategy="coordinated", peak_kw=30)
    assert (status.outcome, status.homes_holding) == ("accepted", 6)
    await fleet.run_to(15)
    assert fleet.status().power[0].forecast_kw == 6


async def test_coordinated_calls_homes_that_do_not_negotiate_and_settles_their_reports(bench):
    fleet = await bench([*homes(3), LightHome("foreign", basic=True, keeps_share=0.8)], answer_s=2)
    assert (await fleet.call(2, strategy="coordinated", peak_kw=20)).outcome == "accepted"
    await fleet.run_to(20)
    assert fleet.status().slots[0].unmetered_kw == approx(0.5, abs=0.02)
    await fleet.run_to(40)
    account = next(account for account in fleet.status().accounts if account.home == "foreign")
    assert (account.source, account.credited_kwh) == ("report", approx(0.8 * 0.25, abs=0.01))
    assert fleet.status().redispatches == 0


async def test_a_staggered_release_lets_the_coldest_home_go_first(bench):
    fleet = await bench(ranked(0.2, 1.8, 1.0))
    await fleet.call(3, release_minutes=30)
    await fleet.run_to(45)
    holds = {
        home.id: ((taken.call.end - taken.call.start) / 60, taken.call.power_kw)
        for home in fleet.homes.values()
        for taken in home.taken.values()
        if taken.call.kind == "limit"
    }
    assert holds == {"h2": (10, 2), "h1": (20, 2)}
    assert fleet.status().committed_kwh == approx(1.5)


async def test_metrics_after_a_call_are_those_worked_by_hand(bench):
    fleet = await bench(ranked(1.5, -0.5))
    await fleet.run_to(15)
    await fleet.call(1, 15, 45, strategy="partial")
    await fleet.run_to(45)
    fleet.homes["h0"].base_kw = 4.2
    fleet.homes["h0"].rank = Rank(above_low_k=-0.3, below_high_k=2.3)
    await fleet.run_to(60)
    fleet.homes["h0"].base_kw = 3
    await fleet.run_to(80)
    # Forecast 6 kW for an hour. 0.5 kWh is given, and 0.3 kWh comes back at a peak of 7.2 kW.
    expected = {
        "ppr": 0.2,
        "coincidence_factor": 1,
        "cmr": 0.5,
        "epr": 0.6,
        "tecr": -0.2 / 6,
        "idp": 0.5,
        "add": 30,
        "apc": 1,
        "pocv": 0.5,  # the other home was as cold before
    }
    assert fleet.status().metrics.model_dump() == approx(expected)


async def test_stacked_calls_do_not_count_the_same_power_twice(bench):
    fleet = await bench(homes(2))
    await fleet.call(1, 10, 40)
    await fleet.call(0.6, 10, 25, id="b")
    with pytest.raises(InputError, match="goes the other way"):
        await fleet.call(1, id="c", kind="increase")
    await fleet.run_to(80)
    assert [slot.delivered_kw for slot in fleet.status("a").slots] == approx([1] * 6)
    assert [slot.delivered_kw for slot in fleet.status("b").slots] == approx([0.6] * 3)


async def test_a_cancelled_call_frees_the_homes_and_is_settled_for_the_part_run(bench):
    fleet = await bench(homes(2))
    await fleet.call(2, strategy="coordinated")
    await fleet.run_to(25)
    assert (await fleet.service.cancel("a")).outcome == "cancelled"
    await fleet.run_to(60)
    assert sum(fleet.reduced_kw(25).values()) == 0
    assert fleet.homes["h0"].steering.slots == ()
    status = fleet.status()
    assert (status.state, status.committed_kwh, status.delivered_kwh) == ("settled", approx(0.5), approx(0.5))


async def test_a_cancel_waits_for_no_absent_home_and_reaches_it_on_its_return(bench):
    fleet = await bench(homes(2), answer_s=600)  # longer than the rig's patience
    await fleet.call(2)
    fleet.light.set_status("h0", online=False)
    await fleet.run_to(5)
    cancelling = asyncio.create_task(fleet.service.cancel("a"))
    await fleet.run_to(15)
    assert (await cancelling).outcome == "cancelled"
    fleet.light.set_status("h0", online=True)
    await fleet.run_to(25)
    assert fleet.reduced_kw(30) == {"h0": 0, "h1": 0}


async def test_the_same_order_again_asks_no_home_again(bench):
    fleet = await bench(homes(2))
    assert await fleet.call(1) == await fleet.call(1)
    assert len(fleet.homes["h0"].taken) == 1
    with pytest.raises(InputError, match="another call named 'a'"):
        await fleet.call(2)
    with pytest.raises(InputError, match="is past"):
        await fleet.call(1, -30, -5, id="b")
