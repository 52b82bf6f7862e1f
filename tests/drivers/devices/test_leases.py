"""How commands are written, kept and given back when things go wrong."""

import asyncio
import contextlib
import itertools

import pytest

from drivers.devices import WriteHistory
from drivers.modbus.bus import Bus, Line
from drivers.profiles.format import ModbusSettings
from drivers.vocabulary import Command
from drivers.wire import WireError
from tests.drivers.devices.bench import Hub, Raw, device, on_topics, served, until, wired

SETPOINT, SG = {"control": "setpoint"}, {"control": "sg_ready"}
BLOCK = Command(sg_ready=1)


def restarted(hub, folder):
    """Another run of the daemon on the same devices, after one that died without a word."""
    return Hub(hub.tables, clock=hub.clock, writes=WriteHistory.in_folder(folder))


async def test_unchanged_command_is_written_to_flash_once_in_288_cycles():
    raw = Raw({5051: 205})
    async with wired(raw, "lambda", heat_pump=SETPOINT) as hub:
        for cycle in range(288):
            await hub.cycle(300, heat_pump=Command(setpoint_c=22 + 0.1 * (cycle % 2)))
    assert raw.writes == [(5051, [220])]


async def test_small_drop_of_a_setpoint_waits_for_its_turn_but_a_rise_never_does():
    raw = Raw({5051: 205})
    async with wired(raw, "lambda", heat_pump=SETPOINT) as hub:
        for seconds, setpoint_c in ((5, 21), (300, 22), (300, 21.2), (3600, 21.2)):
            await hub.cycle(seconds, heat_pump=Command(setpoint_c=setpoint_c))
            raw.writes.append(None)
    assert raw.writes == [(5051, [210]), None, (5051, [220]), None, None, (5051, [212]), None]


async def test_write_budget_holds_across_restarts_and_leaves_the_owners_setting(tmp_path):
    raw, times = Raw({5051: 205}), []
    async with wired(raw, "lambda", heat_pump=SETPOINT) as first:
        for _ in range(8):
            async with restarted(first, tmp_path).running(background=False) as hub:
                for cycle in range(36):
                    await hub.cycle(600, heat_pump=Command(setpoint_c=18 + 6 * (cycle % 2)))
                    times += [hub.clock.now for _ in raw.take_writes()]
                if hub.health()["heat_pump"].state == "out_of_budget":
                    assert raw.tables["holding"][5051] == 205
    assert max(sum(start <= time < start + 86400 for time in times) for start in times) in range(20, 25)
    assert len(times) > 24


async def test_owners_setpoint_comes_back_after_a_crash(tmp_path):
    raw = Raw({5051: 205})
    async with wired(raw, "lambda", heat_pump=SETPOINT, writes=WriteHistory.in_folder(tmp_path)) as dead:
        await dead.cycle(heat_pump=Command(setpoint_c=17))
        assert raw.tables["holding"][5051] == 170
        async with restarted(dead, tmp_path).running(background=False) as hub:
            assert await hub.release_all() == {}
    assert raw.tables["holding"][5051] == 205


async def test_owners_setpoint_waits_for_a_device_that_boots_later_than_the_gateway(broker, tmp_path):
    valve = {"valve": device("thermostat", "zigbee2mqtt-valve", topic="z/valve", **SETPOINT)}

    def reports(setpoint_c):
        return {"z/valve": f'{{"local_temperature":19,"occupied_heating_setpoint":{setpoint_c}}}'}

    async with on_topics(broker, WriteHistory.in_folder(tmp_path), **valve) as (hub, peer):
        await peer.say(reports(21))
        await hub.cycle(valve=Command(setpoint_c=12))
    async with on_topics(broker, WriteHistory.in_folder(tmp_path), **valve) as (hub, peer):
        for _ in range(3):
            await hub.cycle(200, valve=None)
        assert len(await peer.take("/set")) == 1  # which nobody heard
        await peer.say(reports(12))
        await hub.cycle(valve=None)
        assert await peer.take("/set") == [("z/valve/set", '{"occupied_heating_setpoint":21}')]
        await peer.say(reports(21))
        assert await hub.release_all() == {}


