"""SunSpec chains laid out word by word from the standard's offsets, and the virtual one read by others."""

import asyncio
import contextlib
import re
import struct
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from drivers.modbus.bus import Line
from drivers.mqtt.link import BrokerSettings, Link
from drivers.sunspec.scan import scan
from drivers.vocabulary import Command, Reading
from simulators.virtual.devices import VirtualDevices
from tests.drivers.devices.bench import Clock, Raw, device, served, wired


def text(offset, words):
    data = words.encode().ljust(16, b"\0")
    return dict(enumerate(struct.unpack(">8H", data), offset))


def common(maker, model):
    return 1, 66, text(2, maker) | text(18, model)


def chain(*models, base=40000, end=(0xFFFF, 0)):
    words = [0x5375, 0x6E53]
    for number, length, given in models:
        words += [number, length, *(given.get(offset, 0) & 0xFFFF for offset in range(2, length + 2))]
    return Raw(enumerate([*words, *end], base), strict=True)


INVERTER = 103, 50, {14: 31250, 15: -1}
METER = 203, 105, {18: -125, 22: 1}
CONTROLS = 123, 24, {5: 10000, 23: -2}
STORAGE = 124, 24, {2: 5000, 18: 0, 8: 6450, 22: -2, 12: 10000, 13: 10000, 25: -2}
NAMES = text(11, "MPPT 1") | text(31, "MPPT 2") | text(51, "StCha 3") | text(71, "StDisCha 4")
MODULES = 160, 88, {4: -1, 8: 4, 21: 20000, 41: 21000, 61: 9000, 81: 0} | NAMES


@pytest.mark.parametrize(("base", "end"), [(40000, (0xFFFF, 0)), (0, (0xFFFF,)), (50000, ())])
async def test_chain_is_walked_from_any_base_past_unknown_models(base, end):
    raw = chain((1, 65, {}), (64110, 7, {}), INVERTER, STORAGE, MODULES, METER, base=base, end=end)
    async with wired(raw, "sunspec", meter={}, pv={}, battery={}) as hub:
        assert hub.json() == {
            "meter": {"power_kw": -1.25},
            "pv": {"power_kw": pytest.approx(3.125 + 0.9)},
            "battery": {"power_kw": 0.9, "soc": 0.645},
        }


async def test_float_models_are_read_and_not_implemented_is_unknown():
    raw = chain(common("A", "B"), (113, 60, {22: 0x4543, 23: 0x5000}), (213, 124, {28: 0x7FC0}))
    async with wired(raw, "sunspec", meter={}, pv={}) as hub:
        assert hub.json() == {"pv": {"power_kw": 3.125}}
    for broken in ({14: 0x8000}, {14: 100, 15: 0x8000}):
        async with wired(chain(common("A", "B"), (103, 50, broken)), "sunspec", pv={}) as hub:
            assert hub.json() == {}


async def test_scale_factor_that_changes_after_every_request_never_tears_a_value():
    raw = chain(common("A", "B"), METER)
    words, at = raw.tables["holding"], 40070

    def rescale():
        words[at + 18], words[at + 22] = (1250, 0) if words[at + 22] else (125, 1)

    raw.after_read = rescale
    async with wired(raw, "sunspec", meter={}) as hub:
        for _ in range(4):
            await hub.cycle()
            assert hub.json() == {"meter": {"power_kw": 1.25}}


async def test_storage_commands_set_the_revert_timer_first_and_the_mode_last():
    raw, at = chain(common("A", "B"), STORAGE), 40070
    async with wired(raw, "sunspec", battery={}) as hub:
        await hub.cycle(battery=Command(mode="power", power_kw=2.0))  # -40 % of 5000 W, in hundredths
        assert raw.take_writes() == [(at + 15, [120]), (at + 17, [1]), (at + 12, [0xF060]), (at + 5, [2])]
        await hub.cycle(30, battery=Command(mode="power", power_kw=2.0))
        assert raw.take_writes() == [(at + 12, [0xF060]), (at + 5, [2])]
        await hub.cycle(battery=Command(mode="no_charge"))
        assert [raw.tables["holding"][at + each] for each in (5, 12, 13, 17)] == [1, 10000, 0, 0]
        assert await hub.release_all() == {}
        assert [raw.tables["holding"][at + each] for each in (5, 12, 13, 17)] == [0, 10000, 10000, 0]


