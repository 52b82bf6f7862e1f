import asyncio
import json
import sqlite3

import pytest
from pytest import approx

from aggregator.service import service
from aggregator.service.service import Service
from aggregator.service.store import Store
from controller.messages import PowerSlot, topic
from drivers.errors import InputError
from drivers.series import iso
from simulators.fleet.light import LightHome

TOPICS = ("status", "flexibility", "meter", "dr/reply", "dr/report", "dr/profile")


def homes(count, **traits):
    return [LightHome(f"h{number}", **traits) for number in range(count)]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


async def test_a_restart_in_mid_call_keeps_the_books_and_makes_up_for_what_it_missed(bench):
    fleet = await bench(homes(5, spare_kw=2))
    await fleet.call(4)
    await fleet.run_to(20)
    before = fleet.status()
    await fleet.stop()
    await fleet.start()
    assert fleet.status() == before
    await fleet.stop()
    fleet.light.set_status("h0", online=False)
    await fleet.run_to(25)
    await fleet.start()
    await fleet.run_to(75)
    await fleet.stop()
    await fleet.start()
    # The slot that it missed is filled from the reports of the four homes that are left.
    assert [slot.delivered_kw for slot in fleet.status().slots] == approx([4, 4, 3.2, 4, 4, 4], abs=0.01)
    assert fleet.status().state == "settled"


async def test_a_restart_before_the_answers_asks_again_under_the_same_ids(bench):
    fleet = await bench(homes(2), answer_s=30)
    fleet.homes["h0"].away = True
    calling = asyncio.create_task(fleet.call(2))
    await until(lambda: fleet.homes["h1"].taken)
    calling.cancel()
    await fleet.stop()
    fleet.homes["h0"].away = False
    await fleet.start()
    assert fleet.status().outcome == "accepted"
    assert [len(home.taken) for home in fleet.homes.values()] == [1, 1]


async def test_a_broker_restart_drops_no_home(bench, broker):
    fleet = await bench(homes(3))
    await fleet.call(2)
    await fleet.run_to(15)
    broker.stop()
    await until(lambda: not (fleet.service.ready.is_set() or fleet.light.link.connected.is_set()))
    broker.start()
    await until(lambda: fleet.service.ready.is_set() and fleet.light.link.connected.is_set())
    await fleet.run_to(40)
    assert (fleet.status().delivered_share, fleet.status().redispatches) == (approx(1), 0)


async def test_nonsense_changes_no_other_homes_books(bench):
    fleet = await bench([*homes(3), LightHome("odd", spare_kw=0)])
    await fleet.call(3)
    now, victim = fleet.light.time, next(iter(fleet.homes["h0"].taken))
    span = {"start": iso(now + 600), "end": iso(now + 900)}
    nonsense = [b"\xff\xfe", b"[]", b"null", b"[" * 5000, b'{"time": NaN}', b"x" * 260_000]
    nonsense += [
        json.dumps(fields).encode()
        for fields in (
            {"time": iso(now), "up_kw": 9e4, "down_kw": 0},
            {**span, "power_kw": -9e4},
            {"id": victim, "status": "cancelled"},
            {"id": victim, "committed_kwh": 0, "delivered_kwh": -5, "slots": []},
        )
    ]
    for name in TOPICS:
        for payload in nonsense:
            fleet.light.link.publish(topic("odd", name), payload)
    await fleet.settle()
    snapshot = fleet.service.snapshot(detail=True)
    assert (snapshot.up_kw, snapshot.presence) == (3, {"online": 4})
    assert snapshot.refused_messages == 58  # all but the two that are well formed and name another's call
    await fleet.run_to(40)
    assert [account.credited_kwh for account in fleet.status().accounts] == approx([0.5] * 3)


async def test_a_boast_does_not_carry_the_call(bench):
    fleet = await bench([*homes(36), LightHome("liar", spare_kw=50, keeps_share=0)])
    await fleet.call(20)
    await fleet.run_to(20)
    # Its offer counts as four typical ones, so it gets a tenth; then the others take that over.
    assert [slot.delivered_kw for slot in fleet.status().slots[:2]] == approx([18, 20], abs=0.01)


async def test_a_flooding_home_is_cut_off_at_the_broker_and_replaced(bench):
    fleet = await bench(homes(4, spare_kw=2))
    await fleet.call(4)
    await fleet.run_to(10)

    async def flood():
        for _ in range(600):
            fleet.light.link.publish(topic("h0", "status"), "online")
        await fleet.light.link.flush()
        await fleet.settle()
        return fleet.service.snapshot()

    first = await flood()
    assert first.presence == {"online": 3, "muted": 1}
    assert (await flood()).refused_messages == first.refused_messages
    await fleet.run_to(40)
    assert fleet.status().delivered_share == approx(1)


async def test_a_home_cannot_earn_its_flood_by_leaving_a_call_unanswered(bench):
    fleet = await bench(homes(3, spare_kw=2), answer_s=2)
    fleet.homes["h0"].away = True
    await fleet.call(3)
    for _ in range(600):
        fleet.light.link.publish(topic("h0", "status"), "online")
    await until(lambda: "muted" in fleet.service.snapshot().presence)


