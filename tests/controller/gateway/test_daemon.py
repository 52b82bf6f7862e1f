"""`hearthflex run` on the system clock, under every fault of its machine."""

import asyncio
import contextlib
import json
import random
import socket
import sys
import threading
import time
import uuid
from datetime import datetime

import pytest

from controller.daemon import Daemon
from controller.gateway import feeds
from controller.tariff import Tariff
from drivers.devices import lease
from drivers.series import DAY, HOUR, iso
from drivers.vocabulary import Command
from tests.controller.gateway.live import call, live_home

ON = Command(on=True)


@pytest.fixture
async def live(tmp_path):
    async with live_home(tmp_path) as running:
        yield running


@pytest.fixture
def service_manager(monkeypatch):
    """Gives a function that returns what the daemon has told systemd since it was last asked."""
    name = f"hearthflex-test-{uuid.uuid4().hex}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as channel:
        channel.bind(f"\0{name}")

        def told():
            words = []
            with contextlib.suppress(BlockingIOError):
                while True:
                    words.append(channel.recv(100).decode())
            return words

        yield told


@contextlib.asynccontextmanager
async def in_this_process(live):
    daemon, stop = Daemon(live.virtual.site), asyncio.Event()
    running = asyncio.create_task(daemon.run(stop))
    try:
        yield daemon
    finally:
        stop.set()
        await running


def seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()


async def test_it_controls_tells_systemd_and_hands_everything_back_on_sigterm(live, service_manager):
    await live.start()
    await live.controlling()
    assert (live.command("heat_pump"), live.state()["mode"]) == (ON, "planning")
    assert (await live.until(service_manager))[0] == "READY=1"
    assert set(await live.until(service_manager)) == {"WATCHDOG=1"}
    service_manager()
    assert await asyncio.to_thread(live.gateway.stop) == 0
    assert service_manager()[-1] == "STOPPING=1"
    assert live.virtual.devices.commands() == {"heat_pump": None, "battery": None}
    await live.until(lambda: live.heard["status"][-1:] == [b"offline"])
    assert (live.state()["mode"], live.heard["flexibility"][-1]["up_kw"]) == ("released", 0)


async def test_dry_run_plans_but_writes_nothing_and_promises_nothing(tmp_path):
    async with live_home(tmp_path, "--dry-run") as live:
        await live.start()
        await live.until(lambda: live.state("heat_pump").get("command") == {"on": True})
        assert live.state()["mode"] == "dry_run"
        assert (await live.ask(call("a")))["status"] == "declined"
        live.virtual.publish("dr/steer", json.dumps({"id": "s", "slots": [call("a")]}))
        assert (await live.until(lambda: live.heard["dr/profile"]))[0]["slots"] == []
        assert await asyncio.to_thread(live.gateway.stop) == 0
        assert not any(box.writes for box in live.virtual.devices.boxes.values())


async def test_kill_9_keeps_the_answered_call_its_baseline_and_the_run_timer(live):
    await live.start()
    await live.controlling()
    reply = await live.ask(asked := call("a"))
    live.gateway.kill()
    assert (reply["status"], bool(reply["baseline"])) == ("accepted", True)

    live.plant.room_c = 30.0  # only the run that has begun can keep the heat pump on now
    live.plant.history.clear()
    await live.start()
    assert await live.ask(asked) == reply
    await live.until(lambda: live.state()["room_c"] == 30)
    assert live.state("heat_pump")["command"] == {"on": True}
    assert [(each["id"], each["status"]) for each in live.state()["calls"]] == [("a", "accepted")]
    assert all(commands["heat_pump"] == ON for commands in live.plant.history)

    live.gateway.kill()
    release = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "hearthflex", "release", live.virtual.site.site.state_dir.with_name("site.toml")
    )
    assert (await release.wait(), live.command("heat_pump")) == (0, None)


async def test_without_the_broker_the_room_is_unknown_and_afterwards_calls_are_answered_again(live):
    await live.start()
    await live.controlling()
    live.broker.stop()
    await live.until(lambda: live.command("heat_pump") is None)
    live.heard.clear()
    live.broker.start()
    await live.controlling()
    await live.until(lambda: live.heard["plan"] and live.heard["status"][-1:] == [b"online"])
    assert (await live.ask(call("a")))["status"] == "accepted"