@pytest.mark.parametrize(("timer", "rewrites"), [(0, 2), (0xFFFF, 0)])
async def test_power_limit_is_a_share_of_the_inverter_and_repeated_only_under_a_timer(timer, rewrites):
    settings = 121, 30, {2: 5000, 22: 0}
    raw, at = chain(common("A", "B"), (123, 24, CONTROLS[2] | {7: timer}), settings, INVERTER), 40070
    async with wired(raw, "sunspec", pv={}) as hub:
        await hub.cycle(pv=Command(limit_kw=1.25))
        assert raw.take_writes()[-2:] == [(at + 5, [2500]), (at + 9, [1])]
        await hub.cycle(30, pv=Command(limit_kw=1.25))
        assert len(raw.writes) == rewrites
        assert hub.without_watchdog() == (set() if rewrites else {"pv"})


async def test_scan_names_each_device_of_a_chain_and_writes_nothing():
    raw = chain(common("SolarEdge", "SE8K"), INVERTER, STORAGE, common("WattNode", "WNC"), METER)
    async with served({1: raw}) as server:
        found = await scan(Line(**server.address), None, 30)
    assert [(each.kind, each.manufacturer, each.model, each.readings) for each in found] == [
        ("pv", "SolarEdge", "SE8K", {"power_kw": 3.125}),
        ("battery", "SolarEdge", "SE8K", {"soc": 0.645}),
        ("meter", "WattNode", "WNC", {"power_kw": 1.25}),
    ]
    assert set(server.functions) == {3}


@pytest.mark.parametrize(("maker", "units"), [("SMA", [126]), ("Fronius", [1, 200])])
async def test_scan_finds_the_units_that_vendors_use(maker, units):
    chains = [chain(common(maker, "X"), INVERTER), chain(common(maker, "Y"), METER)]
    async with served(dict(zip(units, chains, strict=False))) as server:
        assert [each.unit for each in await scan(Line(**server.address), None, 30)] == units


@contextlib.asynccontextmanager
async def virtual_hybrid(floats=False):
    tables = {kind: device(kind, "sunspec", host="127.0.0.1") for kind in ("meter", "pv", "battery")}
    link = Link(BrokerSettings(), "unused")
    async with VirtualDevices(
        tables, link, Clock(), move_all=True, sunspec_floats=floats
    ).running() as virtual:
        virtual.show({"meter": Reading(-1.234), "pv": Reading(4.5), "battery": Reading(1.5, soc=0.62)})
        yield virtual, virtual.connections["pv"].port


@pytest.mark.parametrize(("floats", "inverter", "meter"), [(False, 103, 203), (True, 113, 213)])
async def test_pysunspec2_reads_and_commands_the_virtual_inverter(floats, inverter, meter):
    def visit(port):
        client = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port, timeout=30)
        client.scan()
        storage = client.models[124][0]
        storage.OutWRte.cvalue, storage.StorCtl_Mod.value, storage.ChaGriSet.value = -50, 2, 1
        storage.InOutWRte_RvrtTms.value = 60
        storage.write()
        client.close()
        return client.models

    async with virtual_hybrid(floats) as (virtual, port):
        models = await asyncio.to_thread(visit, port)
        assert virtual.commands() == {"pv": None, "battery": Command(mode="power", power_kw=2.5)}
    assert models[1][0].Mn.value == "Hearthflex"
    assert models[inverter][0].W.cvalue == pytest.approx(3000)
    assert models[meter][0].W.cvalue == pytest.approx(-1234)
    assert models[124][0].ChaState.cvalue == pytest.approx(62)
    assert models[160][0].module[2].DCW.cvalue == pytest.approx(1500)


async def test_mbpoll_reads_the_virtual_inverter():
    async with virtual_hybrid() as (_, port):
        command = [
            "mbpoll",
            "-0",
            "-1",
            "-o",
            "10",
            "-t",
            "4:hex",
            "-r",
            "40000",
            "-c",
            "90",
            "-p",
            str(port),
        ]
        done = await asyncio.to_thread(
            subprocess.run, [*command, "127.0.0.1"], capture_output=True, text=True
        )
    words = {int(at): int(word, 16) for at, word in re.findall(r"\[(\d+)\]:\s+0x(\w+)", done.stdout)}
    assert [words[at] for at in (40000, 40001, 40002, 40003)] == [0x5375, 0x6E53, 1, 66]
    assert [words[at] for at in (40070, 40071, 40084, 40085)] == [103, 50, 30000, 0xFFFF]  # 30000 * 10^-1 W