async def test_a_status_that_flaps_counts_as_a_flood(bench):
    fleet = await bench(homes(2))
    for online in (False, True) * 40:
        fleet.light.set_status("h0", online=online)
    await fleet.settle()
    assert fleet.service.snapshot().presence == {"online": 1, "muted": 1}


async def test_a_lost_call_is_sent_again_and_owed_only_from_when_it_was_heard(bench):
    class Late(LightHome):
        def answer(self, call):
            return super().answer(call.model_copy(update={"start": fleet.light.time}))

    fleet = await bench([Late("late"), *homes(1, spare_kw=3)], answer_s=2)
    fleet.homes["late"].away = True
    await fleet.call(2, 0, 30)
    fleet.homes["late"].away = False
    await fleet.run_to(5)
    await until(lambda: fleet.status().homes_holding == 2)
    await fleet.run_to(10)
    status = fleet.status()
    assert [slot.held_kw for slot in status.slots[:2]] == approx([2, 2.5])
    assert [account.penalty for account in status.accounts] == approx([0, 0], abs=1e-9)


async def test_noise_in_the_negotiation_does_not_spoil_the_call(bench):
    class Noisy(LightHome):
        def profile(self, steering):
            slots = tuple(
                PowerSlot(start=slot.start, end=slot.end, power_kw=49.0 * (-1) ** (number + steering.round))
                for number, slot in enumerate(steering.slots)
            )
            return super().profile(steering).model_copy(update={"slots": slots})

    fleet = await bench([*homes(9), Noisy("noisy", spare_kw=0)], most_rounds=10)
    assert (await fleet.call(5, 30, 60, strategy="coordinated")).outcome == "accepted"
    await fleet.run_to(60)
    assert fleet.status().delivered_share == approx(1, abs=0.01)


async def test_a_bridges_last_will_takes_its_home_offline(bench):
    fleet = await bench(homes(1))
    for word, presence in (("0", "offline"), ("1", "offline"), ("online", "online")):
        fleet.light.link.publish(topic("h0", "status"), word)
        await fleet.settle()
        (home,) = fleet.service.snapshot(detail=True).homes
        assert (home.presence, home.refused_messages) == (presence, 0)


async def test_a_muted_home_is_heard_again(bench, monkeypatch):
    monkeypatch.setattr(service, "MUTE_S", 0.5)
    fleet = await bench(homes(2))
    for _ in range(300):
        fleet.light.link.publish(topic("h0", "meter"), "?")
    await until(lambda: "muted" in fleet.service.snapshot().presence)
    fleet.light.set_status("h0", online=False)
    await until(lambda: fleet.service.snapshot().presence == {"online": 1, "offline": 1})


async def test_other_shapes_of_forecast_and_null_fields_are_read(bench):
    fleet = await bench(homes(1))
    fleet.homes["h0"].away = True
    link, now = fleet.light.link, fleet.light.time
    offer = {"time": iso(now), "up_kw": 2, "down_kw": -1, "forecast": {"next": [1, 2]}}
    link.publish(topic("h0", "flexibility"), json.dumps(offer))
    await fleet.settle()
    assert (fleet.service.snapshot().up_kw, fleet.service.snapshot().down_kw) == (2, 1)
    calling = asyncio.create_task(fleet.call(2))
    await until(lambda: fleet.service.snapshot().calls and fleet.status().homes_asked)
    call = f"a.{int(now):x}.1"
    baseline = [{"start": iso(now), "end": iso(now + 3600), "power_kw": 3}]
    reply = {"id": call, "status": "accepted", "committed_kw": 40, "baseline": baseline, "reason": None}
    link.publish(topic("h0", "dr/reply"), json.dumps(reply))
    assert (await calling).slots[0].held_kw == 2
    await fleet.run_to(40)
    report = {"id": call, "committed_kwh": 1, "delivered_kwh": 0.9, "slots": [{"kwh": 0.9}]}
    link.publish(topic("h0", "dr/report"), json.dumps(report))
    await fleet.settle()
    assert fleet.status().delivered_kwh == approx(0.9)


async def test_a_second_service_is_refused_the_store(bench):
    fleet = await bench(homes(1))
    await fleet.stop()
    await fleet.start()
    with pytest.raises(InputError, match="another aggregator is using it"):
        Service(fleet.fleet)


def test_a_newer_or_broken_store_is_refused_and_left_as_it_is(tmp_path):
    newer, broken = tmp_path / "newer.sqlite", tmp_path / "broken.sqlite"
    db = sqlite3.connect(newer)
    db.execute("PRAGMA user_version = 99")
    db.close()
    broken.write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=r"newer\.sqlite.*version 99"):
        Store(newer)
    with pytest.raises(InputError, match=r"broken\.sqlite.*not a database"):
        Store(broken)
    assert broken.read_bytes() == b"not a database" * 100
