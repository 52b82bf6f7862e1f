import asyncio
import json
import sys
import time

import pytest
from pytest import approx

from aggregator.service.client import Operator
from aggregator.service.service import Service
from aggregator.service.settings import load_fleet
from controller.messages import topic
from drivers.errors import InputError
from drivers.series import iso
from simulators.fleet.light import LightHome, LightHomes


def fleet_file(folder, port, more=""):
    path = folder / "fleet.toml"
    members = '[fleet]\nid = "north"\nhomes = ["a", "b", "c"]\n'
    path.write_text(f"{members}[dashboard]\nenabled = false\n[mqtt]\nport = {port}\n{more}")
    return path


async def test_a_killed_service_takes_up_its_call_on_the_system_clock(broker, hearthflex, tmp_path):
    path = fleet_file(tmp_path, broker.port, "[dispatch]\nanswer_s = 60\n")
    light = LightHomes(broker.settings, [LightHome(name, spare_kw=2) for name in "abc"], time.time())
    run = [sys.executable, "-m", "hearthflex", "aggregator", "run", str(path)]

    async def command(*arguments):
        result = await asyncio.to_thread(hearthflex, "aggregator", arguments[0], path, *arguments[1:])
        assert result.returncode == 0, result.stderr
        return result.stdout

    async with light.link.running(), Operator(load_fleet(path), patience_s=120).running() as operator:
        await light.link.connected.wait()
        await light.announce()
        service = await asyncio.create_subprocess_exec(*run)
        try:
            await operator.status()
            options = ("--power-kw", 3, "--notice-minutes", 0, "--id", "now", "--json")
            assert json.loads(await command("call", *options))["outcome"] == "accepted"
            service.kill()
            await service.wait()
            light.set_status("a", online=False)
            service = await asyncio.create_subprocess_exec(*run)
            async with asyncio.timeout(120):
                while len(light.homes["b"].taken) < 2:
                    await asyncio.sleep(0.05)
            shown = await command("status", "--homes")
            assert "2 online, 1 offline" in shown and "running" in shown
            ahead = time.time() + 60
            assert light.homes["b"].power_kw(ahead, ahead + 60) == approx(3 - 3.3 / 2, abs=0.01)
            assert (await operator.cancel("now")).outcome == "cancelled"
            with pytest.raises(InputError, match="no call 'other'"):
                await operator.show("other")
            service.terminate()
            assert await service.wait() == 0
        finally:
            if service.returncode is None:
                service.kill()


async def test_the_homes_clock_is_their_median(broker, tmp_path):
    fleet = load_fleet(fleet_file(tmp_path, broker.port, '[clock]\nsource = "homes"\n'))
    light = LightHomes(broker.settings, [LightHome(name) for name in "abc"], 1e9)
    async with light.link.running(), Service(fleet).running() as service, asyncio.timeout(60):
        await light.link.connected.wait()
        await light.announce()
        await service.ready.wait()
        for name, moment in zip("abc", (4e9, 1e9, 1e9 + 300), strict=True):
            light.link.publish(topic(name, "rig/commands"), json.dumps({"time": iso(moment), "commands": {}}))
        while service.snapshot().time != 1e9 + 300:
            assert service.snapshot().time in (None, 1e9)
            await asyncio.sleep(0.02)


async def test_an_absent_service_is_named(broker, tmp_path):
    async with Operator(load_fleet(fleet_file(tmp_path, broker.port)), patience_s=1.5).running() as operator:
        with pytest.raises(InputError, match=f"127.0.0.1:{broker.port}"):
            await operator.status()


def test_a_bad_option_exits_with_2_and_names_it(broker, hearthflex, tmp_path):
    path = fleet_file(tmp_path, broker.port)
    result = hearthflex("aggregator", "call", path, "--power-kw", 3, "--start", "2026-01-15T17:00")
    assert (result.returncode, result.stderr) == (2, "hearthflex: start: has no UTC offset\n")
    result = hearthflex("aggregator", "call", path, "--cancel", "a b")
    assert result.returncode == 2
    assert result.stderr.startswith("hearthflex: cancel:") and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('id = "n"\nhomes = ["a", "a"]', "fleet.homes: 'a' is listed 2 times"),
        ('id = "n"\nhomes = ["a/#"]', "fleet.homes.0"),
        ('id = "n"\nhome = ["a"]', "did you mean 'homes'"),
    ],
)
def test_a_bad_fleet_file_names_the_place(tmp_path, text, fault):
    (tmp_path / "fleet.toml").write_text(f"[fleet]\n{text}")
    with pytest.raises(InputError, match=fault):
        load_fleet(tmp_path / "fleet.toml")