async def test_on_a_full_disk_control_goes_on_old_promises_hold_and_no_new_one_is_made(live):
    await live.start()
    await live.controlling()
    promise = await live.ask(first := call("a"))
    await asyncio.to_thread(live.gateway.stop)
    live.gateway.afflict(disk_full=True)
    await live.start()
    await live.controlling()
    assert await live.ask(first) == promise
    refusal = await live.ask(call("b", in_s=3600))
    assert (refusal["status"], "cannot be stored" in refusal["reason"]) == ("declined", True)
    await live.until(lambda: "the store cannot be written" in str(live.state()["warnings"]))
    live.gateway.afflict()
    assert (await live.ask(call("c", in_s=3600)))["status"] == "accepted"
    await live.until(lambda: live.state()["warnings"] == [])


async def test_corrupt_database_is_set_aside_and_no_promise_goes_with_it(live, tmp_path):
    await live.start()
    await live.controlling()
    promise = await live.ask(asked := call("a"))
    live.gateway.corrupt_database(random.Random(0))
    await live.start()
    assert await live.ask(asked) == promise
    await live.controlling()
    assert live.logged("is damaged")
    assert (tmp_path / "state/hearthflex.sqlite.damaged").exists()


async def test_no_plan_on_a_clock_in_1970_and_a_new_one_after_each_jump(live):
    live.gateway.afflict(clock_error_s=DAY - time.time())
    await live.start()
    await live.until(lambda: "cannot be right" in str(live.state()["reason"]))
    assert (live.heard["plan"], live.command("heat_pump")) == ([], None)
    assert (await live.ask(asked := call("a")))["status"] == "declined"

    live.gateway.afflict()
    await live.controlling()
    await live.until(lambda: live.state("meter")["health"] == "ok")
    assert (await live.ask(asked))["status"] == "accepted"

    await asyncio.sleep(1)  # a write that a jump finds unconfirmed is tried again only after a minute
    live.gateway.afflict(clock_error_s=3 * HOUR)
    await live.until(lambda: seconds(live.heard["plan"][-1]["time"]) > time.time() + 2 * HOUR)
    await live.controlling()
    assert live.logged("the clock jumped by 10800 s")


async def test_when_no_solver_answers_devices_stay_on_their_own_and_calls_are_declined(live):
    live.gateway.afflict(solver_fails=True)
    await live.start()
    await live.until(lambda: live.state()["reason"] == "no plan could be made")
    assert (await live.ask(call("a")))["status"] == "declined"
    assert not any(any(commands.values()) for commands in live.plant.history)
    live.gateway.afflict()
    live.virtual.publish("weather", json.dumps({"points": [{"time": iso(time.time()), "temperature_c": 3}]}))
    await live.controlling()


async def test_bad_calls_are_refused_by_name_and_change_nothing(live):
    live.virtual.link.publish(
        "hearthflex/v1/home/dr/call", json.dumps(call("stale", in_s=-600, for_s=3600)), retain=True
    )
    await live.virtual.link.flush()
    async with in_this_process(live) as daemon:
        (reply,) = await live.until(lambda: live.heard["dr/reply"])
        assert (reply["status"], "old retained" in reply["reason"]) == ("invalid", True)
        await live.controlling()
        for payload, status, words in [
            (call("nan", power_kw=float("nan")), "invalid", "power_kw"),
            (call("absurd", power_kw=1e9), "invalid", "power_kw"),
            (call("negative", power_kw=-1), "invalid", "power_kw"),
            (call("text", power_kw="1"), "invalid", "power_kw"),
            (call("naive", start="2030-01-01T10:00:00"), "invalid", "start: has no UTC offset"),
            (call("long", for_s=2 * DAY), "invalid", "longer than 24 h"),
            (call("past", in_s=-7200), "invalid", "the call is old"),
            (call("far", in_s=30 * DAY), "declined", "past the horizon"),
            (call("large", padding="x" * 2_000_000), "invalid", "the limit is 2000000"),
            ("[" * 100_000, "invalid", "JSON"),
        ]:
            reply = await live.ask(payload)
            assert (reply["status"], words in reply["reason"]) == (status, True), reply
        assert await daemon.ask(lambda keeper: keeper.controller.ledger.open(time.time())) == []