async def test_release_that_cannot_be_read_back_is_repeated_once_the_device_is_heard(broker):
    async with on_topics(broker, pump=device("heat_pump", "heishamon", **SG)) as (hub, peer):
        for messages in ({}, {"panasonic_heat_pump/main/Heat_Power_Consumption": "0"}):
            await peer.say(messages)
            for _ in range(5):
                await hub.cycle(pump=None)
            assert [payload for _, payload in await peer.take("SetSmartGridMode")] == ["0"]


async def test_release_that_no_device_confirms_is_not_called_done(broker):
    plug = device("water_heater", "tasmota", topic="plug", control="switch")
    async with on_topics(broker, plug=plug) as (hub, _):
        assert await hub.release_all() == {"plug": "it did not confirm relay"}


async def test_owners_setpoint_is_not_touched_when_it_cannot_be_saved(tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    raw = Raw({5051: 205})
    async with wired(
        raw, "lambda", heat_pump=SETPOINT, writes=WriteHistory.in_folder(tmp_path / "state")
    ) as hub:
        await hub.cycle(heat_pump=Command(setpoint_c=17))
        assert (raw.writes, hub.unavailable()) == ([], {"heat_pump"})


async def test_block_is_lifted_even_when_the_history_is_corrupt(tmp_path):
    (tmp_path / "devices.json").write_bytes(b"\0\xff{")
    raw = Raw({55: 1})
    async with wired(raw, "daikin-home-hub", heat_pump=SG, writes=WriteHistory.in_folder(tmp_path)) as hub:
        assert await hub.release_all() == {}
    assert raw.writes == [(55, [0])]


async def test_command_that_is_not_renewed_is_released():
    raw = Raw()
    async with wired(raw, "daikin-home-hub", heat_pump=SG) as hub:
        await hub.cycle(heat_pump=BLOCK)
        await hub.cycle(55)
        assert raw.tables["holding"][55] == 1
        await hub.cycle(10)
        assert raw.tables["holding"][55] == 0


async def test_change_by_hand_is_respected_for_four_hours_and_across_a_restart(tmp_path):
    raw, warm = Raw({5051: 205}), Command(setpoint_c=22)
    async with wired(raw, "lambda", heat_pump=SETPOINT, writes=WriteHistory.in_folder(tmp_path)) as first:
        await first.cycle(heat_pump=warm)
        await first.cycle(30, heat_pump=warm)
        raw.tables["holding"][5051], raw.writes = 190, []
        await first.cycle(heat_pump=warm)
        assert first.health()["heat_pump"].state == "changed_by_hand"
        async with restarted(first, tmp_path).running(background=False) as hub:
            await hub.cycle(3.9 * 3600, heat_pump=warm)
            assert (raw.writes, hub.unavailable()) == ([], {"heat_pump"})
            await hub.cycle(0.2 * 3600, heat_pump=warm)
            await hub.cycle(heat_pump=None)
    assert raw.writes == [(5051, [220]), (5051, [190])]


async def test_device_that_ignores_writes_is_named_and_not_hammered():
    raw = Raw()
    raw.box.fault = "ignored_writes"
    async with wired(raw, "daikin-home-hub", heat_pump=SG) as hub:
        for _ in range(100):
            await hub.cycle(heat_pump=Command(sg_ready=3))
        assert hub.health()["heat_pump"].state == "ignoring_writes"
    assert raw.writes == [(55, [2])] * 3 + [(55, [0])]


async def test_release_that_does_not_arrive_is_reported_and_made_up_for():
    raw = Raw()
    async with wired(raw, "daikin-home-hub", heat_pump=SG) as hub:
        await hub.cycle(heat_pump=BLOCK)
        raw.box.fault = "exception"
        assert "exception 4" in (await hub.release_all())["heat_pump"]
        raw.box.fault = None
        await hub.cycle()
        assert raw.tables["holding"][55] == 0


async def test_dry_run_writes_nothing_and_says_what_it_would_do(caplog):
    caplog.set_level("INFO", "drivers")
    raw = Raw({55: 1})
    async with served({1: raw}) as server:
        tables = {"pump": device("heat_pump", "daikin-home-hub", **server.address, **SG)}
        async with Hub(tables, dry_run=True).running(background=False) as hub:
            for command in [Command(sg_ready=4)] * 20 + [None] * 20:
                await hub.cycle(pump=command)
            await hub.release_all()
    assert raw.reads and not raw.writes
    assert caplog.messages == [
        'dry run: pump would get {"sg_ready": 4}',
        "dry run: pump would be on its own controls",
    ]


async def test_sg_ready_blocks_keep_their_limits_across_restarts(tmp_path):
    raw, blocked = Raw(), []
    async with wired(raw, "daikin-home-hub", heat_pump=SG) as first:
        for _ in range(16):
            async with restarted(first, tmp_path).running(background=False) as hub:
                for _ in range(9):
                    await hub.cycle(600, heat_pump=BLOCK)
                    blocked.append(raw.tables["holding"].get(55) == 1)
    minutes = [(state, 10 * len(list(run))) for state, run in itertools.groupby(blocked)]
    assert minutes == [(True, 120), (False, 120)] * 2 + [(True, 120), (False, 840)]


@pytest.mark.parametrize(("export_w", "held"), [(-900, True), (900, False)])
async def test_battery_without_a_no_discharge_mode_is_held_unless_there_is_surplus(export_w, held):
    raw = Raw({13050: 0xCC}, {13009: export_w & 0xFFFF, 13010: 0xFFFF * (export_w < 0)})
    async with wired(raw, "sungrow-sh", meter={}, battery={}) as hub:
        await hub.cycle(battery=Command(mode="no_discharge"))
    assert (raw.tables["holding"].get(13049) == 3) == held


async def test_command_that_is_not_a_number_releases_the_device():
    raw = Raw({5051: 205})
    async with wired(raw, "lambda", heat_pump=SETPOINT) as hub:
        await hub.cycle(heat_pump=Command(setpoint_c=22))
        await hub.cycle(heat_pump=Command(setpoint_c=float("nan")))
    assert raw.tables["holding"][5051] == 205


@pytest.mark.parametrize("rtu", [False, True])
async def test_silent_unit_on_a_bus_does_not_keep_the_others_waiting(rtu):
    """Were it waited for, it would be asked as often as the others."""
    live, dead = Raw(inputs={52: 0x447A}), Raw(inputs={52: 0x44FA})
    dead.box.fault = "silence"
    async with served({1: live, 2: dead}, rtu=rtu) as server:
        keys = {"poll_s": 0.02, "timeout_s": 1, "rtu_over_tcp": rtu, **server.address}
        tables = {name: device("meter", "eastron-sdm630", unit=n, **keys) for name, n in (("a", 1), ("b", 2))}
        async with Hub(tables, clock=asyncio.get_running_loop().time).running() as hub:
            await until(lambda: len(live.reads) >= 60)
            assert hub.json() == {"a": {"power_kw": 1.0}}
            assert server.functions[4] - len(live.reads) <= 15
            assert "no answer from unit 2" in hub.health()["b"].cause
            dead.box.fault = None
            await until(lambda: "b" in hub.json())
            assert hub.json()["b"] == {"power_kw": 2.0}


async def test_unit_that_was_silent_gives_way_long_before_its_timeout():
    dead = Raw()
    dead.box.fault = "silence"
    async with served({1: Raw({0: 7}), 2: dead}) as server:
        with contextlib.closing(Bus(Line(**server.address))) as bus:
            live, silent = (bus.unit(number, ModbusSettings(), 3600) for number in (1, 2))
            silent.silent = True
            probe = asyncio.create_task(silent.read("holding", 0, 1))
            await until(lambda: bus.requests)
            assert await asyncio.wait_for(live.read("holding", 0, 1), 30) == [7]
            with pytest.raises(WireError, match="no answer from unit 2"):
                await probe


async def test_late_reply_is_not_taken_for_the_next_units():
    slow, quick = Raw(inputs={52: 0x44FA}), Raw(inputs={52: 0x447A})
    slow.box.fault, slow.box.delay_s, quick.box.fault, quick.box.delay_s = "slow", 0.2, "slow", 0.4
    async with served({1: slow, 2: quick}) as server:
        tables = {
            "slow": device("meter", "eastron-sdm630", unit=1, timeout_s=0.05, **server.address),
            "quick": device("meter", "eastron-sdm630", unit=2, timeout_s=30, **server.address),
        }
        async with Hub(tables).running(background=False) as hub:
            await hub.poll()
            assert hub.json()["quick"] == {"power_kw": 1.0}