async def test_bad_prices_and_weather_are_logged_by_name_and_change_nothing(live, caplog):
    slot = call("x", in_s=0) | {"import_per_kwh": 9.0}
    async with in_this_process(live) as daemon:
        await live.controlling()
        for name, payload, words in [
            ("prices", {"slots": [slot, slot | {"import_per_kwh": float("nan")}]}, "slots.1.import_per_kwh"),
            ("prices", {"slots": [slot, slot | {"export_per_kwh": 1e12}]}, "slots.1.export_per_kwh"),
            ("prices", {"slots": [slot, slot | call("x", in_s=500 * DAY)]}, "more than 400 days ahead"),
            ("prices", {"slots": [slot] * 10_001}, "at most 10000"),
            ("weather", {"points": [{"time": slot["start"], "temperature_c": 280}]}, "temperature_c"),
            ("grid/limit", {"power_kw": -4}, "grid/limit"),
        ]:
            live.virtual.publish(name, json.dumps(payload))
            await live.until(lambda words=words: words in caplog.text)
        known = await daemon.ask(lambda keeper: keeper.controller.home.prices.slots(0, 2 * time.time()))
        assert {each.import_per_kwh for each in known} == {0.25}


async def test_flood_of_calls_is_refused_past_the_rate_and_does_not_flood_the_log(live, caplog):
    async with in_this_process(live):
        await live.controlling()
        for number in range(300):
            live.virtual.publish("dr/call", json.dumps(call(f"n{number}", **{f"x{number}": 1, "kind": "?"})))
        await live.until(lambda: len(live.heard["dr/reply"]) == 300)
    assert [reply["id"] for reply in live.heard["dr/reply"]] == [f"n{number}" for number in range(300)]
    assert any(reply["reason"] == "more than 60 messages in a minute" for reply in live.heard["dr/reply"])
    assert caplog.text.count("refused a message") < 20


async def test_cycles_go_on_through_a_backlog_of_slow_messages(live, monkeypatch):
    async with in_this_process(live) as daemon:
        await live.controlling()
        cycles = []
        monkeypatch.setattr(
            daemon.keeper, "receive", lambda *_: (cycles.append(daemon.cycled_at), time.sleep(0.1))
        )
        for _ in range(35):
            live.virtual.publish("weather", "{}")
        await live.until(lambda: len(cycles) == 35)
    assert len(set(cycles)) >= 3


async def test_cycle_that_hangs_starves_the_watchdog_and_its_leases_run_out(
    live, service_manager, monkeypatch
):
    async with in_this_process(live) as daemon:
        await live.controlling()
        hung, freed = threading.Event(), threading.Event()
        hanging = asyncio.create_task(daemon.ask(lambda _: (hung.set(), freed.wait(200))))
        try:
            await live.until(hung.is_set)
            await asyncio.sleep(0)
            service_manager()
            monkeypatch.setattr(lease, "LEASE_S", 1.0)
            await live.until(lambda: live.command("heat_pump") is None)
            assert service_manager() == []
        finally:
            freed.set()
        await hanging
        await live.until(service_manager)


async def test_feed_whose_callback_raises_is_started_again_while_control_goes_on(
    tmp_path, monkeypatch, caplog
):
    hour = time.time() // HOUR * HOUR
    rows = "".join(f"{iso(hour + n * HOUR)},{100 + n}\n" for n in range(-2, 24))
    (tmp_path / "prices.csv").write_text(f"time,price (EUR/MWh)\n{rows}")
    monkeypatch.setattr(feeds, "RESTART_S", 0.5)
    prices = {"source": "file", "file": tmp_path / "prices.csv"}
    async with live_home(tmp_path, tariff={}, prices=prices) as live, contextlib.AsyncExitStack() as stack:
        with monkeypatch.context() as broken:
            broken.setattr(Tariff, "apply", lambda *_: 1 / 0)
            await stack.enter_async_context(in_this_process(live))
            await live.until(lambda: "the feed of prices failed" in caplog.text)
            await live.controlling()
        await live.until(lambda: 0.1 <= live.heard["plan"][-1]["import_per_kwh"][0] < 0.11)
